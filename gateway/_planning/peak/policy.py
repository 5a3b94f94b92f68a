"""Choose each peak term's limit, and the margins, for what is left of the billing periods."""

from datetime import datetime
from functools import lru_cache
from math import inf
from typing import NamedTuple

import numpy as np

from gateway._core.arrays import Floats
from gateway._planning.peak.backtest_results import BacktestResults, PeakPolicy
from gateway._planning.peak.charges import free_limit_kw, is_in_season, peak_costs_eur
from gateway._planning.peak.expected_cost import WeekOutcomes, expected_yearly_kwh, remaining_costs
from gateway._site.site import Site
from gateway._tariff.demand import Demand, TermCount, term_count
from gateway._tariff.peaks import peak_terms

# A peak is paid once, however often it recurs, so a single exceedance costs a share of a kW's price.
# The shares span a site where most exceedances repeat an earlier one, to one where each is a new record.
EXCEEDANCE_PENALTIES = (0.01, 0.05, 0.3)
_UNTRIED_MARGIN_SOC = 0.04  # With no backtest: the lower middle of the margins that a backtest tries.

# What a margin is worth if a week harder than any tried comes, as a share of what the worst limit would add
# to the charges: it may save the limit one time in three, and a lost limit costs about a third of that.
_INSURANCE_SHARE = 1 / 9
_ANY_PEAK_KW = 1e9  # Stands for the infinite limit of a price's last step, which cannot be priced.


class _Ladder(NamedTuple):
    """The policy that protects nothing, then those for one set of terms."""

    policies: list[PeakPolicy]
    limits_kw: Floats  # policies x the terms of the set.
    outcomes: WeekOutcomes


def choose_policy(site: Site, results: BacktestResults | None, now_s: float, demand: Demand) -> PeakPolicy:
    """The backtested policy of least expected cost, unless the site file fixes it. `demand` is as of `now_s`.

    With no backtest the limits start at what is billed anyway, and the LP raises them as the forecast needs.
    No limit is ever under that.
    """
    planning, terms = site.planning, peak_terms(site)
    month = datetime.fromtimestamp(now_s, site.zone).month
    counts = {k: term_count(site, term, demand) for k, term in enumerate(terms) if is_in_season(term, month)}
    fixed_kw = planning.import_limit_kw
    if not counts and fixed_kw is None:
        policy = PeakPolicy.of([inf] * max(len(terms), 1))
    elif results is None or fixed_kw is not None or planning.method == "point":
        margin_kwh = 0.0 if planning.method == "point" else _UNTRIED_MARGIN_SOC * site.battery.capacity_kwh
        policy = PeakPolicy.of([fixed_kw or 0.0] * max(len(terms), 1), EXCEEDANCE_PENALTIES[-1], margin_kwh)
    else:
        policy = _backtested(site, _ladder(results, tuple(counts)), counts, demand, now_s)

    limits_kw = list(policy.limits_kw)
    if not terms:  # A fixed limit that no charge prices still rises with the peak.
        limits_kw = [max(limits_kw[0], demand.peak_kw)]
    for k, term in enumerate(terms):
        is_held = k in counts and limits_kw[k] < inf
        limits_kw[k] = free_limit_kw(site, term, counts[k], limits_kw[k]) if is_held else inf
    margin_kwh = policy.margin_kwh if planning.reserve_kwh is None else planning.reserve_kwh
    return PeakPolicy.of(limits_kw, policy.exceedance_penalty, margin_kwh)


@lru_cache(maxsize=2)  # A replay makes hundreds of plans with one backtest.
def _ladder(results: BacktestResults, in_season: tuple[int, ...]) -> _Ladder:
    limits_kw = np.array([policy.limits_kw for policy in results.policies])
    is_held = np.isfinite(limits_kw)
    fits = (is_held == np.isin(np.arange(limits_kw.shape[1]), in_season)).all(axis=1)
    rows = np.flatnonzero(fits | ~is_held.any(axis=1))
    policies = [results.policies[row] for row in rows.tolist()]
    outcomes = WeekOutcomes.of(results).of_policies(rows)
    return _Ladder(policies, limits_kw[rows][:, in_season], outcomes)


def _backtested(
    site: Site, ladder: _Ladder, counts: dict[int, TermCount], demand: Demand, now_s: float
) -> PeakPolicy:
    """The limits of least expected cost, with at least the margin that insuring them is worth.

    The cheapest policy that got through a mild history has nothing to spare for a harder week. The premium
    buys margin first, since that also holds on a day that the forecast gets wrong. It is counted from no
    margin at all: one that a hard week of the history has already forced is not insured again.
    """
    costs = remaining_costs(site, ladder.outcomes, counts, demand.year, now_s)
    total_eur = _lifted_costs_eur(site, ladder, costs.charges_eur + costs.energy_eur, counts, demand)
    best = np.argmin(total_eur)
    # The unprotected policy is no measure of the stake: where it trades, it makes peaks of its own.
    stake_eur = costs.charges_eur[1:].max(initial=0) - costs.charges_eur[best]
    premium_eur = _INSURANCE_SHARE * costs.harder_chance * max(stake_eur, 0)
    policy, same_limits = ladder.policies[best], (ladder.limits_kw == ladder.limits_kw[best]).all(axis=1)
    same_penalty = np.array(
        [other.exceedance_penalty == policy.exceedance_penalty for other in ladder.policies]
    )
    affordable = costs.energy_eur <= costs.energy_eur[same_limits & same_penalty].min() + premium_eur
    rows = np.flatnonzero(same_limits & affordable & (total_eur <= total_eur[best] + premium_eur))
    insured = [policy, *(ladder.policies[row] for row in rows)]
    return max(insured, key=lambda one: (one.margin_kwh, one.exceedance_penalty))


def _lifted_costs_eur(
    site: Site, ladder: _Ladder, costs_eur: Floats, counts: dict[int, TermCount], demand: Demand
) -> Floats:
    """Price the limits B that are free because they are billed anyway, which the backtest did not try.

    No limit under B is worth holding, so the nearest rung below, L, stands for B and lower ones are ruled
    out. Its cost is interpolated toward that of the next rung, U, less what the step from B to U is charged:

        cost(B) = cost(L) + (B - L) / (U - L) * (cost(U) - charge(U) + charge(B) - cost(L))

    Left at cost(L), it would lose to U after every small exceedance, and the peak would creep up.
    """
    terms, limits_kw = [peak_terms(site)[k] for k in counts], ladder.limits_kw
    free_kw = np.array([free_limit_kw(site, *pair) for pair in zip(terms, counts.values(), strict=True)])
    free_kw = np.minimum(free_kw, _ANY_PEAK_KW)
    is_free = np.isfinite(limits_kw[:, 0]) & (limits_kw <= free_kw).all(axis=1)
    if not is_free.any():
        return costs_eur
    height_kw = limits_kw.sum(axis=1)  # It rises from rung to rung.
    lower = height_kw == height_kw[is_free].max()
    upper = height_kw == height_kw[~is_free].min(initial=inf)
    lifted_eur = np.where(is_free & ~lower, inf, costs_eur)
    if np.isfinite(height_kw[upper]).any():
        lower_kw, upper_kw = limits_kw[lower][0], limits_kw[upper][0]
        rises = upper_kw > free_kw
        share = ((free_kw - lower_kw)[rises] / (upper_kw - lower_kw)[rises]).min()
        billed_kw = np.column_stack((free_kw, np.maximum(upper_kw, free_kw)))
        yearly_kwh = expected_yearly_kwh(ladder.outcomes.mean_import_kw, demand.year)
        at_free_eur, at_upper_eur = peak_costs_eur(site, terms, list(billed_kw), yearly_kwh)
        lifted_eur[lower] += share * (costs_eur[upper] - at_upper_eur + at_free_eur - costs_eur[lower])
    return lifted_eur
