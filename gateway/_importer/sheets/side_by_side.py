"""Tables that stand side by side in one sheet, each with times of its own."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from gateway._importer.context import Context
from gateway._importer.sheets.headers import ask_column, listed, named, words
from gateway._importer.sheets.layout import SheetLayout, find_layout
from gateway._importer.sheets.sheet import Chunk, Sheet
from gateway._importer.timestamps.formats import time_formats


def one_table(sheet: Sheet, context: Context) -> tuple[Sheet, SheetLayout]:
    """The sheet with all tables emptied but the one that is named, or else the one with the finest step."""
    layout = find_layout(sheet, context)
    tables = [(own, _only(sheet, own)) for own in _tables(layout)]
    found = [(own, table, find_layout(table, context)) for own, table in tables]
    if len(found) < 2:
        return sheet, layout
    values = [heading for _, _, own_layout in found for heading in own_layout.values]
    told = {heading.column for name in context.reading.columns for heading in named(values, name, context)}
    meant = [table for table in found if not told or told & set(table[0])]
    *others, finest = sorted(meant, key=lambda table: _rows_a_day(table[2]))
    if others and _rows_a_day(finest[2]) < 2 * _rows_a_day(others[-1][2]):
        raise ask_column(f"tables with different times stand side by side: {listed(values)}", context)
    columns = finest[0]
    context.assume(
        f"of {len(found)} tables side by side, that in columns {columns[0] + 1} to {columns[-1] + 1} is read",
        "column",
        "NUMBER",
    )
    return finest[1], finest[2]


def _tables(layout: SheetLayout) -> list[range]:
    """Each table begins where the time's header comes again. Those with the same times are one table."""
    names = [words(text).rstrip("0123456789 ") for text in layout.header]
    starts = [
        column
        for column, name in enumerate(names)
        if name == names[layout.start[0]] and any(time_formats(row[column]) for row in layout.sample)
    ]
    # Two times in a row are a start and an end.
    starts = [column for column in starts if column - 1 not in starts]
    times = {tuple(row[column] for row in layout.sample) for column in starts}
    if not layout.has_header or len(times) < 2:
        return []
    tables = [range(*edges) for edges in pairwise([0, *starts[1:], len(names)])]
    return tables if all(any(value.column in own for value in layout.values) for own in tables) else []


def _only(sheet: Sheet, columns: range) -> Sheet:
    """Other cells are emptied and not cut off, so that columns keep their numbers."""

    def chunks() -> Iterator[Chunk]:
        for lines, rows in sheet.chunks():
            yield lines, [[""] * columns.start + row[columns.start : columns.stop] for row in rows]

    return replace(sheet, chunks=chunks)


def _rows_a_day(layout: SheetLayout) -> float:
    days = {re.sub(r"[ T]\d\d?:\d\d.*", "", row[layout.start[0]]) for row in layout.sample}
    return len(layout.sample) / len(days)
