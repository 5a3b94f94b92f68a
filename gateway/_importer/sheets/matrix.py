"""Utilities' load profiles with days along one edge and times of day along the other, as ordinary rows."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice

from gateway._importer import limits
from gateway._importer.context import Context
from gateway._importer.sheets.headers import UNIT, words
from gateway._importer.sheets.layout import is_comment
from gateway._importer.sheets.sheet import Row, Sheet, rows_in_chunks
from gateway._importer.timestamps.formats import is_number, time_formats
from gateway._importer.values.units import find_unit

_SEARCHED_ROWS = 60
_LEAST_CLOCKS = 23  # The hours of the shortest day.
_LEAST_DAYS = 3  # Two dates in a title row are the period of the export.
_MOST_CLOCKS = 1500  # The minutes of the longest day.
_NUMBERED = [str(number) for number in range(1, 93)]


def unfolded(sheet: Sheet, context: Context) -> Sheet:
    """A matrix as rows of date, time and value, under their own line numbers. Any other sheet as it is."""
    head = list(islice(sheet.rows(), _SEARCHED_ROWS))
    for at, (line, cells) in enumerate(head):
        if sum(":" in cell for cell in cells) >= _LEAST_CLOCKS and len(_clocks(cells)) >= _LEAST_CLOCKS:
            return _with_rows(sheet, head[:at], "a row", partial(_by_rows, sheet, head[at], context))
        if "1" in cells[:10] and cells[cells.index("1") :][: len(_NUMBERED)] == _NUMBERED:
            raise context.error(
                "the quarter-hours of each day are numbered, which leaves clock changes open. "
                "Head the columns with their times: 00:15, 00:30 and so on.",
                line,
            )
        if _is_clock(cells[0]):
            for above in range(max(at - 3, 0), at):
                if len(_days(head[above][1])) >= _LEAST_DAYS:
                    rows = partial(_by_columns, sheet, head[above], context)
                    return _with_rows(sheet, head[:above], "a column", rows)
            break
    return sheet


def _with_rows(sheet: Sheet, titles: list[Row], each: str, rows: Callable[[], Iterator[Row]]) -> Sheet:
    chunks = partial(rows_in_chunks, lambda: chain(titles, rows()))
    return replace(sheet, chunks=chunks, description=f"{sheet.description}, with {each} for each day")


def _by_rows(sheet: Sheet, header: Row, context: Context) -> Iterator[Row]:
    header_line, names = header
    columns = _clocks(names)
    clocks = _Clocks([names[column] for column in columns])
    units = [column for column, name in enumerate(names) if re.fullmatch(UNIT, words(name))][:1]
    yield header_line, [*_header(names[: columns[0]]), *(names[column] for column in units)]
    count = 0
    for line, cells in sheet.rows():
        if line <= header_line or is_comment(cells[0]):
            continue
        labels = cells[: columns[0]]
        if not (days := _days(labels)):
            # A total is left out, and a garbled date is reported, as in any table.
            yield line, [next((label for label in labels if label[:1].isdecimal()), cells[0]), "", ""]
            continue
        if any(cells[len(names) :]) or (any(cells[columns[-1] + 1 :]) and not any(names[columns[-1] + 1 :])):
            raise context.error(
                "this day has more values than the header has times. If clocks go back on it, give the "
                "repeated hour columns of its own, headed 02:00 B and so on.",
                line,
            )
        if (count := count + len(columns)) > limits.MAX_ROWS:
            raise limits.too_large(context.source, "the table's size", limits.MAX_ROWS, "values")
        cells = cells + [""] * (len(names) - len(cells))
        for _, row in clocks.of_day(cells[days[0]], [cells[column] for column in columns]):
            yield line, [*row, *(cells[column] for column in units)]


def _by_columns(sheet: Sheet, header: Row, context: Context) -> Iterator[Row]:
    header_line, names = header
    yield header_line, _header(names[:1])
    block: list[Row] = []
    for line, cells in sheet.rows():
        if line <= header_line or is_comment(cells[0]):
            continue
        if _is_clock(cells[0]):
            block.append((line, cells + [""] * (len(names) - len(cells))))
        elif _days(cells):  # The next month.
            yield from _days_of_block(names, block, context)
            names, block = cells, []
        elif cells[0][:1].isdecimal():
            raise context.error("the row does not start with a time of day. Correct or remove it.", line)
        if len(block) > _MOST_CLOCKS:
            raise limits.too_large(context.source, "a day's length", _MOST_CLOCKS, "rows")
    yield from _days_of_block(names, block, context)


def _days_of_block(names: list[str], block: list[Row], context: Context) -> Iterator[Row]:
    if not block:
        return
    if overfull := [line for line, cells in block if any(cells[len(names) :])]:
        raise context.error("the row has more cells than the header. Head each with its date.", overfull[0])
    clocks = _Clocks([cells[0] for _, cells in block])
    for column, name in enumerate(names):
        if column and (name[:1].isdecimal() or _days([name])):  # A garbled date is reported later.
            for at, row in clocks.of_day(name, [cells[column] for _, cells in block]):
                yield block[at][0], row


class _Clocks:
    """The times of day along one edge."""

    def __init__(self, texts: list[str]) -> None:
        numbers = [tuple(map(int, re.findall(r"\d+", text)[:2])) for text in texts]
        first = {number: at for at, number in reversed(list(enumerate(numbers)))}
        closes_day = numbers[-1] == (0, 0) and numbers[0] != (0, 0)
        self._texts = [*texts[:-1], "24:00"] if closes_day else texts
        self._repeats = {at for at, number in enumerate(numbers) if first[number] != at}

    def of_day(self, day: str, values: list[str]) -> Iterator[Row]:
        """Each value's place and row. The repeated autumn hour has cells on all days, but values on one."""
        for at, (clock, value) in enumerate(zip(self._texts, values, strict=True)):
            if at not in self._repeats or is_number(value):
                yield at, [day, clock, value]


def _header(corner: list[str]) -> list[str]:
    """The corner may name the unit, the zone, and which end of an interval the times mark."""
    unit = next(filter(None, map(find_unit, corner)), None)
    said = re.findall(
        r"(?i)\b(?:(?:utc|gmt)(?: ?[+-][\d:]+)?|cet|mez|von|bis|start|ende?)\b", " ".join(corner)
    )
    return ["date", " ".join(["time", *said]), f"value ({unit.name})" if unit else "value"]


def _is_clock(cell: str) -> bool:
    return ":" in cell and any(not time_format.has_date for time_format in time_formats(cell)[:1])


def _clocks(cells: list[str]) -> list[int]:
    return [column for column, cell in enumerate(cells) if _is_clock(cell)]


def _days(cells: list[str]) -> list[int]:
    return [
        column
        for column, cell in enumerate(cells)
        if any(time_format.has_date and not time_format.is_count for time_format in time_formats(cell))
    ]
