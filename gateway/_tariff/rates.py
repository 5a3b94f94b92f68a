"""The energy prices of many steps at once. `prices` has the equations."""

import logging

import numpy as np

from gateway._core.arrays import Floats, Ints
from gateway._core.errors import InputError
from gateway._core.table import Table
from gateway._core.time import DAY_S, QUARTER_S, format_time
from gateway._site.site import Site
from gateway._tariff.prices import fixed_rates_at

_PRICE = "price_eur_per_mwh"
_log = logging.getLogger(__name__)


def rates_eur_per_kwh(site: Site, time_s: Ints, spot_eur_per_mwh: Floats) -> tuple[Floats, Floats]:
    """Import and export prices, given the settled spot price at each time."""
    tariff, spot = site.tariff, spot_eur_per_mwh / 1000
    if tariff.windows and len(time_s):
        quarters_s, row = np.unique(time_s // QUARTER_S * QUARTER_S, return_inverse=True)
        buy, sell = np.array([fixed_rates_at(site, at_s) for at_s in quarters_s.tolist()])[row].T
    else:
        buy = np.full(len(time_s), tariff.import_eur_per_kwh)
        sell = np.full(len(time_s), tariff.export_eur_per_kwh)
    if tariff.export_unpaid_at_negative_spot:
        sell = np.where(spot < 0, 0.0, sell)
    buy = buy + spot * tariff.import_follows_spot * tariff.import_spot_factor
    sell = sell + spot * tariff.export_follows_spot * tariff.export_spot_factor
    return (
        _bounded(buy, tariff.import_floor_eur_per_kwh, tariff.import_cap_eur_per_kwh),
        _bounded(sell, tariff.export_floor_eur_per_kwh, tariff.export_cap_eur_per_kwh),
    )


def settled_prices(site: Site, prices: Table) -> Table:
    """The rows that have a price, each with the plain mean of its settlement interval."""
    prices = prices.take(np.isfinite(prices[_PRICE]))
    if site.tariff.spot_interval_min is None:
        return prices
    interval = np.unique(prices.time_s // (60 * site.tariff.spot_interval_min), return_inverse=True)[1]
    means = np.bincount(interval, prices[_PRICE]) / np.bincount(interval)
    return Table(prices.time_s, prices.duration_s, prices.columns | {_PRICE: means[interval]})


def billed_spot_eur_per_mwh(site: Site, prices: Table | None, time_s: Ints) -> Floats:
    """The spot price that each past time is billed at. Where one is missing, the last before it stands in."""
    if not site.tariff.follows_spot:
        return np.zeros(len(time_s))
    if prices is None:
        raise InputError("The tariff follows the spot price. Give the prices with --prices.")
    prices = settled_prices(site, prices)
    if not len(prices) or prices.time_s[0] > time_s[0] or prices.end_s + DAY_S <= time_s[-1]:
        raise InputError(
            f"The prices do not cover {format_time(time_s[0])} to {format_time(time_s[-1])}. "
            "Give a longer price file, or change --from or --until."
        )
    row = np.searchsorted(prices.time_s, time_s, side="right") - 1
    if len(unpriced_s := time_s[time_s >= (prices.time_s + prices.duration_s)[row]]):
        _log.warning(
            "Warning: %d rows have no spot price, the first at %s. The last price before each stands in.",
            len(unpriced_s),
            format_time(unpriced_s[0]),
        )
    return prices[_PRICE][row]


def most_export_kw(site: Site, sell_eur_per_kwh: Floats) -> Floats:
    """The most that leaves the site in each step, or infinity. The generator gives up the rest, unpaid."""
    limit_kw = site.grid.export_limit_kw
    return np.full(len(sell_eur_per_kwh), np.inf if limit_kw is None else limit_kw)


def _bounded(price: Floats, floor: float | None, cap: float | None) -> Floats:
    return np.clip(price, -np.inf if floor is None else floor, np.inf if cap is None else cap)
