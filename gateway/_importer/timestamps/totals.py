"""Rows that sum up other rows, such as a day's total among its quarter-hours."""

import numpy as np

from gateway._core.arrays import Bools, Floats
from gateway._core.time import DAY_S, HOUR_S
from gateway._importer.context import Context
from gateway._importer.timestamps.dates import ClockReadings


def find_totals(readings: ClockReadings, values: Floats, context: Context) -> Bools:
    # An hour's price beside those of its quarters is another product, so there only a day is a total.
    least_s = HOUR_S if context.kind == "power" else DAY_S
    totals = _spanning_others(readings, least_s) if readings.length_s.any() else _day_sums(readings, values)
    if totals.any():
        context.assume(
            f"totals over other rows are left out: {totals.sum()}, from line {readings.lines[totals][0]}"
        )
    return totals


def _spanning_others(readings: ClockReadings, least_s: int) -> Bools:
    """Rows within which several shorter ones begin, and all that are as long, whose details are missing."""
    length_s, start_s = readings.length_s, readings.wall_ms // 1000
    # Whole hours only: where clocks go back, 02:45 to 02:00 seems to last most of a day.
    is_long = (length_s >= least_s) & (length_s % HOUR_S == 0)
    for own_s in np.unique(length_s[is_long]).tolist()[:50]:
        shorter_s = np.sort(start_s[(length_s > 0) & (2 * length_s <= own_s)])
        begin_s = start_s[length_s == own_s]
        inside = np.searchsorted(shorter_s, begin_s + own_s) - np.searchsorted(shorter_s, begin_s)
        if 2 * np.count_nonzero(inside >= 2) >= len(inside):
            return np.asarray(is_long & (length_s >= own_s))
    return np.zeros(len(length_s), bool)


def _day_sums(readings: ClockReadings, values: Floats) -> Bools:
    """Rows without an end that share a day's midnight with another, and hold the sum of that day's rest."""
    totals = np.zeros(len(values), bool)
    midnights = np.flatnonzero(readings.clock_ms == 0)
    _, of_day, counts = np.unique(readings.day[midnights], return_inverse=True, return_counts=True)
    shared = midnights[counts[of_day] == 2]
    if len(shared):
        day = readings.day - readings.day.min()
        rest = np.bincount(day, np.nan_to_num(values))[day[shared]] - values[shared]
        is_sum = np.isclose(values[shared], rest, rtol=0.01, atol=0) & (np.bincount(day)[day[shared]] > 3)
        # Where both of a midnight's rows fit, they are a repeated row on a day that is otherwise zero.
        is_alone = np.bincount(day[shared], is_sum)[day[shared]] == 1
        totals[shared[is_sum & is_alone]] = True
    return totals
