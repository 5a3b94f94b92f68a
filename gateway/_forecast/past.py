"""What the site did at the same clock time on earlier days."""

from collections.abc import Sequence
from zoneinfo import ZoneInfo

import numpy as np

from gateway._core.arrays import Floats, Ints
from gateway._core.calendar import is_workday, local_seconds
from gateway._core.table import Table
from gateway._core.time import DAY_S, QUARTER_S, quarter_start

PAST_DAYS = 14
PAST_FEATURES = (
    "past_known",
    "like_days_kw",
    "last_like_day_kw",
    "last_days_kw",
    "last_week_kw",
    "lowest_kw",
)


def earlier_days_kw(power: Table | None, time_s: Ints, zone: ZoneInfo, days: int = PAST_DAYS) -> Floats:
    """The residual at each row's clock time 1, 2 ... `days` days before, (rows, days); NaN if unknown."""
    if power is None or not len(power):
        return np.full((len(time_s), days), np.nan)
    edges_s = np.arange(quarter_start(time_s[0]) - (days + 1) * DAY_S, time_s[-1] + DAY_S, QUARTER_S)
    slots = local_seconds(edges_s[:-1], zone) // QUARTER_S
    by_slot_kw = np.full(slots.max() - slots[0] + 1, np.nan)
    by_slot_kw[slots - slots[0]] = power.means("residual_kw", edges_s)
    own_slot = slots[(time_s - edges_s[0]) // QUARTER_S] - slots[0]
    return np.asarray(by_slot_kw[own_slot[:, None] - np.arange(1, days + 1) * (DAY_S // QUARTER_S)])


def like_days_kw(earlier_kw: Floats, local_day: Ints, holidays: Sequence[int]) -> Floats:
    """`earlier_kw` with only like days kept: working days for a working day, days off for a day off."""
    first_day = local_day.min() - earlier_kw.shape[1]
    working = is_workday(np.arange(first_day, local_day.max() + 1), holidays)
    day = local_day[:, None] - first_day
    return np.where(working[day - np.arange(1, earlier_kw.shape[1] + 1)] == working[day], earlier_kw, np.nan)


def mean_of_latest(earlier_kw: Floats, count: int) -> Floats:
    """Each row's mean over its first `count` known values; NaN if it has none."""
    known = np.isfinite(earlier_kw)
    used = known & (known.cumsum(axis=1) <= count)
    found = used.sum(axis=1)
    return np.where(found > 0, np.where(used, earlier_kw, 0).sum(axis=1) / np.maximum(found, 1), np.nan)


def past_features(earlier_kw: Floats, local_day: Ints, holidays: Sequence[int]) -> dict[str, Floats]:
    """Summaries of the earlier days. With too few of them all are 0, and the forest goes by the calendar."""
    like_kw = like_days_kw(earlier_kw, local_day, holidays)
    typical_kw = mean_of_latest(like_kw, 6)
    known = np.isfinite(typical_kw)
    last_week_kw = mean_of_latest(earlier_kw[:, 6::7], 2)
    values = (
        np.ones(len(known)),
        typical_kw,
        mean_of_latest(like_kw, 1),
        mean_of_latest(earlier_kw, 3),
        np.where(np.isfinite(last_week_kw), last_week_kw, typical_kw),
        np.fmin.reduce(earlier_kw, axis=1),
    )
    return {name: np.where(known, value, 0.0) for name, value in zip(PAST_FEATURES, values, strict=True)}
