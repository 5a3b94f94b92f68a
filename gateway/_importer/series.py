"""Rows with UTC times into a table: order, duplicates, and how long each row lasts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gateway._core.arrays import Bools, Floats, Ints
from gateway._core.table import Table
from gateway._core.time import DAY_S, HOUR_S, QUARTER_S, format_time
from gateway._importer import limits
from gateway._importer.context import Context
from gateway._importer.steps import lengths_s

_LONE_ROW_S = {"power": QUARTER_S, "frequency": 1}


@dataclass(frozen=True)
class TimedRows:
    """Rows in any order. `length_s` is 0 where unknown. `place` tells where row `origin[i]` came from."""

    time_s: Ints
    columns: dict[str, Floats]
    place: Callable[[int], str]
    length_s: Ints | None = None
    origin: Ints | None = None

    def take(self, rows: Ints | Bools) -> "TimedRows":
        return TimedRows(
            self.time_s[rows],
            {name: column[rows] for name, column in self.columns.items()},
            self.place,
            None if self.length_s is None else self.length_s[rows],
            (np.arange(len(self.time_s)) if self.origin is None else self.origin)[rows],
        )

    def where(self, row: int) -> str:
        return self.place(int(row if self.origin is None else self.origin[row]))

    def table(self) -> Table:
        assert self.length_s is not None
        return Table(self.time_s, self.length_s, self.columns)


def in_order(rows: TimedRows, context: Context, average: bool = False) -> TimedRows:
    """Sort, and fold rows of the same time into one. Different values for one time are a conflict."""
    if (rows.time_s[1:] > rows.time_s[:-1]).all():
        return rows
    issued = np.nan_to_num(rows.columns.get("issued", np.zeros(len(rows.time_s))))
    order = np.lexsort((issued, rows.time_s))
    rows = rows.take(order)
    is_first = np.append(True, (np.diff(rows.time_s) != 0) | (np.diff(issued[order]) != 0))
    if is_first.all():
        return rows
    firsts, group = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    folded, repeats = rows.take(firsts), 0
    for name, values in rows.columns.items():
        known = np.flatnonzero(~np.isnan(values))
        if average:
            count = np.bincount(group[known], minlength=len(firsts))
            total = np.bincount(group[known], values[known], len(firsts))
            folded.columns[name] = np.where(count > 0, total / np.maximum(count, 1), np.nan)
            continue
        repeated = group[known][1:] == group[known][:-1]
        repeats = max(repeats, int(repeated.sum()))
        _check_conflicts(rows, name, known[:-1][repeated], known[1:][repeated], len(firsts), context)
        wins = (
            np.append(~repeated, True) if context.reading.duplicates == "last" else np.append(True, ~repeated)
        )
        winners = known[wins[: len(known)]]
        folded.columns[name][group[winners]] = values[winners]
    if average:
        context.assume("rows within one second are averaged")
    elif repeats:
        context.assume(f"rows that repeat a time are counted once: {repeats}")
    return folded


def _check_conflicts(
    rows: TimedRows, name: str, earlier: Ints, later: Ints, times: int, context: Context
) -> None:
    """Keeping one of two values mends a corrected row. Where many times conflict, it would drop a series."""
    values = rows.columns[name]
    differ = np.flatnonzero(~np.isclose(values[earlier], values[later], rtol=1e-9, atol=1e-9))
    if not len(differ):
        return
    if context.reading.duplicates:
        context.assume(f"conflicting values give way to the {context.reading.duplicates}: {len(differ)}")
        return
    one, other = earlier[differ[0]], later[differ[0]]
    more = f"; {len(differ) - 1} more times conflict" if len(differ) > 1 else ""
    cause = (
        f"two values conflict for {format_time(rows.time_s[one])}: "
        f"{values[one]:.10g} ({rows.where(one)}) and {values[other]:.10g} ({rows.where(other)}){more}"
    )
    if limits.is_much(len(differ), times) or _recur_daily(rows.time_s[earlier[differ]]):
        raise context.error(
            f"{cause}. These look like several series, or totals among the rows, and nothing tells them "
            "apart. Give one series at a time, or add a column that names each row's series."
        )
    raise context.ask(f"{cause}. Remove one, or check the time zone", "duplicates", "first", "last")


def _recur_daily(time_s: Ints) -> bool:
    """Whether conflicts come each day at one time, as daily totals do. A clock change shifts it an hour."""
    return len(time_s) > 2 and bool((np.abs(np.diff(time_s) - DAY_S) <= HOUR_S).all())


def with_lengths(rows: TimedRows, context: Context, stamped_at_end: bool = False) -> TimedRows:
    """Give ordered rows their lengths, and make their times the starts."""
    time_s = rows.time_s
    is_first = np.append(True, time_s[1:] != time_s[:-1])
    distinct_s = time_s if is_first.all() else time_s[is_first]
    if len(distinct_s) == 1:
        length_s = np.array([_LONE_ROW_S.get(context.kind, HOUR_S)])
    else:
        length_s = lengths_s(-distinct_s[::-1])[::-1] if stamped_at_end else lengths_s(distinct_s)
    if len(distinct_s) < len(time_s):
        length_s = length_s[np.cumsum(is_first) - 1]
    if rows.length_s is not None:
        length_s = np.where(rows.length_s > 0, rows.length_s, length_s)
    return replace(rows, time_s=time_s - length_s if stamped_at_end else time_s, length_s=length_s)


def without_overlaps(rows: TimedRows, context: Context) -> TimedRows:
    """Intervals are half-open. One that reaches into the next is cut short if they agree, else named."""
    assert rows.length_s is not None
    step_s = np.diff(rows.time_s)
    over = np.flatnonzero((rows.length_s[:-1] > step_s) & (step_s > 0))
    if not len(over) or "issued" in rows.columns:
        return rows
    if context.kind != "weather" and not context.reading.duplicates:
        for values in rows.columns.values():
            differ = ~np.isclose(values[over], values[over + 1], equal_nan=True)
            for row in over[differ & (rows.length_s[over] - step_s[over] > 0.1 * rows.length_s[over])][:1]:
                cause = (
                    f"two intervals conflict at {format_time(rows.time_s[row + 1])}: one ({rows.where(row)}) "
                    f"overlaps the next ({rows.where(row + 1)}). Remove one"
                )
                raise context.ask(cause, "duplicates", "last")
    length_s = rows.length_s.copy()
    length_s[over] = step_s[over]
    return replace(rows, length_s=length_s)


def joined(parts: Sequence[TimedRows], context: Context) -> TimedRows:
    """One series from several, each with its lengths. A column that a part lacks is missing there."""
    if len(parts) == 1:
        return without_overlaps(parts[0], context)
    starts = np.cumsum([0] + [len(part.time_s) for part in parts])

    def place(row: int) -> str:
        part = int(np.searchsorted(starts, row, side="right")) - 1
        return parts[part].where(row - starts[part])

    columns = {
        name: np.concatenate([part.columns.get(name, np.full(len(part.time_s), np.nan)) for part in parts])
        for name in dict.fromkeys(name for part in parts for name in part.columns)
    }
    time_s = np.concatenate([part.time_s for part in parts])
    length_s = np.concatenate([part.table().duration_s for part in parts])
    return without_overlaps(in_order(TimedRows(time_s, columns, place, length_s), context), context)


def on_one_grid(parts: Sequence[TimedRows], context: Context) -> TimedRows:
    """Columns of power side by side. Rows are cut at each other's edges, which keeps each one's energy."""
    parts = [without_overlaps(part, context) for part in parts]
    if len(parts) == 1:
        return parts[0]
    ends_s = [part.time_s + part.table().duration_s for part in parts]
    edge_s = np.unique(np.concatenate([*(part.time_s for part in parts), *ends_s]))
    time_s = edge_s[:-1]
    columns: dict[str, Floats] = {}
    owner, own_row = np.full(len(time_s), -1), np.zeros(len(time_s), np.int64)
    for number, (part, end_s) in enumerate(zip(parts, ends_s, strict=True)):
        row = np.searchsorted(part.time_s, time_s, side="right") - 1
        covered = (row >= 0) & (time_s < end_s[row])
        columns |= {name: np.where(covered, values[row], np.nan) for name, values in part.columns.items()}
        owner[covered], own_row[covered] = number, row[covered]
    rows = TimedRows(time_s, columns, lambda row: parts[owner[row]].where(own_row[row]), np.diff(edge_s))
    return rows.take(owner >= 0)
