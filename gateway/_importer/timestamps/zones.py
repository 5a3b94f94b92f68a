"""Local clock readings as UTC, across clock changes."""

from datetime import datetime, tzinfo
from typing import NamedTuple

import numpy as np

from gateway._core.arrays import Bools, Floats, Ints
from gateway._core.time import DAY_S


class ClockChange(NamedTuple):
    time_s: int
    before_s: int  # Offsets from UTC.
    after_s: int


class Localized(NamedTuple):
    time_s: Ints
    skipped: Bools  # The reading never showed on a clock in this zone.
    unsure: Bools  # The reading showed twice, and stands in the file only once.


def offset_at(zone: tzinfo, time_s: int) -> int:
    offset = datetime.fromtimestamp(time_s, zone).utcoffset()
    return int(offset.total_seconds()) if offset else 0


def clock_changes(zone: tzinfo, time_s: Ints) -> list[ClockChange]:
    """The changes from a day before the first time to a day after the last."""
    changes = []
    for start_s in range(int(time_s.min()) - DAY_S, int(time_s.max()) + DAY_S, 7 * DAY_S):
        low_s, high_s = start_s, start_s + 7 * DAY_S
        before_s, after_s = offset_at(zone, low_s), offset_at(zone, high_s)
        if before_s != after_s:
            while high_s - low_s > 1:
                middle_s = (low_s + high_s) // 2
                low_s, high_s = (
                    (middle_s, high_s) if offset_at(zone, middle_s) == before_s else (low_s, middle_s)
                )
            changes.append(ClockChange(high_s, before_s, after_s))
    return changes


def localize(wall_s: Ints, zone: tzinfo, fold: Ints | None = None, values: Floats | None = None) -> Localized:
    """Convert readings given in the order in which they were taken.

    `fold` is 1 or 2 where a row says which of the doubled hours it means. `values` tell a row that is merely
    repeated from one of the second hour.
    """
    changes = clock_changes(zone, wall_s)
    offsets_s = np.array([changes[0].before_s if changes else offset_at(zone, int(wall_s[0]))])
    offsets_s = np.append(offsets_s, np.array([change.after_s for change in changes], np.int64))
    settled_s = np.array([c.time_s + max(c.before_s, c.after_s) for c in changes], np.int64)
    opened_s = np.array([c.time_s + min(c.before_s, c.after_s) for c in changes], np.int64)
    period = np.searchsorted(settled_s, wall_s, side="right")
    time_s = wall_s - offsets_s[period]
    skipped, unsure = np.zeros(len(wall_s), bool), np.zeros(len(wall_s), bool)
    near = np.flatnonzero(np.searchsorted(opened_s, wall_s, side="right") > period)
    for number, change in enumerate(changes):
        rows = near[period[near] == number]
        if change.after_s > change.before_s:
            skipped[rows] = True
        elif len(rows):
            if fold is not None and fold[rows].any():
                second = fold[rows] == 2
            else:
                second = _second_pass(wall_s[rows], np.zeros(len(rows)) if values is None else values[rows])
                unsure[rows] = not second.any()
            time_s[rows[second]] += change.before_s - change.after_s
    return Localized(time_s, skipped, unsure)


def _second_pass(wall_s: Ints, values: Floats) -> Bools:
    """Which rows of a doubled hour come after the clock was set back."""
    steps_back = np.flatnonzero(np.diff(wall_s) < 0)
    if len(steps_back) == 1:
        return np.arange(len(wall_s)) > int(steps_back[0])
    # The rows are hourly, sorted by their clock reading, or repeated: go by each reading's own rows.
    second = np.zeros(len(wall_s), bool)
    order = np.argsort(wall_s, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(wall_s[order])) + 1):
        own = np.nan_to_num(values[rows], nan=np.inf)
        second[rows] = own != own[0] if (own != own[0]).any() else np.arange(len(rows)) > 0
    return second
