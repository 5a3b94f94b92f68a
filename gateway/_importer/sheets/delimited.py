"""Any CSV file or workbook as rows of text."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING

from gateway._core.errors import InputError
from gateway._core.text import detect_encoding
from gateway._importer import limits
from gateway._importer.sheets.sheet import CHUNK_ROWS, Chunk, Row, Sheet
from gateway._importer.source import Source, open_source
from gateway._importer.timestamps.formats import is_number, time_formats

if TYPE_CHECKING:
    from _csv import Reader

SAMPLE_ROWS = limits.MAX_LEAD_ROWS + 100
# Columns aligned with spaces are turned into tab-separated ones.
_ALIGNED = "  "
SEPARATORS = {";": "semicolons", "\t": "tabs", ",": "commas", "|": "bars", _ALIGNED: "spaces", " ": "spaces"}


def read_rows(path: str | Path) -> list[Row]:
    """Line number and cells of every row that is not blank, through all visible sheets."""
    source = open_source(Path(path))
    if source.format() == "text":
        source.check_rows()
    return [row for sheet in sheets_of(source) for row in sheet.rows()]


def sheets_of(source: Source) -> list[Sheet]:
    form = source.format()
    if form == "workbook":
        from gateway._importer.sheets.workbook import workbook_sheets

        return [_unwrapped(sheet) for sheet in workbook_sheets(source)]
    if form != "text":
        raise InputError(f"{source.name}: this is not a table. Give a CSV file or a workbook.")
    head = source.head()
    encoding = detect_encoding(head)
    separator = _find_separator(head.decode(encoding, errors="replace"))
    description = f"{encoding.removesuffix('-sig')} text, separated by {SEPARATORS[separator]}"
    chunks = partial(_text_chunks, source, encoding, separator)
    return [_unwrapped(Sheet(chunks, description, separator=separator))]


def _unwrapped(sheet: Sheet) -> Sheet:
    """A spreadsheet that expects another separator puts each whole line into its first column."""
    if any(len(cells) > 1 for _, cells in islice(sheet.rows(), SAMPLE_ROWS)):
        return sheet
    separator = _find_separator("\n".join(cells[0] for _, cells in islice(sheet.rows(), SAMPLE_ROWS)))

    def chunks() -> Iterator[Chunk]:
        for lines, rows in sheet.chunks():
            yield lines, [_split("".join(row), separator) for row in rows]

    return Sheet(chunks, sheet.description, sheet.name, separator)


def _split(line: str, separator: str) -> list[str]:
    one_line = " ".join(line[:100_000].splitlines())
    return next(_reader([_align(one_line, separator)], separator))


def _find_separator(head: str) -> str:
    """The separator that yields the most rows with both a time and a number."""
    lines = [line[:2000] for line in head.splitlines() if line.strip()][:SAMPLE_ROWS]
    lines = lines[:: len(lines) // 60 + 1] + lines[-3:]

    def score(separator: str) -> tuple[int, int]:
        rows = [_split(line, separator) for line in lines]
        split = [[cell.strip() for cell in row[:40]] for row in rows if len(row) > 1]
        timed = [row for row in split if any(map(time_formats, row))]
        return sum(any(map(is_number, row)) for row in timed), len(timed) or len(split) - len(lines)

    scores = {separator: score(separator) for separator in SEPARATORS}
    # A space also parts a date from its time, so it counts only where nothing else fits.
    marked = max(";\t,|", key=scores.__getitem__)
    if scores[marked][1] > 0:
        return marked
    return next((spaces for spaces in (_ALIGNED, " ") if scores[spaces][0]), marked)


def _align(text: str, separator: str) -> str:
    return re.sub(r"(?<=\S) {2,}", "\t", text) if separator == _ALIGNED else text


def _reader(lines: Iterable[str], separator: str) -> "Reader":
    return csv.reader(lines, delimiter="\t" if separator == _ALIGNED else separator, skipinitialspace=True)


def _text_blocks(source: Source, encoding: str) -> Iterator[str]:
    """The text in blocks of whole lines."""
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("replace"), translate=True)
    rest, lines = "", 0
    for block in source.blocks():
        text, end, rest = (rest + decoder.decode(block)).replace("\ufeff", "").rpartition("\n")
        lines += text.count("\n") + len(end)
        if len(rest) > limits.MAX_LINE_CHARACTERS:
            raise limits.too_large(source.name, f"line {lines + 1}", limits.MAX_LINE_CHARACTERS, "characters")
        yield text + end
    yield (rest + decoder.decode(b"", final=True)).rstrip("\x1a\0")


def _text_chunks(source: Source, encoding: str, separator: str) -> Iterator[Chunk]:
    blocks = (io.StringIO(_align(text, separator)) for text in _text_blocks(source, encoding))
    reader = _reader(chain.from_iterable(blocks), separator)
    done, size = 0, 16
    try:
        while rows := list(islice(reader, size)):
            width = max(map(len, rows))
            if width > limits.MAX_COLUMNS:
                raise limits.too_large(source.name, "the table's width", limits.MAX_COLUMNS, "columns")
            one_line_each = reader.line_num - done == len(rows)
            yield range(done + 1, reader.line_num + 1) if one_line_each else _lines(source, rows, done), rows
            done, size = reader.line_num, min(CHUNK_ROWS, 200_000 // (width + 1))
    except csv.Error:
        raise InputError(
            f"{source.name}, before line {reader.line_num + 1}: a quotation mark is never closed, "
            f"or a cell is over the limit of {csv.field_size_limit():,} characters. Mend that cell."
        ) from None


def _lines(source: Source, rows: list[list[str]], done: int) -> list[int]:
    """Line numbers where quoted cells span lines. A quote left open would swallow rows unseen."""
    lines = []
    for row in rows:
        lines.append(done + 1)
        text = "".join(row)
        if re.search(r"\n\d[^\n]{7,40}[;,\t|]", text):
            raise InputError(f"{source.name}, line {done + 1}: a quotation mark is never closed. Remove it.")
        done += 1 + text.count("\n")
    return lines
