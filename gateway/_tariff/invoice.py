"""The one bill: days of usage in, priced lines out. The store, the status and every study use it."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import groupby
from typing import Literal

from msgspec import Struct

from gateway._core.time import calendar_years, quarter_start
from gateway._tariff.customer import Customer
from gateway._tariff.grid_fee import full_load_hours, grid_fee
from gateway._tariff.peaks import (
    MeasuredPeak,
    PeakTerm,
    TermKind,
    billed_stretches,
    calendar_stretches,
    least_billed_kw,
    measured_kw,
    peak_terms,
    term_cost_eur,
)
from gateway._tariff.usage import DayUsage

Item = Literal[
    "purchase", "grid_fee_energy", "feed_in", "demand", "grid_fee_capacity", "atypical_use", "intensive_use",
    "standing",
]  # fmt: skip
PURCHASE_ITEMS: tuple[Item, ...] = ("purchase", "grid_fee_energy")
DEMAND_ITEMS: tuple[Item, ...] = ("demand", "grid_fee_capacity", "atypical_use", "intensive_use")


class BillLine(Struct, frozen=True):
    item: Item
    label: str
    from_s: int
    until_s: int
    quantity: float
    unit: Literal["kWh", "kW", "h", "months"]
    eur: float  # Income is negative.


class Bill(Struct, frozen=True, kw_only=True):
    """The lines add up to `total_eur`."""

    purchase_eur: float  # With the grid fee's price per kWh.
    feed_in_eur: float
    demand_eur: float  # All peak charges, and the rest of the grid fee.
    peak_kw: float  # The highest quarter-hour measured.
    standing_eur: float = 0.0
    import_kwh: float = 0.0
    export_kwh: float = 0.0
    full_load_hours: float | None = None  # Hours of use: import, scaled to a year, over the peak.
    monthly_peaks_kw: tuple[float, ...] = ()
    lines: tuple[BillLine, ...] = ()

    @property
    def total_eur(self) -> float:
        return self.purchase_eur - self.feed_in_eur + self.demand_eur + self.standing_eur


def price_usage(
    site: Customer, days: Sequence[DayUsage], from_s: int, until_s: int, earlier: Sequence[DayUsage] = ()
) -> Bill:
    """The bill for [from, until), whose every day is in `days`. A ratchet also looks back on `earlier`."""
    zone = site.zone
    import_kwh = sum(day.energy.import_kwh for day in days)
    export_kwh = sum(day.energy.export_kwh for day in days)
    purchase_eur = sum(day.energy.purchase_eur for day in days)
    feed_in_eur = sum(day.energy.feed_in_eur for day in days)
    lines = [
        BillLine("purchase", "Energy bought", from_s, until_s, import_kwh, "kWh", purchase_eur),
        BillLine("feed_in", "Energy sold", from_s, until_s, export_kwh, "kWh", -feed_in_eur),
    ]
    peak_kw = max(day.peak_kw for day in days)
    fee_peaks_kw: dict[TermKind, float] = {}
    for index, term in enumerate(peak_terms(site)):
        term_lines = list(_term_lines(site, term, index, days, earlier, (from_s, until_s)))
        if term.kind in ("demand", "listed"):
            lines += term_lines
        else:
            fee_peaks_kw[term.kind] = max((line.quantity for line in term_lines), default=0.0)
    if site.tariff.full_load_hours:
        lines += _grid_fee_lines(site, import_kwh, fee_peaks_kw, from_s, until_s)
    if price := site.tariff.standing_eur_per_month:
        lines += [
            BillLine("standing", "Standing charge", start_s, end_s, months, "months", months * price)
            for start_s, end_s, months in calendar_stretches(from_s, until_s, zone, "month")
        ]
    yearly_kwh = import_kwh / calendar_years(from_s, until_s, zone)
    return Bill(
        purchase_eur=sum(line.eur for line in lines if line.item in PURCHASE_ITEMS),
        feed_in_eur=feed_in_eur,
        demand_eur=sum((line.eur for line in lines if line.item in DEMAND_ITEMS), 0.0),
        standing_eur=sum((line.eur for line in lines if line.item == "standing"), 0.0),
        peak_kw=peak_kw,
        import_kwh=import_kwh,
        export_kwh=export_kwh,
        full_load_hours=full_load_hours(yearly_kwh, fee_peaks_kw.get("annual", peak_kw)) if peak_kw else None,
        monthly_peaks_kw=tuple(max(day.peak_kw for day in month) for month in _by_month(site, days)),
        lines=tuple(lines),
    )


def monthly_measured(
    site: Customer, term: PeakTerm, index: int, days: Sequence[DayUsage]
) -> list[MeasuredPeak]:
    """Each month's measured kW of the term at `index` in `peak_terms`."""
    return [
        MeasuredPeak(month[0].time_s, measured_kw(term, daily_highs_kw(month, index)))
        for month in _by_month(site, days)
    ]


def daily_highs_kw(days: Sequence[DayUsage], index: int) -> list[float]:
    return [high_kw for day in days if (high_kw := day.highs_kw[index]) is not None]


def _by_month(site: Customer, days: Sequence[DayUsage]) -> Iterator[list[DayUsage]]:
    zone = site.zone
    return (
        list(month) for _, month in groupby(days, lambda day: datetime.fromtimestamp(day.time_s, zone).month)
    )


def _term_lines(
    site: Customer,
    term: PeakTerm,
    index: int,
    days: Sequence[DayUsage],
    earlier: Sequence[DayUsage],
    range_s: tuple[int, int],
) -> Iterator[BillLine]:
    """A line for each billing period. One in which the term's windows never hold costs nothing."""
    past = monthly_measured(site, term, index, [*earlier, *days]) if term.ratchet else []
    for from_s, until_s, share in billed_stretches(site, term, *range_s):
        first_s = quarter_start(from_s)
        if highs_kw := daily_highs_kw([day for day in days if first_s <= day.time_s < until_s], index):
            billed_kw = max(measured_kw(term, highs_kw), least_billed_kw(site, term, from_s, past))
            eur = share * term_cost_eur(term, billed_kw)
            yield BillLine("demand", term.label, from_s, until_s, billed_kw, "kW", eur)


def _grid_fee_lines(
    site: Customer, import_kwh: float, peaks_kw: dict[TermKind, float], from_s: int, until_s: int
) -> Iterator[BillLine]:
    """Part of a year pays its share of the fee for a whole year like it."""
    tariff, years = site.tariff, calendar_years(from_s, until_s, site.zone)
    assert tariff.full_load_hours is not None
    peak_kw, high_load_kw = peaks_kw["annual"], peaks_kw.get("high_load", 0.0)
    fee = grid_fee(tariff, import_kwh / years, peak_kw, high_load_kw)
    side = "from" if fee.tier is tariff.full_load_hours.above else "under"
    label = f"Grid fee, {side} {tariff.full_load_hours.threshold_h:,.0f} h"
    energy_eur, capacity_eur = fee.tier.eur_per_kwh * import_kwh, fee.tier.eur_per_kw_year * peak_kw * years
    yield BillLine("grid_fee_energy", f"{label}: energy", from_s, until_s, import_kwh, "kWh", energy_eur)
    yield BillLine("grid_fee_capacity", f"{label}: peak", from_s, until_s, peak_kw, "kW", capacity_eur)
    eur = (fee.paid_eur - fee.published_eur) * years
    if fee.reduction == "atypical_use":
        yield BillLine(fee.reduction, "Reduction for atypical use", from_s, until_s, high_load_kw, "kW", eur)
    elif fee.reduction == "intensive_use":
        yield BillLine(fee.reduction, "Reduction for intensive use", from_s, until_s, fee.hours, "h", eur)
