"""The demand meter as the controller keeps it: the running quarter-hour, and each peak term so far."""

from datetime import datetime
from heapq import nlargest

from msgspec import Struct
from msgspec.structs import replace

from gateway._core.time import DAY_S, HOUR_S, QUARTER_S, billing_period, quarter_start
from gateway._tariff.customer import Customer
from gateway._tariff.peaks import (
    MeasuredPeak,
    PeakTerm,
    interval_start,
    least_billed_kw,
    measured_kw,
    noon_s,
    peak_terms,
    weight_at,
)


class TermCount(Struct, frozen=True, kw_only=True):
    """One peak term in its billing period. Highs are weighted means of finished intervals."""

    meter_id: int
    period_end_s: int
    start_s: int  # Of the running interval.
    drawn_kws: float = 0.0  # Import in the running interval, and
    counted_s: float = 0.0  # how much of it was measured.
    day: int  # The local date's ordinal.
    today_kw: float | None = None  # None: no interval has counted today.
    highs_kw: tuple[float, ...] = ()  # Of the `top` highest earlier days, highest first.
    past: tuple[MeasuredPeak, ...] = ()  # Earlier periods, if the term has a ratchet.

    @property
    def all_highs_kw(self) -> tuple[float, ...]:
        return self.highs_kw if self.today_kw is None else (*self.highs_kw, self.today_kw)


class YearCount(Struct, frozen=True):
    """The calendar year's finished quarter-hours, for its full-load hours."""

    end_s: int = 0
    import_kwh: float = 0.0
    counted_s: float = 0.0


class Demand(Struct, frozen=True):
    """What the demand meter has counted. Like an import register, it gives export no credit."""

    quarter_s: int = 0  # Start of the running quarter-hour.
    drawn_kws: float = 0.0  # Import in it so far.
    net_kws: float = 0.0  # Import less export in it so far.
    peak_kw: float = 0.0  # Highest finished quarter-hour of the `demand_period`, priced or not.
    period_end_s: int = 0
    counted_s: float = 0.0  # How much of the running quarter-hour was measured.
    terms: tuple[TermCount, ...] = ()  # Without the running quarter-hour: read them with `term_count`.
    year: YearCount = YearCount()


def roll_demand(site: Customer, demand: Demand, time_s: float) -> Demand:
    """Close the running quarter-hour, and each interval, day and period that `time_s` lies outside of."""
    quarter_s = quarter_start(time_s)
    if quarter_s == demand.quarter_s:
        return demand
    # A clock that steps back keeps the peaks: without them the battery is spent on what is already paid.
    peak_kw, period_end_s = max(demand.peak_kw, demand.drawn_kws / QUARTER_S), demand.period_end_s
    if time_s >= period_end_s:
        peak_kw = stated_peak_kw(site, time_s)
        period_end_s = billing_period(time_s, site.zone, site.tariff.demand_period)[1]
    year = demand.year
    if time_s < year.end_s:
        year = YearCount(
            year.end_s, year.import_kwh + demand.drawn_kws / HOUR_S, year.counted_s + demand.counted_s
        )
    else:
        year = YearCount(billing_period(time_s, site.zone, "year")[1])
    terms = tuple(_rolled(site, term, term_count(site, term, demand), time_s) for term in peak_terms(site))
    return Demand(quarter_s, 0.0, 0.0, peak_kw, period_end_s, 0.0, terms, year)


def count_demand(site: Customer, demand: Demand, start_s: float, duration_s: float, grid_kw: float) -> Demand:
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
            demand.terms,
            demand.year,
        )
        if until_s >= end_s:
            return demand
        start_s = until_s


def term_count(site: Customer, term: PeakTerm, demand: Demand) -> TermCount:
    """A term's count up to now. Its running interval includes the running quarter-hour."""
    count = next((count for count in demand.terms if count.meter_id == term.meter_id), None)
    count = count or blank_count(site, term, demand.quarter_s)
    # A peak that `Demand` was told of, by an invoice or an older release, has no day to it.
    if term.kind in ("demand", "annual") and count.period_end_s == demand.period_end_s:
        count = replace(count, highs_kw=(max((demand.peak_kw, *count.highs_kw)),))
    return replace(
        count, drawn_kws=count.drawn_kws + demand.drawn_kws, counted_s=count.counted_s + demand.counted_s
    )


def blank_count(site: Customer, term: PeakTerm, time_s: float) -> TermCount:
    zone = site.zone
    return TermCount(
        meter_id=term.meter_id,
        period_end_s=billing_period(time_s, zone, term.period)[1],
        start_s=interval_start(time_s, term.interval_s, zone),
        day=datetime.fromtimestamp(time_s, zone).toordinal(),
    )


def committed_kw(site: Customer, term: PeakTerm, count: TermCount) -> float:
    """The kW that the period will bill even if nothing more is drawn."""
    least_kw = least_billed_kw(site, term, count.period_end_s - 1, count.past)
    return max(sum(nlargest(term.top, count.all_highs_kw)) / term.top, least_kw)


def free_high_kw(site: Customer, term: PeakTerm, count: TermCount) -> float:
    """How high today's high may go before `committed_kw` rises. Divide by the weight for the meter's kW.

    Today shares the mean with the `top` − 1 highest other days:  free = top × committed − their sum.
    """
    return term.top * committed_kw(site, term, count) - sum(count.highs_kw[: term.top - 1])


def _rolled(site: Customer, term: PeakTerm, count: TermCount, time_s: float) -> TermCount:
    zone = site.zone
    start_s = interval_start(time_s, term.interval_s, zone)
    if start_s == count.start_s:
        return count
    today_kw, highs_kw = count.today_kw, count.highs_kw
    if count.counted_s and (weight := weight_at(site, term, count.start_s)):
        today_kw = max(today_kw or 0.0, weight * count.drawn_kws / term.interval_s)
    day = max(datetime.fromtimestamp(time_s, zone).toordinal(), count.day)
    if day > count.day and today_kw is not None:
        highs_kw = tuple(nlargest(term.top, [*highs_kw, today_kw]))
        today_kw = None
    if time_s < count.period_end_s:
        return replace(
            count,
            start_s=start_s,
            drawn_kws=0.0,
            counted_s=0.0,
            day=day,
            today_kw=today_kw,
            highs_kw=highs_kw,
        )
    past: tuple[MeasuredPeak, ...] = ()
    if term.ratchet:
        oldest_s = time_s - (term.ratchet.lookback_months + 1) * 31 * DAY_S
        closed = MeasuredPeak(count.period_end_s - 1, measured_kw(term, highs_kw))
        past = tuple(peak for peak in (*count.past, closed) if peak.time_s >= oldest_s)
    return replace(blank_count(site, term, time_s), past=past)


def stated_peak_kw(site: Customer, time_s: float) -> float:
    """The peak that the site file says was billed in the period of `time_s`, before the gateway counted."""
    tariff = site.tariff
    if tariff.billed_peak_date is None:
        return 0.0
    start_s, end_s = billing_period(time_s, site.zone, tariff.demand_period)
    return tariff.billed_peak_kw if start_s <= noon_s(tariff.billed_peak_date, site.zone) < end_s else 0.0
