"""The cells of a sheet's data rows, kept compactly: a column is blocks of text with a cell on each line."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import compress
from operator import itemgetter

import numpy as np

from gateway._core.arrays import Bools, Ints
from gateway._importer.sheets.layout import SheetLayout, is_comment
from gateway._importer.sheets.sheet import Sheet


@dataclass
class Cells:
    lines: Ints
    blocks: dict[int, list[str]]
    overfull_lines: list[int] = field(default_factory=list)  # Rows with more cells than the header.
    commas_may_split: bool = False  # Whether unquoted decimal commas would explain them.

    def column(self, column: int) -> list[str]:
        return [cell.strip() for block in self.blocks[column] for cell in block.split("\n")]

    def take(self, rows: Bools) -> "Cells":
        if rows.all():
            return self
        blocks = {
            column: [
                block if own.all() else "\n".join(compress(block.split("\n"), own.tolist()))
                for block, own in self._with_rows(column, rows)
                if own.any()
            ]
            for column in self.blocks
        }
        return Cells(self.lines[rows], blocks)

    def rows(self, rows: Ints) -> list[dict[int, str]]:
        """The cells of some rows, by column."""
        if not len(rows):
            return []
        is_wanted = np.zeros(len(self.lines), bool)
        is_wanted[rows] = True
        own = self.take(is_wanted)
        columns = sorted(own.blocks)
        return [dict(zip(columns, row, strict=True)) for row in zip(*map(own.column, columns), strict=True)]

    def distinct(self, column: int) -> tuple[list[str], Ints]:
        """The column's different cells in the order of their first rows, and each row's place among them."""
        numbers: dict[str, int] = {}
        codes = []
        for block in self.blocks[column]:
            cells = block.split("\n")
            for cell in dict.fromkeys(cells):
                numbers.setdefault(cell, len(numbers))
            codes.append(np.fromiter(map(numbers.__getitem__, cells), np.int64, len(cells)))
        return list(numbers), np.concatenate(codes)

    def has_digit(self, column: int) -> Bools:
        found = []
        for block in self.blocks[column]:
            text = np.frombuffer(f"\n{block}".encode(errors="replace"), np.uint8)
            is_digit = (text >= ord("0")) & (text <= ord("9"))
            found.append(np.logical_or.reduceat(is_digit, np.flatnonzero(text == ord("\n"))))
        return np.concatenate(found)

    def _with_rows(self, column: int, rows: Bools) -> Iterator[tuple[str, Bools]]:
        done = 0
        for block in self.blocks[column]:
            yield block, rows[done : (done := done + block.count("\n") + 1)]


def collect_cells(sheet: Sheet, layout: SheetLayout) -> Cells:
    """Read times, values and labels from the first data row on, leaving out comments and blank rows."""
    width = len(layout.header)
    columns = {*layout.start, *layout.end, *layout.issued, *(value.column for value in layout.values)}
    # Under an empty header cell at the right edge, a filled cell is one too many as well.
    named_width = max([i + 1 for i, text in enumerate(layout.header) if text] + [max(layout.start) + 1])
    if not any(value.header or value.column < named_width for value in layout.values):
        named_width = layout.values[0].column + 1
    columns |= {*layout.labels, *(() if layout.unit_column is None else (layout.unit_column,))}
    blocks: dict[int, list[str]] = {column: [] for column in columns}
    all_lines, overfull_lines, widest = [], [], width
    for lines, rows in sheet.chunks():
        skipped = bisect_left(lines, layout.first_line)
        lines, rows = lines[skipped:], rows[skipped:]
        if set(map(len, rows)) != {width} or _needs_weeding(rows, layout.start[0]):
            kept = [i for i, row in enumerate(rows) if "".join(row).strip() and not is_comment(row[0])]
            lines, rows = [lines[i] for i in kept], [rows[i] for i in kept]
            overfull_lines += [
                line for line, row in zip(lines, rows, strict=True) if "".join(row[width:]).strip()
            ]
            widest = max([widest, *map(len, rows)])
            rows = [row if len(row) >= width else row + [""] * width for row in rows]
        if not rows:
            continue
        if sheet.separator == "," and named_width < width:
            overfull_lines += [n for n, row in zip(lines, rows, strict=True) if row[named_width].isdecimal()]
        all_lines.append(np.array(lines, np.int64))
        for column, column_blocks in blocks.items():
            block = "\n".join(map(itemgetter(column), rows))
            if block.count("\n") >= len(rows):
                block = "\n".join(row[column].replace("\n", " ") for row in rows)
            column_blocks.append(block)
    commas_may_split = sheet.separator == "," and layout.has_header and widest <= width + len(layout.values)
    return Cells(np.concatenate(all_lines), blocks, overfull_lines, commas_may_split)


def _needs_weeding(rows: list[list[str]], time_column: int) -> bool:
    first_cells = "\n" + "\n".join(map(itemgetter(0), rows))
    return "\n#" in first_cells or "\n//" in first_cells or not all(map(itemgetter(time_column), rows))
