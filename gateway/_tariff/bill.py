"""The bill for a series of grid power."""

from typing import Protocol

import numpy as np
from msgspec import Struct

from gateway._core.arrays import Floats, Ints
from gateway._core.table import Table
from gateway._core.time import HOUR_S, QUARTER_S, billing_period, calendar_years
from gateway._site.site import Site
from gateway._tariff.demand import stated_peak_kw


class PricedRows(Protocol):
    """Rows of time with their energy prices, such as a replay's trace."""

    @property
    def time_s(self) -> Ints: ...
    @property
    def duration_s(self) -> Ints: ...
    @property
    def buy_eur_per_kwh(self) -> Floats: ...
    @property
    def sell_eur_per_kwh(self) -> Floats: ...


class Bill(Struct, frozen=True, kw_only=True):
    purchase_eur: float
    feed_in_eur: float
    demand_eur: float
    peak_kw: float

    @property
    def total_eur(self) -> float:
        return self.purchase_eur - self.feed_in_eur + self.demand_eur


def price_grid(site: Site, trace: PricedRows, grid_kw: Floats) -> Bill:
    """The bill for `grid_kw` in the trace's rows."""
    energy_kwh = grid_kw * trace.duration_s / HOUR_S
    # An import register only counts up, so export in the same quarter-hour earns no credit.
    quarters_s, means_kw = quarter_means_kw(trace, np.maximum(grid_kw, 0))
    peaks = [
        (
            float(means_kw[(quarters_s + QUARTER_S > start_s) & (quarters_s < end_s)].max()),
            start_s,
            price,
        )
        for start_s, end_s, price in demand_periods(site, trace)
    ]
    return Bill(
        purchase_eur=float(np.maximum(energy_kwh, 0) @ trace.buy_eur_per_kwh),
        feed_in_eur=float(np.maximum(-energy_kwh, 0) @ trace.sell_eur_per_kwh),
        demand_eur=sum(
            max(peak_kw, stated_peak_kw(site, start_s)) * price for peak_kw, start_s, price in peaks
        ),
        peak_kw=max(peak_kw for peak_kw, _, _ in peaks),
    )


def quarter_means_kw(trace: PricedRows, power_kw: Floats) -> tuple[Ints, Floats]:
    """Each clock quarter-hour's start and mean power. A gap counts as no power."""
    rows = Table(trace.time_s, trace.duration_s, {"kw": power_kw})
    edges_s = np.arange(trace.time_s[0] // QUARTER_S * QUARTER_S, rows.end_s + QUARTER_S, QUARTER_S)
    ends_s = np.column_stack((trace.time_s, trace.time_s + trace.duration_s)).ravel()
    drawn_kws = np.concatenate(([0.0], np.cumsum(power_kw * trace.duration_s))).repeat(2)[1:-1]
    return edges_s[:-1], np.diff(np.interp(edges_s, ends_s, drawn_kws)) / QUARTER_S


def demand_periods(site: Site, trace: PricedRows) -> list[tuple[int, int, float]]:
    """The stretches that each have one billed peak, with its price in EUR/kW, pro rata.

    Under yearly billing the whole trace is one stretch, so that a study need not start at New Year.
    """
    start_s, end_s = int(trace.time_s[0]), int(trace.time_s[-1] + trace.duration_s[-1])
    price = site.tariff.demand_eur_per_kw_year
    if site.tariff.demand_period == "year":
        return [(start_s, end_s, price * calendar_years(start_s, end_s, site.zone))]
    periods = []
    while start_s < end_s:
        month_s, next_month_s = billing_period(start_s, site.zone, "month")
        until_s = min(next_month_s, end_s)
        periods.append((start_s, until_s, price / 12 * (until_s - start_s) / (next_month_s - month_s)))
        start_s = until_s
    return periods
