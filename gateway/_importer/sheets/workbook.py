"""The sheets of an xlsx, xls or ods workbook."""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from functools import partial

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from gateway._core.errors import InputError
from gateway._importer import limits
from gateway._importer.sheets.sheet import Chunk, Sheet, in_chunks
from gateway._importer.source import Source

_FILLED_CELL = re.compile(rb'<(?:\w{1,9}:)?c [^>]{0,99}?\br="([A-Z]{1,3})(\d{1,9})"[^>/]{0,99}>')


def workbook_sheets(source: Source) -> list[Sheet]:
    """The visible sheets that hold anything."""
    data = source.whole(limits.MAX_WORKBOOK_BYTES)
    try:
        if data.startswith(b"PK"):
            _check_size(source.name, data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [
            book.get_sheet_by_name(about.name)
            for about in book.sheets_metadata
            if about.typ == SheetTypeEnum.WorkSheet and about.visible == SheetVisibleEnum.Visible
        ]
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # A panic in the Rust parser is not an Exception.
        raise _damaged(source.name) from None
    if any(sheet.width > limits.MAX_COLUMNS for sheet in sheets):
        raise limits.too_large(source.name, "a sheet's width", limits.MAX_COLUMNS, "columns")
    return [
        Sheet(partial(_chunks, source.name, sheet), f"workbook, sheet {sheet.name!r}", sheet.name)
        for sheet in sheets
        if sheet.height
    ]


def _damaged(name: str) -> InputError:
    return InputError(f"{name}: the workbook is damaged or has a password. Save it again as xlsx or CSV.")


def _check_size(name: str, data: bytes) -> None:
    """The parser allocates a sheet's whole rectangle, so one stray cell far away must be caught before it."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.MAX_WORKBOOK_BYTES:
            raise limits.too_large(name, "the decompressed size", limits.MAX_WORKBOOK_BYTES, "bytes")
        cells = 0
        for member in archive.namelist():
            if "worksheets/" in member and (found := _FILLED_CELL.findall(archive.read(member))):
                last_column = max(
                    {column for column, _ in found}, key=lambda letters: (len(letters), letters)
                )
                width = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(last_column)))
                cells += width * max(int(row) for _, row in found)
        if cells > limits.MAX_WORKBOOK_CELLS:
            raise limits.too_large(name, "the area in use", limits.MAX_WORKBOOK_CELLS, "cells")


def _chunks(name: str, sheet: CalamineSheet) -> Iterator[Chunk]:
    try:
        yield from in_chunks([cell_text(cell) for cell in row] for row in sheet.iter_rows())
    except (ValueError, OverflowError):
        raise _damaged(name) from None


def cell_text(cell: object) -> str:
    """A typed cell as text that can be read in one way only."""
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." and "e" not in text else text  # 1.234 could be a thousand.
    if isinstance(cell, date) and cell.year <= 1900:  # A time of day that has reached 24:00.
        return "24:00:00"
    if isinstance(cell, datetime):
        return (
            (cell + timedelta(seconds=0.01)).isoformat(" ", "seconds")
            if cell.microsecond > 99e4
            else str(cell)
        )
    if isinstance(cell, time):
        cell = timedelta(hours=cell.hour, minutes=cell.minute, seconds=cell.second + cell.microsecond / 1e6)
    if isinstance(cell, timedelta):
        seconds = round(cell.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return "" if cell is None else str(cell)
