"""`peaks` and `grid_fee` for arrays, which have the equations. A test holds each function to its original."""

import numpy as np
from numpy.typing import ArrayLike

from gateway._core.arrays import Floats, Ints
from gateway._core.calendar import local_seconds
from gateway._site.tariff import Tariff
from gateway._tariff.customer import Customer
from gateway._tariff.grid_fee import LEAST_PEAK_KW, REACHED
from gateway._tariff.peaks import STEP_TOLERANCE_KW, PeakTerm, bands, weight_at


def interval_starts_s(site: Customer, term: PeakTerm, time_s: Ints) -> Ints:
    """The start of the term's interval that holds each time."""
    return np.asarray(time_s - local_seconds(time_s, site.zone) % term.interval_s)


def term_weights(site: Customer, term: PeakTerm, time_s: Ints) -> Floats:
    """What a kW counts as at each time: 0 outside the term's windows."""
    if not term.windows:
        return np.ones(len(time_s))
    starts_s, row = np.unique(interval_starts_s(site, term, time_s), return_inverse=True)
    return np.array([weight_at(site, term, start_s) for start_s in starts_s.tolist()])[row]


def term_costs_eur(term: PeakTerm, billed_kw: ArrayLike) -> Floats:
    """A whole period's price at each billed peak. Raise that to `least_billed_kw` first."""
    kw = np.asarray(billed_kw, dtype=np.float64)
    if term.steps:
        step = (
            np.searchsorted([step.from_kw for step in term.steps], kw + STEP_TOLERANCE_KW, side="right") - 1
        )
        return np.asarray(np.array([step.eur for step in term.steps])[np.maximum(step, 0)])
    return np.asarray(sum(price * (np.clip(kw, low, high) - low) for low, high, price in bands(term)))


def grid_fees_eur(
    tariff: Tariff, yearly_kwh: ArrayLike, peak_kw: ArrayLike, high_load_kw: ArrayLike = 0.0
) -> Floats:
    """The year's grid fee as paid; 0 without [tariff.full_load_hours]. The arguments broadcast."""
    kwh, kw, window_kw = np.broadcast_arrays(yearly_kwh, peak_kw, high_load_kw)
    if (tiers := tariff.full_load_hours) is None:
        return np.zeros(kw.shape)
    hours = kwh / np.maximum(kw, LEAST_PEAK_KW)

    def fee_eur(is_above: ArrayLike, billed_kw: Floats) -> Floats:
        above, below = (
            t.eur_per_kw_year * billed_kw + t.eur_per_kwh * kwh for t in (tiers.above, tiers.below)
        )
        return np.asarray(np.where(is_above, above, below), dtype=np.float64)

    is_above = hours >= REACHED * tiers.threshold_h
    paid_eur = published_eur = fee_eur(is_above, kw)
    if atypical := tariff.atypical_use:
        at_upper = is_above | atypical.upper_tier
        reduced_eur = np.maximum(fee_eur(at_upper, window_kw), atypical.floor_share * fee_eur(at_upper, kw))
        needed_kw = np.maximum(atypical.least_reduction_kw, atypical.least_reduction_share * kw)
        saves_enough = published_eur - reduced_eur >= atypical.least_saving_eur
        paid_eur = np.where((kw - window_kw >= REACHED * needed_kw) & saves_enough, reduced_eur, paid_eur)
    if intensive := tariff.intensive_use:
        for least_h, share in intensive.fee_shares:
            reduced_eur = np.maximum(share * published_eur, intensive.least_fee_eur_per_year)
            qualifies = (kwh > intensive.above_kwh) & (hours >= REACHED * least_h)
            paid_eur = np.where(qualifies, np.minimum(reduced_eur, paid_eur), paid_eur)
    return paid_eur
