"""What the planner asks of a tariff's peak terms: which count this month, and what a kW of each costs."""

from collections.abc import Sequence
from math import inf

import numpy as np

from gateway._core.arrays import Floats
from gateway._site.site import Site
from gateway._tariff.demand import TermCount, committed_kw
from gateway._tariff.grid_fee import grid_fee
from gateway._tariff.peak_arrays import grid_fees_eur, term_costs_eur
from gateway._tariff.peaks import STEP_TOLERANCE_KW, PeakTerm, bands, peak_terms

_STEP_SHARE = 0.99  # A step's price falls due whole, so its bound is kept at this distance.


def is_in_season(term: PeakTerm, month: int) -> bool:
    """False in a month for which a monthly term has no window."""
    if term.period == "year" or not term.windows:
        return True
    return any(
        month in window.months or any(day.month == month for day in window.also_dates)
        for window in term.windows
    )


def eur_per_kw(site: Site, term: PeakTerm) -> float:
    """One price for a kW in one period, to weigh it against energy. Where it varies, this is the highest."""
    if term.kind in ("annual", "high_load") and (tiers := site.tariff.full_load_hours):
        return max(tiers.below.eur_per_kw_year, tiers.above.eur_per_kw_year)
    rises = zip(term.steps, term.steps[1:], strict=False)
    slopes = [(high.eur - low.eur) / (high.from_kw - low.from_kw) for low, high in rises]
    return max([0.0, *slopes, *(price for _, _, price in bands(term))])


def peak_costs_eur(
    site: Site, terms: Sequence[PeakTerm], billed_kw: Sequence[Floats], yearly_kwh: float
) -> Floats:
    """What one period of these terms costs at the billed peaks, which broadcast. It includes the grid fee."""
    costs_eur = sum(term_costs_eur(term, kw) for term, kw in zip(terms, billed_kw, strict=True))
    by_kind = {term.kind: kw for term, kw in zip(terms, billed_kw, strict=True)}
    if "annual" in by_kind:
        costs_eur += grid_fees_eur(site.tariff, yearly_kwh, by_kind["annual"], by_kind.get("high_load", 0.0))
    return np.asarray(costs_eur)


def grid_fee_eur_per_kwh(site: Site, yearly_kwh: float, peaks_kw: Sequence[float]) -> float:
    """What the grid fee adds to a kWh bought, in the tier that each term's expected peak leads to."""
    by_kind = {term.kind: kw for term, kw in zip(peak_terms(site), peaks_kw, strict=False)}
    if "annual" not in by_kind:
        return 0.0
    fee = grid_fee(site.tariff, yearly_kwh, by_kind["annual"], by_kind.get("high_load", 0.0))
    return fee.tier.eur_per_kwh * (
        fee.paid_eur / fee.published_eur if fee.reduction == "intensive_use" else 1
    )


def meter_limit_kw(limit_kw: Floats | np.floating, weight: Floats) -> Floats:
    """A term's limit as the meter sees it: infinity where a kW counts for nothing."""
    return np.where(weight > 0, limit_kw / np.maximum(weight, 1e-9), np.inf)


def free_limit_kw(site: Site, term: PeakTerm, count: TermCount, limit_kw: float = 0.0) -> float:
    """The highest limit that costs no more than `limit_kw`, if every day from now on reaches it.

    Let M be the highest billed kW that costs the same. Days at x share the mean with the j highest so far:

        x = min over j < top of  (top × M − sum of those j) / (top − j)
    """
    highs_kw = sorted(count.all_highs_kw, reverse=True)[: term.top]
    reached_kw = (
        sum(max(kw, limit_kw) for kw in highs_kw) + limit_kw * (term.top - len(highs_kw))
    ) / term.top
    total_kw = term.top * _same_price_until_kw(term, max(reached_kw, committed_kw(site, term, count)))
    shared = range(min(term.top, len(highs_kw) + 1))
    return max(limit_kw, min((total_kw - sum(highs_kw[:j])) / (term.top - j) for j in shared))


def _same_price_until_kw(term: PeakTerm, billed_kw: float) -> float:
    if term.steps:
        bounds_kw = (step.from_kw for step in term.steps if step.from_kw > billed_kw + STEP_TOLERANCE_KW)
        return max(billed_kw, _STEP_SHARE * next(bounds_kw, inf))
    priced = (
        max(billed_kw, low_kw) for low_kw, high_kw, price in bands(term) if price and billed_kw < high_kw
    )
    # The grid fee's terms have no price of their own, and no kW of theirs is free.
    return next(priced, inf if term.kind == "listed" else billed_kw)
