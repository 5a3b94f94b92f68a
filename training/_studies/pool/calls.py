"""When the pool sells FCR, and what it asks of one battery."""

from typing import Literal, NamedTuple

import numpy as np

from gateway._control.fcr.characteristic import activation, deviation_mhz
from gateway._core.arrays import Bools, Floats
from gateway._site.fcr import Fcr
from training._studies.pool.offer import Pool
from training._studies.pool.samples import DAYS

Dispatch = Literal["even", "random", "headroom"]


class PoolHours(NamedTuple):
    """One flag for each hour of the year."""

    active: Bools  # The pool sells FCR.
    limited: Bools  # The pool's SoC limits apply: while it is active, and for `prepare_h` before.


def activations(fcr: Fcr, frequency_hz: Floats) -> Floats:
    """The controller's characteristic for each reading, by a table in steps of 0.1 mHz."""
    reach = round(fcr.full_activation_mhz * 10)
    table_hz = fcr.nominal_hz + np.arange(-reach, reach + 1) / 10_000
    table = np.array([activation(fcr, deviation_mhz(fcr, hz)) for hz in table_hz.tolist()])
    steps = np.rint((frequency_hz - fcr.nominal_hz) * 10_000).clip(-reach, reach).astype(np.int64)
    shares: Floats = table[steps + reach]
    return shares


def active_hours(pool: Pool, random: np.random.Generator) -> PoolHours:
    """Draw the days on which the pool sells FCR."""
    active = np.repeat(random.permutation(DAYS) < round(pool.active_share * DAYS), 24)
    return PoolHours(active, active | np.roll(active, -pool.prepare_h))


def random_calls_kw(even_kw: Floats, full_kw: float, random: np.random.Generator) -> Floats:
    """Calls at full power, each minute with the probability that gives the even split on average.

    The draws are stratified, one for each call that the battery is due, as a pool that spreads wear fairly
    would make them. Independent draws would leave a year's energy about 1 % of scatter.
    """
    calls_kw = np.zeros(len(even_kw))
    for sign in (1, -1):
        due = np.cumsum((sign * even_kw).clip(0) / full_kw)
        draws = np.arange(np.ceil(due[-1])) + random.random(int(np.ceil(due[-1])))
        minutes = np.searchsorted(due, draws[draws < due[-1]], side="right")
        # Two draws can fall in one minute; the second is served in the next minute that asks the same way.
        asking = np.flatnonzero(sign * even_kw > 0)
        order = np.arange(len(minutes))
        turns = np.maximum.accumulate(np.searchsorted(asking, minutes) - order) + order
        calls_kw[asking[turns[turns < len(asking)]]] = sign * full_kw
    return calls_kw
