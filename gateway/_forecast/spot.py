"""Spot prices over a horizon: as published, and guessed beyond that."""

import numpy as np

from gateway._core.arrays import Floats, Ints
from gateway._core.calendar import is_workday, local_seconds
from gateway._core.table import Table
from gateway._core.time import DAY_S, QUARTER_S, quarter_start
from gateway._site.site import Site
from gateway._tariff.rates import settled_prices

_PAST_DAYS = 14
_QUARTERS_A_DAY = DAY_S // QUARTER_S
_HALF_LIFE_DAYS = 3.0
_UNLIKE_DAY_WEIGHT = 0.15  # Of a day off, in the guess for a working day, and the other way round.


def expected_spot_eur_per_mwh(
    site: Site, prices: Table | None, time_s: Ints
) -> tuple[Floats, tuple[str, ...]]:
    """The spot price of each quarter-hour, and a note if even the first is a guess.

    Past the published prices, it is that time of day on recent days, with like and later days weighing more.
    """
    if not site.tariff.follows_spot:
        return np.zeros(len(time_s)), ()
    if prices is None or not len(prices) or prices.time_s[0] > time_s[-1]:
        return np.zeros(len(time_s)), ("No spot prices: planning on the tariff's fixed parts.",)
    if site.tariff.spot_interval_min:
        prices = settled_prices(site, prices)
    spot = prices.means("price_eur_per_mwh", np.append(time_s, time_s[-1] + QUARTER_S))
    unknown = np.isnan(spot)
    if not unknown.any():
        return spot, ()
    edges_s = quarter_start(min(prices.end_s, time_s[-1])) + QUARTER_S * np.arange(
        -_PAST_DAYS * _QUARTERS_A_DAY, 1
    )
    past = prices.means("price_eur_per_mwh", edges_s)
    guessed_s = time_s[unknown]
    same_time = (guessed_s - edges_s[0])[
        :, None
    ] // QUARTER_S % _QUARTERS_A_DAY + _QUARTERS_A_DAY * np.arange(_PAST_DAYS)
    working = is_workday(local_seconds(np.concatenate((edges_s[:-1], guessed_s)), site.zone) // DAY_S, ())
    weights = np.where(working[same_time] == working[len(past) :, None], 1.0, _UNLIKE_DAY_WEIGHT)
    weights *= np.isfinite(past[same_time]) * 2 ** (np.arange(_PAST_DAYS) / _HALF_LIFE_DAYS)
    level = np.nansum(past) / max(np.isfinite(past).sum(), 1)
    spot[unknown] = ((np.nan_to_num(past[same_time]) * weights).sum(axis=1) + 1e-6 * level) / (
        weights.sum(axis=1) + 1e-6
    )
    return spot, ("The spot prices are out of date: recent days stand in.",) if unknown[0] else ()


def recent_days_eur_per_mwh(site: Site, prices: Table | None, time_s: Ints, days: int) -> Floats:
    """Days x quarter-hours: those times on each of the latest days that have prices, or a day of zeros."""
    courses = []
    if site.tariff.follows_spot and prices is not None and len(prices):
        prices, edges_s = settled_prices(site, prices), np.append(time_s, time_s[-1] + QUARTER_S)
        first = max(-((prices.end_s - int(edges_s[-1])) // DAY_S), 0) if len(prices) else 0
        for back in range(first, first + days):
            if np.isfinite(spot := prices.means("price_eur_per_mwh", edges_s - back * DAY_S)).all():
                courses.append(spot)
    return np.array(courses or [np.zeros(len(time_s))])
