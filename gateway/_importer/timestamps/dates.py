"""The clock reading of each data row: which rows are data, and whether the day or the month comes first."""

import re
from dataclasses import dataclass

import numpy as np

from gateway._core.arrays import Bools, Ints
from gateway._core.text import shown
from gateway._importer import limits
from gateway._importer.context import Context
from gateway._importer.sheets.cells import Cells
from gateway._importer.sheets.layout import UNKNOWN_FORMAT, SheetLayout
from gateway._importer.timestamps.formats import is_number
from gateway._importer.timestamps.parsing import DAY_MS, NONE, Timestamps, has_date, parse_timestamps
from gateway._importer.timestamps.time_columns import HOUR_NUMBER


@dataclass(frozen=True)
class ClockReadings:
    """By data row. `offset_s` is NONE for local time; `length_s` is 0 where no end is given."""

    day: Ints
    clock_ms: Ints
    offset_s: Ints
    fold: Ints
    length_s: Ints
    lines: Ints

    @property
    def wall_ms(self) -> Ints:
        return self.day * DAY_MS + self.clock_ms

    def take(self, rows: Bools | Ints | slice) -> "ClockReadings":
        return ClockReadings(*(column[rows] for column in vars(self).values()))


def read_clock(cells: Cells, layout: SheetLayout, context: Context) -> tuple[Bools, ClockReadings]:
    """Which rows are data, and their clock readings."""
    start, end = _timestamps(cells, layout.start)
    is_data = has_date(start)
    _check_other_rows(is_data, cells, layout, context)
    if layout.end:
        end = _timestamps(cells, layout.end)[0]
    start, lines = start[is_data], cells.lines[is_data]
    order = _day_order(start, lines, context, _stated_order(layout))
    day, clock_ms = start[order].astype(np.int64), np.maximum(start["clock_ms"], 0).astype(np.int64)
    length_s = np.zeros(len(day), np.int64) if end is None else _lengths_s(day, clock_ms, end[is_data], order)
    return is_data, ClockReadings(
        day, clock_ms, start["offset_s"].astype(np.int64), start["fold"].copy(), length_s, lines
    )


def read_issue_clock(cells: Cells, column: int, context: Context) -> ClockReadings:
    """When each row's forecast was made. The day is NONE where the cell is empty."""
    timestamps, lines = parse_timestamps(cells.blocks[column])[0], cells.lines
    known = has_date(timestamps)
    if not known.all():
        texts = np.array(cells.column(column), object)
        for row in np.flatnonzero(~known & (texts != ""))[:1]:
            raise context.error(
                f"{shown(texts[row])} is not a time. Write it like 2024-01-31T06:00Z.", lines[row]
            )
    day = timestamps[_day_order(timestamps[known], lines[known], context)].astype(np.int64)
    clock_ms = np.maximum(timestamps["clock_ms"], 0).astype(np.int64)
    return ClockReadings(
        day, clock_ms, timestamps["offset_s"].astype(np.int64), timestamps["fold"], 0 * day, lines
    )


def _timestamps(cells: Cells, columns: list[int]) -> tuple[Timestamps, Timestamps | None]:
    if len(columns) > 2:
        split = [[block.split("\n") for block in cells.blocks[column]] for column in columns]
        return parse_timestamps("\n".join(map(_join_parts, *blocks)) for blocks in zip(*split, strict=True))
    start, end = parse_timestamps(cells.blocks[columns[0]])
    if len(columns) == 1:
        return start, end
    clock, end = parse_timestamps(map(_with_clocks, cells.blocks[columns[1]]))
    has_clock = (clock["clock_ms"] != NONE) & ~has_date(clock)
    if (has_clock & ~has_date(start)).any():  # Merged cells give the date on a day's first row only.
        is_empty = np.array([not cell for cell in cells.column(columns[0])])
        start = start[np.maximum.accumulate(np.where(is_empty, 0, np.arange(len(start))))]
    for name in ("clock_ms", "offset_s", "fold"):
        start[name] = clock[name]
    start["day_first"][~has_clock] = start["month_first"][~has_clock] = NONE
    return start, end


def _with_clocks(block: str) -> str:
    """Turn the hour number 7 into 7:00."""
    if ":" in block:
        return block
    return re.sub(HOUR_NUMBER, lambda hours: " - ".join(f"{h}:00" for h in hours.groups() if h), block)


def _join_parts(year: str, month: str, day: str, hour: str, minute: str = "0") -> str:
    return f"{year.strip()}-{month.strip()}-{day.strip()} {hour.strip()}:{minute.strip():0>2}"


def _check_other_rows(is_data: Bools, cells: Cells, layout: SheetLayout, context: Context) -> None:
    """Totals, footers and repeated headers are left out. A time that is merely garbled is an error."""
    if cells.overfull_lines and (overfull := np.intersect1d(cells.overfull_lines, cells.lines[is_data])).size:
        cause = (
            "the row has more cells than the header. If its numbers have decimal commas, put them in quotes "
            "or separate the columns with semicolons."
            if cells.commas_may_split
            else f"the row has more cells than the header, so {UNKNOWN_FORMAT}. "
            "In a table, give each column a header."
        )
        raise context.error(cause, int(overfull[0]))
    others = np.flatnonzero(~is_data)
    if not len(others):
        return
    last_data = len(is_data) - 1 - int(np.argmax(is_data[::-1]))
    texts, with_values = [], []
    for row, own in zip(others.tolist(), cells.rows(others), strict=True):
        texts.append(text := " ".join(own[column] for column in layout.start).strip())
        is_cut_short = row == len(is_data) - 1 and not any(own[c] for c in own if c not in layout.start)
        in_footer = row > last_data and not re.match(r"\d+[-./]\d+[-./]\d", text)
        if not is_data.any() or (text[:1].isdecimal() and not in_footer and not is_cut_short):
            raise _not_a_time(text, int(cells.lines[row]), context)
        # A footer's rows are named by a word. Those with digits or nothing in its place may be data.
        if not re.fullmatch(r"\D+", text) and any(is_number(own[value.column]) for value in layout.values):
            with_values.append((text, int(cells.lines[row])))
    if limits.is_much(len(with_values), len(is_data)):
        raise _not_a_time(*with_values[0], context)
    context.assume(
        f"rows without a time are left out: {len(others)}, from line {cells.lines[others[0]]} "
        f"({shown(texts[0])})"
    )


def _not_a_time(text: str, line: int, context: Context) -> Exception:
    return context.error(
        f"{shown(text)} is not a time between 1971 and 2199. Correct it, or remove the row.", line
    )


def _stated_order(layout: SheetLayout) -> str | None:
    """Some files spell out their dates' pattern in or under the header."""
    column = layout.start[0]
    text = " ".join(row[column] for row in (layout.header, *layout.titles) if column < len(row))
    pattern = re.search(r"(?i)(?<![-/.\w])(?:(dd[-/.]mm)|mm[-/.]dd)[-/.](?:yy|jj)", text)
    return pattern and ("day_first" if pattern[1] else "month_first")


def _day_order(timestamps: Timestamps, lines: Ints, context: Context, stated: str | None = None) -> str:
    """The field of `timestamps` that holds the days. One day past the 12th decides for the whole column."""
    differ = timestamps["day_first"] != timestamps["month_first"]
    if not differ.any():
        return "day_first"
    misfits = {order: lines[timestamps[order] == NONE] for order in ("day_first", "month_first")}
    fitting = [order for order, bad in misfits.items() if not len(bad)]
    if context.reading.day_order:
        order = context.reading.day_order.replace("-", "_")
        if order not in fitting:
            cause = f"this date cannot be read {context.reading.day_order}"
            raise context.ask(cause, "day_order", "day-first", "month-first", line=int(misfits[order][0]))
    elif not fitting:
        raise context.error(
            f"line {misfits['month_first'][0]} has the day first and line {misfits['day_first'][0]} "
            "the month. Write all dates in one way."
        )
    elif len(fitting) == 1 or timestamps["dotted"][differ].all():
        order = fitting[0]
    elif stated or "day_order" in context.learnt:
        order = stated or context.learnt["day_order"]
    else:
        cause = "no date is past the 12th, so the day or the month could come first"
        raise context.ask(cause, "day_order", "day-first", "month-first", line=int(lines[differ][0]))
    _check_years(timestamps[order], lines, context)
    context.learnt["day_order"] = order
    context.describe(f"dates have the {order.replace('_', ' ')}")
    return order


def _check_years(day: Ints, lines: Ints, context: Context) -> None:
    """In 24-01-15, 24-01-16 the year comes first, and what was read as the year steps each day."""
    steps = np.abs(np.diff(day))
    yearly = np.flatnonzero((steps == 365) | (steps == 366))
    if 2 * len(yearly) > np.count_nonzero(steps):
        raise context.error(
            "the year seems to come first. Write it with four digits.", int(lines[yearly[0] + 1])
        )


def _lengths_s(day: Ints, clock_ms: Ints, end: Timestamps, order: str) -> Ints:
    """From start to end on the clock. An end at 00:59 or 00:59:59 means 01:00."""
    end_ms = end["clock_ms"].astype(np.int64)
    dated_ms = (end[order] - day) * DAY_MS + np.maximum(end_ms, 0) - clock_ms
    wraps = (end[order] == NONE) | ((dated_ms <= 0) & (end_ms == 0))
    length_ms = np.where(wraps, np.where(end_ms == NONE, 0, (end_ms - clock_ms) % DAY_MS), dated_ms)
    return _round_up_s(np.maximum(length_ms + 500, 0) // 1000)


def _round_up_s(length_s: Ints) -> Ints:
    return np.asarray(length_s + (length_s % 60 == 59) + 60 * (length_s % 300 == 240))
