"""The clock quarter-hour's running mean, and the peak that it sets on the bill."""

from datetime import datetime, time

from msgspec import Struct

from gateway._core.time import QUARTER_S, billing_period, quarter_start
from gateway._site.site import Site


class Demand(Struct, frozen=True):
    """What the demand meter has counted."""

    quarter_s: int = 0  # Start of the running quarter-hour.
    drawn_kws: float = 0.0  # Import in it so far.
    net_kws: float = 0.0  # Import less export in it so far.
    peak_kw: float = 0.0  # Highest finished quarter-hour of the billing period.
    period_end_s: int = 0
    counted_s: float = 0.0  # How much of the running quarter-hour was measured.


def roll_demand(site: Site, demand: Demand, time_s: float) -> Demand:
    """Close the running quarter-hour, and the billing period, if `time_s` lies outside it."""
    quarter_s = quarter_start(time_s)
    if quarter_s == demand.quarter_s:
        return demand
    # A clock that steps back keeps the peak: forgetting it would spend the battery on one already paid for.
    if time_s < demand.period_end_s:
        peak_kw = max(demand.peak_kw, demand.net_kws / QUARTER_S)
        return Demand(quarter_s, 0.0, 0.0, peak_kw, demand.period_end_s)
    period_end_s = billing_period(time_s, site.zone, site.tariff.demand_period)[1]
    return Demand(quarter_s, 0.0, 0.0, stated_peak_kw(site, time_s), period_end_s)


def count_demand(site: Site, demand: Demand, start_s: float, duration_s: float, grid_kw: float) -> Demand:
    """Count `grid_kw` held over [start, start + duration), which may cross quarter-hours."""
    end_s = start_s + duration_s
    while True:
        demand = roll_demand(site, demand, start_s)
        until_s = min(end_s, demand.quarter_s + QUARTER_S)
        kws = grid_kw * (until_s - start_s)
        demand = Demand(
            demand.quarter_s,
            demand.drawn_kws + kws if kws > 0 else demand.drawn_kws,
            demand.net_kws + kws,
            demand.peak_kw,
            demand.period_end_s,
            demand.counted_s + until_s - start_s,
        )
        if until_s >= end_s:
            return demand
        start_s = until_s


def stated_peak_kw(site: Site, time_s: float) -> float:
    """The peak that the site file says was billed in the period of `time_s`, before the gateway counted."""
    tariff = site.tariff
    if tariff.billed_peak_date is None:
        return 0.0
    start_s, end_s = billing_period(time_s, site.zone, tariff.demand_period)
    billed_s = datetime.combine(tariff.billed_peak_date, time(12), site.zone).timestamp()
    return tariff.billed_peak_kw if start_s <= billed_s < end_s else 0.0
