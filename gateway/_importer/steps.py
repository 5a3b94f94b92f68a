"""How long rows last that state no end: the step around each, which may change within a file."""

import numpy as np

from gateway._core.arrays import Bools, Ints
from gateway._core.time import HOUR_S, QUARTER_S

_ROUND_STEPS_S = (1, 2, 4, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 86400)
_GRID_S = 300  # Long-term statistics come in multiples of five minutes.
_STEADY_ROWS = 8  # So many equal steps in a row do not come from values that are missing by chance.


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


def lengths_s(time_s: Ints) -> Ints:
    """For rising times. A row lasts as long as the resolution around it; a longer step holds a gap."""
    step_s = np.diff(time_s)
    is_coarse = _coarse_part(step_s)
    if is_coarse is None:
        return _part_lengths_s(step_s, time_s[:-1])
    length_s = np.zeros(len(time_s), np.int64)
    for own in (is_coarse, ~is_coarse):
        own_s = _part_lengths_s(step_s[own], time_s[:-1][own])
        length_s[:-1][own] = own_s[:-1]
        length_s[-1] += own_s[-1] * own[-1]
    return length_s


def _coarse_part(step_s: Ints) -> Bools | None:
    """The steps of a regular part, if the others are far finer: hourly statistics, then every raw state.

    Judged together, the part with more rows would make gaps of the other's steps.
    """
    run_step_s, run_rows = _runs(step_s)
    on_grid = run_step_s % _GRID_S == 0
    is_steady = (
        on_grid & _is_round(run_step_s) & (run_rows >= np.where(run_step_s == HOUR_S, 3, _STEADY_ROWS))
    )
    if on_grid.all() or not is_steady.any():
        return None
    stretch = np.cumsum(~on_grid)
    is_coarse = np.repeat(on_grid & np.isin(stretch, stretch[is_steady]), run_rows)
    fine_s = step_s[~is_coarse]
    return is_coarse if len(fine_s) > 2 and 2 * np.median(fine_s) < run_step_s[is_steady].min() else None


def _part_lengths_s(step_s: Ints, start_s: Ints) -> Ints:
    """One length for each step, and one more for the last row."""
    run_step_s, run_rows = _runs(step_s)
    usual_s, least_s = _commonest(run_step_s, run_rows), int(run_step_s.min())
    holey = not (run_step_s % least_s).any() and 10 * run_rows[run_step_s == least_s].sum() >= len(step_s)
    base_s = least_s if holey and least_s in _ROUND_STEPS_S and usual_s <= 4 * least_s else usual_s
    steady = _is_steady(run_step_s, run_rows, start_s[np.cumsum(run_rows) - run_rows], base_s)
    if 2 * run_rows[steady | (run_step_s % base_s == 0)].sum() < len(step_s) or _is_ragged(
        base_s, run_step_s, run_rows
    ):
        return _ragged_lengths_s(step_s)
    steady |= run_step_s == base_s
    latest = np.maximum.accumulate(np.where(steady, np.arange(len(steady)), np.argmax(steady)))
    resolution_s = run_step_s[latest]
    # A row that is merely late leaves no gap.
    run_length_s = np.where(2 * run_step_s < 3 * resolution_s, run_step_s, resolution_s)
    return np.repeat(np.append(run_length_s, resolution_s[-1]), np.append(run_rows, 1))


def _is_round(step_s: Ints) -> Bools:
    return np.isin(step_s, _ROUND_STEPS_S)


def _is_steady(step_s: Ints, rows: Ints, start_s: Ints, base_s: int) -> Bools:
    """Which runs of equal steps are a resolution of their own, and not rows missing by chance."""
    whole_hours = step_s % HOUR_S == 0
    amid_hours = np.append(whole_hours[1:], True) | np.append(True, whole_hours[:-1])
    least_rows = np.where(step_s < base_s, 3, _STEADY_ROWS)
    least_rows[[0, -1]] = np.where(step_s[[0, -1]] == QUARTER_S, 2, 3)
    least_rows = np.where(step_s == HOUR_S, 3 - amid_hours, least_rows)
    # A few steps of twice the usual length are every other row missing, and so are any off the clock's grid.
    may_be_gaps = (step_s > base_s) & ((step_s < 3 * base_s) | (start_s % np.minimum(step_s, HOUR_S) != 0))
    return np.asarray(_is_round(step_s) & (rows >= np.where(may_be_gaps, _STEADY_ROWS, least_rows)))


def _is_ragged(base_s: int, run_step_s: Ints, run_rows: Ints) -> bool:
    return bool(base_s not in _ROUND_STEPS_S and 2 * run_rows[run_step_s == base_s].sum() < run_rows.sum())


def _ragged_lengths_s(step_s: Ints) -> Ints:
    """A logger with jitter misses whole samples; one that writes on change holds its value for a while."""
    middle_s = int(np.sort(step_s)[(len(step_s) - 1) // 2])
    is_periodic = np.mean(np.abs(step_s - middle_s) <= 0.25 * middle_s) >= 0.6
    longest_s = 1.5 * middle_s if is_periodic else max(10 * middle_s, QUARTER_S)
    return np.append(np.where(step_s < longest_s, step_s, middle_s), middle_s)
