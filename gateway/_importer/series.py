"""Rows with UTC times into a table: order, duplicates, and how long each row lasts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gateway._core.arrays import Bools, Floats, Ints
from gateway._core.table import Table
from gateway._core.time import HOUR_S, QUARTER_S, format_time
from gateway._importer.context import Context

_ROUND_STEPS_S = (1, 2, 4, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 86400)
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
        _check_conflicts(rows, name, known[:-1][repeated], known[1:][repeated], context)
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


def _check_conflicts(rows: TimedRows, name: str, earlier: Ints, later: Ints, context: Context) -> None:
    values = rows.columns[name]
    differ = np.flatnonzero(~np.isclose(values[earlier], values[later], rtol=1e-9, atol=1e-9))
    if len(differ) and not context.reading.duplicates:
        one, other = earlier[differ[0]], later[differ[0]]
        more = f"; {len(differ) - 1} more times conflict" if len(differ) > 1 else ""
        cause = (
            f"two values conflict for {format_time(rows.time_s[one])}: "
            f"{values[one]:.10g} ({rows.where(one)}) and "
            f"{values[other]:.10g} ({rows.where(other)}){more}. Remove one, or check the time zone"
        )
        raise context.ask(cause, "duplicates", "first", "last")


def with_lengths(rows: TimedRows, context: Context, stamped_at_end: bool = False) -> TimedRows:
    """Give ordered rows their lengths, and make their times the starts."""
    time_s = rows.time_s
    is_first = np.append(True, time_s[1:] != time_s[:-1])
    distinct_s = time_s if is_first.all() else time_s[is_first]
    if len(distinct_s) == 1:
        length_s = np.array([_LONE_ROW_S.get(context.kind, HOUR_S)])
    else:
        length_s = _lengths_s(-distinct_s[::-1])[::-1] if stamped_at_end else _lengths_s(distinct_s)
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


def usual_step_s(time_s: Ints) -> int:
    """The commonest step between times in any order; 0 if there is only one time."""
    step_s: Ints = np.diff(np.sort(time_s, kind="stable")).astype(np.int64)
    step_s = step_s[step_s > 0]
    return _commonest(*_runs(step_s)) if len(step_s) else 0


def _runs(values: Ints) -> tuple[Ints, Ints]:
    """The value and the length of each run of equal values."""
    starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    return values[starts], np.diff(starts, append=len(values))


def _commonest(values: Ints, counts: Ints) -> int:
    order = np.argsort(values)
    values = values[order]
    firsts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    return int(values[firsts[np.argmax(np.add.reduceat(counts[order], firsts))]])


def _lengths_s(time_s: Ints) -> Ints:
    """A row lasts as long as the resolution around it. A longer step to the next row holds a gap."""
    step_s = np.diff(time_s)
    run_step_s, run_rows = _runs(step_s)
    usual_s, least_s = _commonest(run_step_s, run_rows), int(run_step_s.min())
    holey = not (run_step_s % least_s).any() and 10 * run_rows[run_step_s == least_s].sum() >= len(step_s)
    base_s = least_s if holey and least_s in _ROUND_STEPS_S and usual_s <= 4 * least_s else usual_s
    steady = _is_steady(run_step_s, run_rows, base_s)
    if 2 * run_rows[steady | (run_step_s % base_s == 0)].sum() < len(step_s) or _is_ragged(
        base_s, run_step_s, run_rows
    ):
        return _ragged_lengths_s(step_s)
    steady |= run_step_s == base_s
    latest = np.maximum.accumulate(np.where(steady, np.arange(len(steady)), np.argmax(steady)))
    resolution_s = run_step_s[latest]
    # A row that is merely late leaves no gap.
    run_length_s = np.where(2 * run_step_s < 3 * resolution_s, run_step_s, resolution_s)
    del step_s
    return np.repeat(np.append(run_length_s, resolution_s[-1]), np.append(run_rows, 1))


def _is_steady(step_s: Ints, rows: Ints, base_s: int) -> Bools:
    """Which runs of equal steps are a resolution of their own, and not rows missing by chance."""
    is_round = np.logical_or.reduce([step_s == round_s for round_s in _ROUND_STEPS_S])
    whole_hours = step_s % HOUR_S == 0
    amid_hours = np.append(whole_hours[1:], True) | np.append(True, whole_hours[:-1])
    least_rows = np.where(step_s < base_s, 3, 8)
    least_rows[[0, -1]] = np.where(step_s[[0, -1]] == QUARTER_S, 2, 3)
    least_rows = np.where(step_s == HOUR_S, 3 - amid_hours, least_rows)
    return np.asarray(is_round & (rows >= least_rows))


def _is_ragged(base_s: int, run_step_s: Ints, run_rows: Ints) -> bool:
    return bool(base_s not in _ROUND_STEPS_S and 2 * run_rows[run_step_s == base_s].sum() < run_rows.sum())


def _ragged_lengths_s(step_s: Ints) -> Ints:
    """A logger with jitter misses whole samples; one that writes on change holds its value for a while."""
    middle_s = int(np.sort(step_s)[(len(step_s) - 1) // 2])
    is_periodic = np.mean(np.abs(step_s - middle_s) <= 0.25 * middle_s) >= 0.6
    longest_s = 1.5 * middle_s if is_periodic else max(10 * middle_s, QUARTER_S)
    return np.append(np.where(step_s < longest_s, step_s, middle_s), middle_s)
