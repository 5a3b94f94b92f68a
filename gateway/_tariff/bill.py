"""The bill for a series of grid power: it is metered day by day, and `invoice` prices that."""

from typing import Protocol

import numpy as np

from gateway._core.arrays import Floats, Ints
from gateway._core.table import Table
from gateway._core.time import HOUR_S, QUARTER_S, quarter_start
from gateway._site.site import Site
from gateway._tariff.invoice import Bill as Bill
from gateway._tariff.invoice import price_usage
from gateway._tariff.rates import most_export_kw
from gateway._tariff.usage import DayUsage, EnergyUse, local_days, meter_day


class TimedRows(Protocol):
    @property
    def time_s(self) -> Ints: ...
    @property
    def duration_s(self) -> Ints: ...


class PricedRows(TimedRows, Protocol):
    """Rows of time with their energy prices, such as a replay's trace."""

    @property
    def buy_eur_per_kwh(self) -> Floats: ...
    @property
    def sell_eur_per_kwh(self) -> Floats: ...


def price_grid(site: Site, trace: PricedRows, grid_kw: Floats) -> Bill:
    """The bill for `grid_kw` in the trace's rows."""
    from_s, until_s = int(trace.time_s[0]), int(trace.time_s[-1] + trace.duration_s[-1])
    return price_usage(site, meter_days(site, trace, grid_kw), from_s, until_s)


def meter_days(site: Site, trace: PricedRows, grid_kw: Floats) -> list[DayUsage]:
    # An import register only counts up, so export in the same quarter-hour earns no credit.
    import_kw = np.maximum(grid_kw, 0)
    export_kw = np.clip(-grid_kw, 0, most_export_kw(site, trace.sell_eur_per_kwh))
    flows = (import_kw, export_kw, import_kw * trace.buy_eur_per_kwh, export_kw * trace.sell_eur_per_kwh)
    means = np.array(
        [quarter_means_kw(trace, flow)[1] for flow in flows]
    )  # [EnergyUse's field, quarter-hour]
    first_s, days = quarter_start(int(trace.time_s[0])), []
    for start_s, end_s in local_days(first_s, first_s + QUARTER_S * means.shape[1], site.zone):
        day = means[:, (start_s - first_s) // QUARTER_S : (end_s - first_s) // QUARTER_S]
        energy = EnergyUse(*(day.sum(axis=1) * QUARTER_S / HOUR_S).tolist())
        days.append(meter_day(site, start_s, day[0].tolist(), energy))
    return days


def quarter_means_kw(trace: TimedRows, power_kw: Floats) -> tuple[Ints, Floats]:
    """Each clock quarter-hour's start and mean power. A gap counts as no power."""
    rows = Table(trace.time_s, trace.duration_s, {"kw": power_kw})
    edges_s = np.arange(trace.time_s[0] // QUARTER_S * QUARTER_S, rows.end_s + QUARTER_S, QUARTER_S)
    ends_s = np.column_stack((trace.time_s, trace.time_s + trace.duration_s)).ravel()
    drawn_kws = np.concatenate(([0.0], np.cumsum(power_kw * trace.duration_s))).repeat(2)[1:-1]
    return edges_s[:-1], np.diff(np.interp(edges_s, ends_s, drawn_kws)) / QUARTER_S
