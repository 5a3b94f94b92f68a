"""Spot prices of one year for the load of another, with weekdays and clock times aligned."""

from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from gateway._core.arrays import Ints
from gateway._core.calendar import local_seconds
from gateway._core.table import Table
from gateway._core.time import DAY_S, HOUR_S, QUARTER_S
from gateway._site.site import Site
from training._studies.replay.history import History

_YEAR_DAYS = 365.2425
_MOST_DAYS_OFF_SEASON = 7  # The same weekday is at most 3 days off, and 7 at the ends of a file.
_WHOLE_YEAR_S = 358 * DAY_S
_MARGIN_S = 14 * DAY_S  # Plans look back on prices, and ahead.


def with_prices_for(site: Site, history: History, from_s: float, until_s: float | None) -> History:
    """The history itself, unless its prices are of another year: then they are moved onto its load.

    A file that is of the load's own year but falls short is left as it is, for the replay to refuse.
    """
    rows, prices = history.power.between(from_s, until_s), history.prices
    if prices is None or not site.tariff.follows_spot or not len(rows):
        return history
    prices = prices.take(np.isfinite(prices["price_eur_per_mwh"]))
    if not len(prices) or (prices.time_s[0] <= rows.time_s[0] and rows.time_s[-1] < prices.end_s + DAY_S):
        return history
    overlap_s = min(prices.end_s, rows.end_s) - max(prices.time_s[0], rows.time_s[0])
    if overlap_s > DAY_S and prices.end_s - prices.time_s[0] < _WHOLE_YEAR_S:
        return history

    step_s = HOUR_S if (prices.time_s % HOUR_S == 0).all() else QUARTER_S
    first_s = (history.power.time_s[0] - _MARGIN_S) // step_s * step_s
    time_s = np.arange(first_s, history.power.end_s + _MARGIN_S, step_s)
    time_s, source_s = _source_times_s(time_s, prices, site.zone)
    row = np.maximum(np.searchsorted(prices.time_s, source_s, side="right") - 1, 0)
    moved = Table(time_s, np.full(len(row), step_s), {"price_eur_per_mwh": prices["price_eur_per_mwh"][row]})
    if not np.isin(rows.time_s // step_s * step_s, time_s).all():
        return history
    lent_s = source_s[(source_s != time_s) & (time_s >= rows.time_s[0]) & (time_s < rows.end_s)]
    return replace(history, prices=moved, prices_borrowed_s=(int(lent_s.min()), int(lent_s.max()) + step_s))


def _source_times_s(time_s: Ints, prices: Table, zone: ZoneInfo) -> tuple[Ints, Ints]:
    """The times that can be priced, and where each takes its price from.

    A day that the file holds keeps its prices. Any other takes those of the same weekday at the same time of
    year, from the latest year that has one.
    """
    local_s = local_seconds(time_s, zone)
    days, day_of = np.unique(local_s // DAY_S, return_inverse=True)
    first_s, end_s = local_seconds(np.array([prices.time_s[0], prices.end_s]), zone)
    whole_days = np.arange(-(-first_s // DAY_S), end_s // DAY_S)
    if not len(whole_days):
        return time_s[:0], time_s[:0]
    shift = whole_days - days[:, None]  # [day, source day]
    years = np.round(shift / _YEAR_DAYS)
    off_season = np.where(shift % 7 == 0, np.abs(shift - years * _YEAR_DAYS), np.inf)
    # A week off the season weighs less than a year of age; the day itself beats all.
    rank = np.where(off_season <= _MOST_DAYS_OFF_SEASON, off_season - 8 * years, np.inf)
    chosen = np.where(shift == 0, -np.inf, rank).argmin(axis=1)
    each = np.arange(len(days))
    shift_s, found = DAY_S * shift[each, chosen][day_of], np.isfinite(rank[each, chosen])[day_of]
    # Summer time may hold on one of the two days only.
    source_s = time_s + shift_s
    source_s += local_s + shift_s - local_seconds(source_s, zone)
    return time_s[found], source_s[found]
