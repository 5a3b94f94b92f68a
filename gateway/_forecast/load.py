"""The load forecast of a site with no model: its own recent days, and a generic shape until it has those."""

from typing import NamedTuple

import numpy as np

from gateway._core.arrays import Bools, Floats, Ints
from gateway._core.calendar import is_workday, local_seconds
from gateway._core.time import DAY_S, HOUR_S, QUARTER_S, YEAR_S
from gateway._forecast.forecast import LEVELS
from gateway._forecast.nowcast import SCORES, SHARES
from gateway._site.site import Site

_SLOTS = DAY_S // QUARTER_S


class _Shape(NamedTuple):
    """Assumed, after the usual look of standard load profiles. Only the proportions count."""

    day_off: tuple[float, ...]  # At 0, 2, 4 ... 22 h on the clock.
    working_day: tuple[float, ...]
    log_spread: float  # The standard deviation of ln(load) in a quarter-hour.


_SHAPES = {
    "home": _Shape(
        (7, 5, 5, 5, 10, 14, 15, 12, 11, 15, 15, 11), (6, 5, 5, 8, 11, 10, 12, 10, 10, 15, 16, 12), 0.7
    ),
    "business": _Shape((5,) * 12, (5, 5, 5, 8, 18, 21, 19, 19, 17, 10, 6, 5), 0.3),
    "flat": _Shape((1,) * 12, (1,) * 12, 0.15),
}
_NEAR_SLOTS = np.arange(-4, 5)  # A day's habits shift by up to an hour, so the nearby times count too.
_NEAR_WEIGHTS = (5 - np.abs(_NEAR_SLOTS)) / 25
_HALF_LIFE_DAYS = 10.0
_UNLIKE_DAY_WEIGHT = 0.25  # Of a day off, in the forecast of a working day, and the other way round.
_SHAPE_DAYS = 2.0  # At the start, the generic shape weighs as much as this many measured days.
_SHAPE_GONE_DAYS = 14.0  # With this many measured, it weighs nothing.
# The level that the site file suggests weighs as much as this many measured quarter-hours.
_STATED_QUARTERS, _GUESSED_QUARTERS = 96, 4


class ClockSlots(NamedTuple):
    """Where quarter-hours lie on the local clock and calendar."""

    day: Ints
    slot: Ints  # Of the day, 0 to 95.
    working: Bools

    @classmethod
    def of(cls, site: Site, time_s: Ints) -> "ClockSlots":
        day, slot = np.divmod(local_seconds(time_s, site.zone) // QUARTER_S, _SLOTS)
        return cls(day, slot, is_workday(day, ()))

    def take(self, rows: slice | Bools) -> "ClockSlots":
        return ClockSlots(self.day[rows], self.slot[rows], self.working[rows])

    @property
    def table_row(self) -> Ints:
        """The row in a table of a day off's slots, followed by a working day's."""
        return np.asarray(self.working * _SLOTS + self.slot)


def generic_shape(site: Site) -> Floats:
    """Load over its weekly mean, by `ClockSlots.table_row`."""
    shape, hour = _SHAPES[site.load.shape], (np.arange(_SLOTS) + 0.5) * QUARTER_S / HOUR_S
    off, working = (np.interp(hour, np.arange(0, 24, 2), day, period=24) for day in shape[:2])
    return np.concatenate((off, working)) * 7 / float(2 * off.mean() + 5 * working.mean())


def expected_level_kw(site: Site) -> float:
    """The mean load before any is measured. Unless it is stated: a battery is sized for about a day's use."""
    if site.load.kwh_per_year:
        return site.load.kwh_per_year * HOUR_S / YEAR_S
    return site.battery.capacity_kwh * HOUR_S / DAY_S


def load_by_slot_kw(site: Site, past: ClockSlots, load_kw: Floats) -> tuple[Floats, Floats]:
    """The mean and the quantiles, by `ClockSlots.table_row`, of weighted samples.

    A slot's samples are the loads near its time on each past day, where later and like days weigh more,
    and a log-normal spread around the generic shape, scaled to the energy measured so far.
    """
    shape = generic_shape(site)
    quarters = _STATED_QUARTERS if site.load.kwh_per_year else _GUESSED_QUARTERS
    level_kw = (quarters * expected_level_kw(site) + load_kw.sum()) / (quarters + shape[past.table_row].sum())
    factors = np.exp(_SHAPES[site.load.shape].log_spread * SCORES)
    samples_kw = max(level_kw, 0) * shape[:, None] * factors / (factors @ SHARES)
    shape_days = max(_SHAPE_DAYS * (1 - len(load_kw) / _SLOTS / _SHAPE_GONE_DAYS), 1e-9)
    weights = np.broadcast_to(shape_days * SHARES, samples_kw.shape)
    if len(load_kw):
        seen_kw, seen_weights = _measured_samples(past, load_kw)
        samples_kw, weights = np.hstack((samples_kw, seen_kw)), np.hstack((weights, seen_weights))
    weights = weights / weights.sum(axis=1, keepdims=True)
    return (samples_kw * weights).sum(axis=1), _weighted_quantiles(samples_kw, weights)


def _measured_samples(past: ClockSlots, load_kw: Floats) -> tuple[Floats, Floats]:
    days = np.arange(past.day.min(), past.day.max() + 1)
    by_day_kw = np.full((_SLOTS, len(days)), np.nan)
    by_day_kw[past.slot, past.day - days[0]] = load_kw
    near_kw = by_day_kw[(np.arange(_SLOTS)[:, None] + _NEAR_SLOTS) % _SLOTS]  # slots x near x days
    weights = np.isfinite(near_kw) * _NEAR_WEIGHTS[:, None] * 0.5 ** ((days[-1] - days) / _HALF_LIFE_DAYS)
    working = is_workday(days, ())
    by_kind = [weights * np.where(working == kind, 1, _UNLIKE_DAY_WEIGHT) for kind in (False, True)]
    samples_kw = np.nan_to_num(near_kw).reshape(_SLOTS, -1)
    return np.vstack((samples_kw, samples_kw)), np.vstack(by_kind).reshape(2 * _SLOTS, -1)


def _weighted_quantiles(samples: Floats, weights: Floats) -> Floats:
    """In each row, the least sample at which the summed weights reach each of LEVELS."""
    order = np.argsort(samples, axis=1)
    row = np.arange(len(samples))[:, None]
    # A row's weights add up to 1, so the sum over all rows passes `row + level` inside that row.
    reached = np.searchsorted(np.cumsum(weights[row, order]), row + LEVELS)
    return np.asarray(samples[row, order].ravel()[reached])
