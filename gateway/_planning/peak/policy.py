"""Choose the import limit and the margins for what is left of the billing period."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from gateway._core.arrays import Floats
from gateway._core.time import DAY_S, YEAR_S, billing_period
from gateway._planning.peak.backtest_results import BacktestResults, PeakPolicy
from gateway._site.site import Site

WEEK_S = 7 * DAY_S
# A peak is paid once, however often it recurs, so a single exceedance costs a share of the demand charge.
# The shares span a site where most exceedances repeat an earlier one, to one where each is a new record.
EXCEEDANCE_PENALTIES = (0.01, 0.05, 0.3)
_UNTRIED_MARGIN_SOC = 0.04  # With no backtest: the lower middle of the margins that a backtest tries.
_SEASON_MARGIN_S = 30 * DAY_S  # A season's weather can come a month early or late.
_OFF_SEASON_WEIGHT = 0.05  # With a year of history: small, but a bad week in any season still counts.
_OFF_SEASON_WEIGHT_SHORT = 0.5  # With less, the season ahead is too thinly sampled to stand alone.


def peak_eur_per_kw(site: Site) -> float:
    """What one more kW of peak costs in one billing period."""
    return site.tariff.demand_eur_per_kw_year / (12 if site.tariff.demand_period == "month" else 1)


def choose_policy(
    site: Site, results: BacktestResults | None, now_s: float, billed_peak_kw: float
) -> PeakPolicy:
    """The backtested policy of least expected cost, unless the site file fixes it.

    With no backtest the limit starts at the billed peak, and the LP raises it as far as the forecast needs.
    """
    planning = site.planning
    if not peak_eur_per_kw(site) and planning.import_limit_kw is None:
        return PeakPolicy(import_limit_kw=None, margin_kwh=planning.reserve_kwh or 0.0)
    if planning.method == "point":
        policy = PeakPolicy(import_limit_kw=0.0, exceedance_penalty=EXCEEDANCE_PENALTIES[-1])
    elif results is None or planning.import_limit_kw is not None:
        margin_kwh = _UNTRIED_MARGIN_SOC * site.battery.capacity_kwh
        policy = PeakPolicy(
            import_limit_kw=0.0, exceedance_penalty=EXCEEDANCE_PENALTIES[-1], margin_kwh=margin_kwh
        )
    else:
        policy = results.policies[int(np.argmin(expected_costs_eur(site, results, now_s, billed_peak_kw)))]
    if planning.reserve_kwh is not None:
        policy = replace(policy, margin_kwh=planning.reserve_kwh)
    if policy.import_limit_kw is None:
        return policy
    limit_kw = policy.import_limit_kw if planning.import_limit_kw is None else planning.import_limit_kw
    return replace(policy, import_limit_kw=max(limit_kw, billed_peak_kw))


def expected_costs_eur(site: Site, results: BacktestResults, now_s: float, billed_peak_kw: float) -> Floats:
    """Each policy's cost to the period's end, if the weeks to come are drawn from those tried.

    With n weeks left, B the billed peak, and p[w] the probability of week w:

        cost = price * E[max(B, highest of n weekly peaks)] + n * sum(p[w] * energy_cost[w])

    Taking weeks as independent, P(highest of n <= x) = F(x) ** n, where F is the distribution of one
    week's peak. The tables are policies x weeks; the result has one value a policy.
    """
    shape = (len(results.policies), len(results.weeks_s))
    peak_kw = np.frombuffer(results.peak_kw, dtype="<f4").reshape(shape)
    energy_cost_eur = np.frombuffer(results.energy_cost_eur, dtype="<f4").reshape(shape)
    left_s = billing_period(now_s, site.zone, site.tariff.demand_period)[1] - now_s
    likelihood, weeks_left = _week_likelihood(np.array(results.weeks_s), now_s, left_s), left_s / WEEK_S

    order = np.argsort(peak_kw, axis=1)
    none_higher = np.cumsum(likelihood[order], axis=1) ** weeks_left
    worst_kw = np.maximum(np.take_along_axis(peak_kw, order, axis=1), billed_peak_kw)
    expected_peak_kw = (np.diff(none_higher, axis=1, prepend=0) * worst_kw).sum(axis=1)
    costs_eur = peak_eur_per_kw(site) * expected_peak_kw + weeks_left * (energy_cost_eur @ likelihood)
    return _lifted_costs_eur(results.policies, costs_eur, billed_peak_kw, peak_eur_per_kw(site))


def _lifted_costs_eur(
    policies: Sequence[PeakPolicy], costs_eur: Floats, billed_kw: float, price: float
) -> Floats:
    """Price the limit that equals the billed peak B, which the backtest did not try.

    No limit under B is worth holding, so the nearest one below, L, stands for B and lower ones are ruled out.
    Its cost is interpolated toward that of the nearest above, U, less the price of the step from B to U:

        cost(B) = cost(L) + (B - L) / (U - L) * (cost(U) - price * (U - B) - cost(L))

    Left at cost(L), it would lose to U after every small exceedance, and the peak would creep up.
    """
    limits_kw = np.array([np.inf if g.import_limit_kw is None else g.import_limit_kw for g in policies])
    lower_kw = limits_kw[limits_kw <= billed_kw].max(initial=-np.inf)
    upper_kw = limits_kw[limits_kw > billed_kw].min(initial=np.inf)
    lower, upper = limits_kw == lower_kw, limits_kw == upper_kw
    lifted_eur = np.where(limits_kw >= lower_kw, costs_eur, np.inf)
    if np.isfinite(upper_kw - lower_kw):  # Every limit was tried with the same margins, in the same order.
        share = (billed_kw - lower_kw) / (upper_kw - lower_kw)
        lifted_eur[lower] += share * (costs_eur[upper] - price * (upper_kw - billed_kw) - costs_eur[lower])
    return lifted_eur


def _week_likelihood(weeks_s: Floats, now_s: float, left_s: float) -> Floats:
    """Weeks of the season ahead count fully; the others count little once a whole year is known."""
    in_season = (weeks_s - now_s + _SEASON_MARGIN_S) % YEAR_S < left_s + 2 * _SEASON_MARGIN_S
    knows_a_year = len(weeks_s) * WEEK_S > 0.9 * YEAR_S
    weights = np.where(in_season, 1.0, _OFF_SEASON_WEIGHT if knows_a_year else _OFF_SEASON_WEIGHT_SHORT)
    return np.asarray(weights / weights.sum())
