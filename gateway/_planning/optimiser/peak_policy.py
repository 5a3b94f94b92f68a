"""Choose the import limit and the margins for what is left of the billing period."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from gateway._core.arrays import Floats
from gateway._core.time import DAY_S, YEAR_S, billing_period
from gateway._forecast.backtest_results import Guard, Trials
from gateway._site.site import Site

WEEK_S = 7 * DAY_S
CAUTIONS = (0.01, 0.05, 0.3)
_UNTRIED_RESERVE_SOC = 0.04
_SEASON_MARGIN_S = 30 * DAY_S


def peak_eur_per_kw(site: Site) -> float:
    """What one more kW of peak costs in one billing period."""
    return site.tariff.demand_eur_per_kw_year / (12 if site.tariff.demand_period == "month" else 1)


def choose_guard(site: Site, trials: Trials | None, now_s: float, billed_peak_kw: float) -> Guard:
    """The backtested guard of least expected cost, unless the site file fixes it.

    With no trials the limit starts at the billed peak, and the LP raises it as far as the forecast needs.
    """
    planning = site.planning
    if not peak_eur_per_kw(site) and planning.import_limit_kw is None:
        return Guard(import_limit_kw=None, reserve_kwh=planning.reserve_kwh or 0.0)
    if planning.method == "point":
        guard = Guard(import_limit_kw=0.0, caution=CAUTIONS[-1])
    elif trials is None or planning.import_limit_kw is not None:
        reserve_kwh = _UNTRIED_RESERVE_SOC * site.battery.capacity_kwh
        guard = Guard(import_limit_kw=0.0, caution=CAUTIONS[-1], reserve_kwh=reserve_kwh)
    else:
        guard = trials.guards[int(np.argmin(expected_costs_eur(site, trials, now_s, billed_peak_kw)))]
    if planning.reserve_kwh is not None:
        guard = replace(guard, reserve_kwh=planning.reserve_kwh)
    if guard.import_limit_kw is None:
        return guard
    limit_kw = guard.import_limit_kw if planning.import_limit_kw is None else planning.import_limit_kw
    return replace(guard, import_limit_kw=max(limit_kw, billed_peak_kw))


def expected_costs_eur(site: Site, trials: Trials, now_s: float, billed_peak_kw: float) -> Floats:
    """Each guard's cost to the period's end, if the weeks to come are drawn from those tried."""
    shape = (len(trials.guards), len(trials.weeks_s))
    peak_kw = np.frombuffer(trials.peak_kw, dtype="<f4").reshape(shape)
    energy_cost_eur = np.frombuffer(trials.energy_cost_eur, dtype="<f4").reshape(shape)
    left_s = billing_period(now_s, site.zone, site.tariff.demand_period)[1] - now_s
    likelihood, weeks_left = _week_likelihood(np.array(trials.weeks_s), now_s, left_s), left_s / WEEK_S

    order = np.argsort(peak_kw, axis=1)
    none_higher = np.cumsum(likelihood[order], axis=1) ** weeks_left
    worst_kw = np.maximum(np.take_along_axis(peak_kw, order, axis=1), billed_peak_kw)
    expected_peak_kw = (np.diff(none_higher, axis=1, prepend=0) * worst_kw).sum(axis=1)
    costs_eur = peak_eur_per_kw(site) * expected_peak_kw + weeks_left * (energy_cost_eur @ likelihood)
    return _lifted_costs_eur(trials.guards, costs_eur, billed_peak_kw, peak_eur_per_kw(site))


def _lifted_costs_eur(guards: Sequence[Guard], costs_eur: Floats, billed_kw: float, price: float) -> Floats:
    """A limit under the billed peak would be lifted to it, and then cost what lies between its neighbours.

    Judged as it was tried, it would lose to the next higher limit, and the peak would creep up.
    """
    limits_kw = np.array([np.inf if g.import_limit_kw is None else g.import_limit_kw for g in guards])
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
    weights = np.where(in_season, 1.0, 0.05 if len(weeks_s) * WEEK_S > 0.9 * YEAR_S else 0.5)
    return np.asarray(weights / weights.sum())
