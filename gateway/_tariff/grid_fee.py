"""The German grid fee for a year. `peak_arrays` has the same for arrays.

With E the year's import, P its highest quarter-hour and Pw the highest in the high-load windows:

    full-load hours  T = E / P, which picks the tier's price per kW (LP) and per kWh (AP)
    published fee    F = LP × P + AP × E
    atypical use     max(LP × Pw + AP × E, 0.2 × F), if P − Pw and the saving pass their thresholds
    intensive use    max(share(T) × F, the notional line's cost), if E is over 10 GWh

The site pays the lowest that it qualifies for.
"""

from typing import Literal, NamedTuple

from gateway._site.tariff import AtypicalUse, FullLoadHours, IntensiveUse, Tariff, Tier

Reduction = Literal["atypical_use", "intensive_use"]
LEAST_PEAK_KW = 1e-9  # Keeps the hours finite for a site that drew nothing.
# A site that is exactly on a threshold has reached it, even if rounding left it just under.
REACHED = 1 - 1e-12


class GridFee(NamedTuple):
    hours: float
    tier: Tier
    published_eur: float
    paid_eur: float
    reduction: Reduction | None  # The rule that brought `paid_eur` under the published fee.


def full_load_hours(yearly_kwh: float, peak_kw: float) -> float:
    return yearly_kwh / max(peak_kw, LEAST_PEAK_KW)


def grid_fee(tariff: Tariff, yearly_kwh: float, peak_kw: float, high_load_kw: float = 0.0) -> GridFee:
    """For a tariff with [tariff.full_load_hours]."""
    tiers = tariff.full_load_hours
    assert tiers is not None
    hours = full_load_hours(yearly_kwh, peak_kw)
    tier = tiers.above if hours >= REACHED * tiers.threshold_h else tiers.below
    fee = GridFee(hours, tier, published := _fee_eur(tier, yearly_kwh, peak_kw), published, None)
    if tariff.atypical_use:
        paid_eur = _atypical_eur(tariff.atypical_use, tiers, fee, yearly_kwh, peak_kw, high_load_kw)
        if paid_eur < fee.paid_eur:
            fee = fee._replace(paid_eur=paid_eur, reduction="atypical_use")
    if (
        tariff.intensive_use
        and (paid_eur := _intensive_eur(tariff.intensive_use, fee, yearly_kwh)) < fee.paid_eur
    ):
        fee = fee._replace(paid_eur=paid_eur, reduction="intensive_use")
    return fee


def _fee_eur(tier: Tier, yearly_kwh: float, peak_kw: float) -> float:
    return tier.eur_per_kw_year * peak_kw + tier.eur_per_kwh * yearly_kwh


def _atypical_eur(
    rule: AtypicalUse,
    tiers: FullLoadHours,
    fee: GridFee,
    yearly_kwh: float,
    peak_kw: float,
    high_load_kw: float,
) -> float:
    tier = tiers.above if rule.upper_tier else fee.tier
    paid_eur = max(
        _fee_eur(tier, yearly_kwh, high_load_kw), rule.floor_share * _fee_eur(tier, yearly_kwh, peak_kw)
    )
    needed_kw = max(rule.least_reduction_kw, rule.least_reduction_share * peak_kw)
    qualifies = (
        peak_kw - high_load_kw >= REACHED * needed_kw
        and fee.published_eur - paid_eur >= rule.least_saving_eur
    )
    return paid_eur if qualifies else fee.published_eur


def _intensive_eur(rule: IntensiveUse, fee: GridFee, yearly_kwh: float) -> float:
    if yearly_kwh <= rule.above_kwh:
        return fee.published_eur
    share = min((share for hours, share in rule.fee_shares if fee.hours >= REACHED * hours), default=1.0)
    return max(share * fee.published_eur, rule.least_fee_eur_per_year)
