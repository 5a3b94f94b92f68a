"""Every peak that a tariff meters, in one form, and what each costs. `peak_arrays` has the same for arrays.

For one term and one billing period:

    high of a day = max over the day's clock intervals of weight(interval's start) × mean import
    measured kW   = mean of the `top` highest days' highs
    billed kW     = max(measured kW, floor, a stated peak, ratchet share × highest earlier measured kW)
    cost          = price(billed kW) × the share of the period that is covered
"""

import zlib
from collections.abc import Iterable, Sequence
from datetime import date, datetime, time
from functools import lru_cache
from heapq import nlargest
from math import inf
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

import msgspec
from msgspec.structs import asdict

from gateway._core.time import billing_period, calendar_years
from gateway._site.tariff import PeakCharge, StatedPeak, Tariff
from gateway._tariff.customer import Customer

# demand:    `demand_eur_per_kw_year`, as a price for each `demand_period`.
# listed:    one of [[tariff.peaks]].
# annual:    the year's highest quarter-hour, and
# high_load: the highest in the windows of atypical use. These two cost nothing alone: `grid_fee` prices them.
TermKind = Literal["demand", "listed", "annual", "high_load"]
# A mean that is on a step's bound takes the higher step, even if rounding left it just under.
STEP_TOLERANCE_KW = 1e-9


class PeakTerm(PeakCharge, frozen=True, kw_only=True):
    kind: TermKind
    label: str  # For a bill's line.
    meter_id: int  # It stands for what is measured, so a count outlives a change of price but not of windows.

    @property
    def interval_s(self) -> int:
        return 60 * self.interval_min


class MeasuredPeak(NamedTuple):
    """A term's measured kW in an earlier period, for its ratchet."""

    time_s: float  # Any time in that period.
    kw: float


class BilledStretch(NamedTuple):
    """A stretch of time that has one billed peak."""

    from_s: int
    until_s: int
    share: float  # Of the price for a whole period.


def peak_terms(site: Customer) -> tuple[PeakTerm, ...]:
    """Every peak that bears on the bill. With none, shaving earns nothing."""
    return _terms_of(site.tariff)


def has_only_demand_charge(site: Customer) -> bool:
    """True unless some peak other than that of `demand_eur_per_kw_year` bears on the bill."""
    return not site.tariff.peaks and site.tariff.full_load_hours is None


@lru_cache(maxsize=16)
def _terms_of(tariff: Tariff) -> tuple[PeakTerm, ...]:
    day = tariff.billed_peak_date
    stated = (StatedPeak(day=day, kw=tariff.billed_peak_kw),) if day else ()
    terms = []
    if price := tariff.demand_eur_per_kw_year / (12 if tariff.demand_period == "month" else 1):
        charge = PeakCharge(period=tariff.demand_period, eur_per_kw=price, billed=stated)
        terms.append(_term("demand", "Demand charge", charge))
    for number, charge in enumerate(tariff.peaks, 1):
        terms.append(_term("listed", charge.name or f"Peak charge {number}", charge))
    if tariff.full_load_hours:
        terms.append(_term("annual", "Yearly peak", PeakCharge(period="year", eur_per_kw=0.0, billed=stated)))
    if atypical := tariff.atypical_use:
        charge = PeakCharge(period="year", eur_per_kw=0.0, windows=atypical.windows, billed=atypical.billed)
        terms.append(_term("high_load", "Peak in the high-load windows", charge))
    return tuple(terms)


def _term(kind: TermKind, label: str, charge: PeakCharge) -> PeakTerm:
    meter = (charge.period, charge.interval_min, charge.top, charge.windows, charge.ratchet is None)
    return PeakTerm(**asdict(charge), kind=kind, label=label, meter_id=zlib.crc32(msgspec.json.encode(meter)))


def interval_start(time_s: float, interval_s: int, zone: ZoneInfo) -> int:
    """The start of the local clock interval that holds `time_s`. Some zones are half an hour off UTC."""
    offset = datetime.fromtimestamp(time_s, zone).utcoffset()
    return int(time_s) - (int(time_s) + (int(offset.total_seconds()) if offset else 0)) % interval_s


def weight_at(site: Customer, term: PeakTerm, time_s: float) -> float:
    """What a kW counts as in the interval that holds `time_s`: 0 outside the term's windows, as a rule 1."""
    if not term.windows:
        return 1.0
    zone, calendar = site.zone, site.holiday_calendar
    local = datetime.fromtimestamp(interval_start(time_s, term.interval_s, zone), zone)
    return next((window.weight for window in term.windows if window.holds(local, calendar)), 0.0)


def measured_kw(term: PeakTerm, highs_kw: Iterable[float]) -> float:
    """The mean of the highest days; of all of them while there are fewer than `top`."""
    top_kw = nlargest(term.top, highs_kw)
    return sum(top_kw) / len(top_kw) if top_kw else 0.0


def least_billed_kw(
    site: Customer, term: PeakTerm, time_s: float, past: Iterable[MeasuredPeak] = ()
) -> float:
    """What the period of `time_s` bills whatever is drawn in it: floor, stated peak and ratchet."""
    zone = site.zone
    start_s, end_s = billing_period(time_s, zone, term.period)
    stated = [MeasuredPeak(noon_s(peak.day, zone), peak.kw) for peak in term.billed]
    least_kw = max([term.floor_kw, *(peak.kw for peak in stated if start_s <= peak.time_s < end_s)])
    if ratchet := term.ratchet:
        now = datetime.fromtimestamp(time_s, zone)
        for peak in (*stated, *past):
            then = datetime.fromtimestamp(peak.time_s, zone)
            months_ago = 12 * (now.year - then.year) + now.month - then.month
            if 0 < months_ago <= ratchet.lookback_months and then.month in ratchet.months:
                least_kw = max(least_kw, ratchet.share * peak.kw)
    return least_kw


def term_cost_eur(term: PeakTerm, billed_kw: float) -> float:
    """The price of a whole period."""
    if term.steps:
        reached = [step for step in term.steps if billed_kw + STEP_TOLERANCE_KW >= step.from_kw]
        return (reached or term.steps[:1])[-1].eur
    return sum(
        price * max(min(billed_kw, until_kw) - from_kw, 0.0) for from_kw, until_kw, price in bands(term)
    )


def bands(term: PeakTerm) -> Sequence[tuple[float, float, float]]:
    """A linear or block price as (from kW, until kW, EUR for each kW between). Steps have none."""
    if term.eur_per_kw is not None:
        return [(0.0, inf, term.eur_per_kw)]
    ends_kw = [*(block.from_kw for block in term.blocks[1:]), inf]
    return [(block.from_kw, end, block.eur_per_kw) for block, end in zip(term.blocks, ends_kw, strict=False)]


def billed_stretches(site: Customer, term: PeakTerm, from_s: int, until_s: int) -> list[BilledStretch]:
    """[from, until) cut into the term's billing periods. An interval that it touches counts whole.

    The yearly demand charge and the grid fee take it as one period even across New Year, so that a study
    need not start in January.
    """
    zone = site.zone
    if term.period == "year" and term.kind != "listed":
        return [BilledStretch(from_s, until_s, calendar_years(from_s, until_s, zone))]
    first_s = interval_start(from_s, term.interval_s, zone)
    last_s = interval_start(until_s - 1, term.interval_s, zone) + term.interval_s
    return [
        BilledStretch(max(start_s, from_s), min(end_s, until_s), share)
        for start_s, end_s, share in calendar_stretches(first_s, last_s, zone, term.period)
    ]


def calendar_stretches(
    from_s: int, until_s: int, zone: ZoneInfo, period: Literal["year", "month"]
) -> list[BilledStretch]:
    """A whole period has a share of 1 whatever its length; part of one has its share of the time."""
    stretches = []
    while from_s < until_s:
        start_s, end_s = billing_period(from_s, zone, period)
        covered_until_s = min(end_s, until_s)
        stretches.append(
            BilledStretch(from_s, covered_until_s, (covered_until_s - from_s) / (end_s - start_s))
        )
        from_s = end_s
    return stretches


def noon_s(day: date, zone: ZoneInfo) -> float:
    return datetime.combine(day, time(12), zone).timestamp()
