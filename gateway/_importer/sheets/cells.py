"""The cells of a sheet's data rows, kept compactly: a column is blocks of text with a cell on each line."""

from bisect import bisect_left
from collections.abc import Collection
from dataclasses import dataclass, field
from operator import itemgetter

import numpy as np

from gateway._core.arrays import Ints
from gateway._importer.sheets.layout import SheetLayout, is_comment
from gateway._importer.sheets.sheet import Sheet


@dataclass
class Cells:
    lines: Ints
    blocks: dict[int, list[str]]
    overfull_lines: list[int] = field(default_factory=list)  # Rows with more cells than the header.

    def cell(self, column: int, row: int) -> str:
        for block in self.blocks[column]:
            if row <= (last := block.count("\n")):
                return block.split("\n")[row].strip()
            row -= last + 1
        raise IndexError(row)

    def column(self, column: int) -> list[str]:
        return [cell.strip() for block in self.blocks[column] for cell in block.split("\n")]


def collect_cells(sheet: Sheet, layout: SheetLayout, columns: Collection[int]) -> Cells:
    """Read the given columns of all rows from the first data row on, leaving out comments and blank rows."""
    width = len(layout.header)
    # Under an empty header cell at the right edge, a filled cell is one too many as well.
    named_width = max([i + 1 for i, text in enumerate(layout.header) if text] + [max(columns) + 1])
    blocks: dict[int, list[str]] = {column: [] for column in columns}
    all_lines, overfull_lines = [], []
    for lines, rows in sheet.chunks():
        skipped = bisect_left(lines, layout.first_line)
        lines, rows = lines[skipped:], rows[skipped:]
        if set(map(len, rows)) != {width} or _needs_weeding(rows, layout.start[0]):
            kept = [i for i, row in enumerate(rows) if "".join(row).strip() and not is_comment(row[0])]
            lines, rows = [lines[i] for i in kept], [rows[i] for i in kept]
            overfull_lines += [
                line for line, row in zip(lines, rows, strict=True) if "".join(row[width:]).strip()
            ]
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
    return Cells(np.concatenate(all_lines), blocks, overfull_lines)


def _needs_weeding(rows: list[list[str]], time_column: int) -> bool:
    first_cells = "\n" + "\n".join(map(itemgetter(0), rows))
    return "\n#" in first_cells or "\n//" in first_cells or not all(map(itemgetter(time_column), rows))
