"""Play every policy on every week, and keep the results for the planner."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gateway._core.arrays import Floats
from gateway._core.table import Table
from gateway._core.time import HOUR_S, YEAR_S
from gateway._forecast.forecast import Forecast
from gateway._planning.peak.backtest_results import BacktestedTerm, BacktestResults, PeakPolicy
from gateway._planning.peak.charges import grid_fee_eur_per_kwh
from gateway._planning.peak.expected_cost import WeekOutcomes
from gateway._planning.peak.margin import needs_margin
from gateway._planning.peak.policy import EXCEEDANCE_PENALTIES
from gateway._site.site import Site
from gateway._tariff.peaks import peak_terms
from training._model.fit.backtest.ladder import best_full_limits_kw, rungs, seasons
from training._model.fit.backtest.levels import levels_kwh, may_trade
from training._model.fit.backtest.play import play
from training._model.fit.backtest.validate import chosen_on, hardest_weeks, heavier, judged_costs_eur
from training._model.fit.backtest.weeks import Weeks, cut_weeks, single

# Margins as shares of capacity. The small ones, which most sites need, lie closest.
_MARGIN_SOCS = (0.0, 0.02, 0.04, 0.06, 0.09, 0.13, 0.16, 0.2)


class _Candidates(NamedTuple):
    """Policies, and their corridors in each quarter-hour as levels x policies x weeks."""

    policies: list[PeakPolicy]
    levels_at: Callable[[int], Floats]

    def played(self, site: Site, weeks: Weeks) -> WeekOutcomes:
        return play(site, weeks, np.array([policy.limits_kw for policy in self.policies]), self.levels_at)


def backtest(
    site: Site, held_out: Forecast, measured_kw: Floats, persistence: float, prices: Table | None = None
) -> BacktestResults | None:
    """None where there is no peak to protect. `measured_kw` is NaN in gaps."""
    if not seasons(site) or np.nanmax(measured_kw) <= 0:
        return None
    weeks = cut_weeks(site, held_out, measured_kw, prices)
    anchors_kw = [best_full_limits_kw(site, weeks, in_season) for in_season in seasons(site)]
    yearly_kwh = float(np.nanmean(np.maximum(measured_kw, 0))) * YEAR_S / HOUR_S
    fee = grid_fee_eur_per_kwh(site, yearly_kwh, np.minimum(anchors_kw[0], weeks.counted_kw).tolist())
    weeks = replace(weeks, buy_eur_per_kwh=weeks.buy_eur_per_kwh + fee)

    unprotected = _unprotected(site, weeks, persistence)
    policies, played = [*unprotected.policies], [unprotected.played(site, weeks)]
    for in_season, anchor_kw in zip(seasons(site), anchors_kw, strict=True):
        ladder = _ladder(site, weeks, anchor_kw, persistence)
        outcomes = ladder.played(site, weeks)
        if _pays(site, weeks, in_season, unprotected, ladder, outcomes):
            policies += ladder.policies
            played.append(outcomes)
    return _stored(site, policies, WeekOutcomes.joined(played))


def _unprotected(site: Site, weeks: Weeks, persistence: float) -> _Candidates:
    """The plan that ignores the peaks. With nothing to trade on, it is the plain rule."""
    no_limits_kw = np.full(len(weeks.weights), np.inf)
    policies = [PeakPolicy.of(no_limits_kw)]
    if may_trade(site, weeks):
        levels = levels_kwh(site, weeks, no_limits_kw, (0.0,), persistence)
        return _Candidates(policies, lambda quarter: _with_margin_kwh(site, levels[quarter], 0.0))
    empty_kwh = single(np.full((2, 1, len(weeks.start_s)), site.battery.min_kwh))
    return _Candidates(policies, lambda _: empty_kwh)


def _ladder(site: Site, weeks: Weeks, anchor_kw: Floats, persistence: float) -> _Candidates:
    """Each rung with each margin and, within that, each penalty."""
    limits_kw, planned_kw, mix = rungs(site, weeks, anchor_kw)
    planned_kwh = np.stack(
        [levels_kwh(site, weeks, rung_kw, EXCEEDANCE_PENALTIES, persistence) for rung_kw in planned_kw],
        axis=2,
    )
    margins_kwh = np.array(_MARGIN_SOCS) * site.battery.capacity_kwh
    policies = [
        PeakPolicy.of(rung_kw, penalty, margin_kwh)
        for rung_kw in limits_kw
        for margin_kwh in margins_kwh.tolist()
        for penalty in EXCEEDANCE_PENALTIES
    ]
    levels, risk_kw = planned_kwh.shape[1], weeks.risk_kw
    is_kept = [needs_margin(site.battery, risk_kw, weeks.import_limit_kw(rung_kw)) for rung_kw in limits_kw]
    is_kept_by_rung = np.tile(np.stack(is_kept, axis=1), len(EXCEEDANCE_PENALTIES))[:, :, None]
    by_margin_kwh = single(margins_kwh)[:, None]

    def levels_at(quarter: int) -> Floats:
        by_rung_kwh = mix @ planned_kwh[quarter].reshape(levels, len(planned_kw), -1)
        margin_kwh = by_margin_kwh * is_kept_by_rung[quarter]
        return _with_margin_kwh(site, by_rung_kwh[:, :, None], margin_kwh).reshape(levels, len(policies), -1)

    return _Candidates(policies, levels_at)


def _pays(
    site: Site,
    weeks: Weeks,
    in_season: list[int],
    unprotected: _Candidates,
    ladder: _Candidates,
    outcomes: WeekOutcomes,
) -> bool:
    """The test that `validate` describes. A history of one week has none to spare for it."""
    hardest = hardest_weeks(site, outcomes, in_season)
    rung_count = len(ladder.policies) // (len(_MARGIN_SOCS) * len(EXCEEDANCE_PENALTIES))
    chosen = chosen_on(site, outcomes, in_season, hardest if hardest.all() else ~hardest, rung_count)
    rivals = _Candidates(
        [*unprotected.policies, *(ladder.policies[row] for row in chosen)],
        lambda quarter: np.hstack((unprotected.levels_at(quarter), ladder.levels_at(quarter)[:, chosen])),
    )
    costs_eur = judged_costs_eur(site, rivals.played(site, heavier(weeks)), in_season, hardest)
    return bool(costs_eur[1:].min() < costs_eur[0])


def _with_margin_kwh(site: Site, levels: Floats, margin_kwh: Floats | float) -> Floats:
    """The levels as the planner puts them in order, with the margin under floor and refill level."""
    raised = levels + margin_kwh
    floor, refill = raised[0], raised[1]
    np.maximum(floor, refill, out=floor)
    if len(levels) > 2:
        battery = site.battery
        raised[2] = np.maximum(levels[2], np.minimum(refill, battery.min_kwh + margin_kwh))
        raised[3] = np.maximum(np.maximum(levels[3], raised[2]), floor)
    return raised


def _stored(site: Site, policies: list[PeakPolicy], outcomes: WeekOutcomes) -> BacktestResults:
    highs_kw = np.concatenate(outcomes.highs_kw, axis=1).transpose(1, 2, 0).astype("<f4")
    cost_eur = outcomes.energy_cost_eur.T
    return BacktestResults(
        battery=site.battery,
        policies=tuple(policies),
        weeks_s=tuple(outcomes.weeks_s.tolist()),
        peak_kw=highs_kw[0].tobytes(),
        energy_cost_eur=(cost_eur - cost_eur[0]).astype("<f4").tobytes(),
        terms=tuple(
            BacktestedTerm(term.meter_id, kw.shape[1])
            for term, kw in zip(peak_terms(site), outcomes.highs_kw, strict=True)
        ),
        more_peaks_kw=highs_kw[1:].tobytes(),
        mean_import_kw=outcomes.mean_import_kw,
    )
