"""The peak policy spelled out over a plan's horizon: for each term, a limit in each step."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from gateway._core.arrays import Floats, Ints
from gateway._core.calendar import local_seconds
from gateway._core.time import DAY_S, billing_period
from gateway._forecast.forecast import Forecast
from gateway._planning.peak.backtest_results import BacktestResults
from gateway._planning.peak.charges import eur_per_kw, grid_fee_eur_per_kwh, meter_limit_kw
from gateway._planning.peak.expected_cost import expected_yearly_kwh
from gateway._planning.peak.margin import RISK_LEVEL, needs_margin
from gateway._planning.peak.policy import choose_policy
from gateway._site.site import Site
from gateway._tariff.demand import Demand, free_high_kw, roll_demand, term_count
from gateway._tariff.peak_arrays import interval_starts_s, term_weights
from gateway._tariff.peaks import PeakTerm, peak_terms


@dataclass(frozen=True)
class TermLimit:
    """One peak term, with a value a step."""

    limit_kw: Floats  # In the term's billed kW; infinity where it is not protected.
    weight: Floats  # What a kW counts as; 0 where it is not protected, or outside the windows.
    interval: Ints  # Steps with the same number are metered as one mean.
    peak: Ints  # Steps with the same number share a peak: a period's, or a day's where the top days count.
    eur_per_kw: float  # For raising one such peak.
    top: int = 1
    meter_id: int = 0

    def merged(self, edges: Ints) -> "TermLimit":
        """With the steps from each edge to the next joined into one."""
        first = edges[:-1]
        limit_kw, weight = np.minimum.reduceat(self.limit_kw, first), np.maximum.reduceat(self.weight, first)
        return replace(
            self, limit_kw=limit_kw, weight=weight, interval=self.interval[first], peak=self.peak[first]
        )

    def raised(self, grid_kw: Floats) -> "TermLimit":
        """With each peak's limit as high as `grid_kw`, in steps of equal length, needs it."""
        interval = np.unique(self.interval, return_inverse=True)[1]
        means_kw = np.bincount(interval, np.maximum(grid_kw, 0)) / np.bincount(interval)
        needed_kw = np.zeros(self.peak.max() + 1)
        np.maximum.at(needed_kw, self.peak, self.weight * means_kw[interval])
        return replace(self, limit_kw=np.maximum(self.limit_kw, needed_kw[self.peak]))


@dataclass(frozen=True)
class PeakLimits:
    """What the optimisers need to know of the peaks."""

    terms: tuple[TermLimit, ...]
    exceedance_penalty: float
    margin_kwh: Floats
    fee_eur_per_kwh: float = 0.0  # The grid fee's part in the price of a kWh, in the tier aimed at.

    @property
    def import_limit_kw(self) -> Floats:
        """The least of the limits in each step, or infinity."""
        return np.asarray(
            np.minimum.reduce([meter_limit_kw(term.limit_kw, term.weight) for term in self.terms])
        )

    @property
    def over_limit_eur_per_kw(self) -> Floats:
        """The price of a quarter-hour over it."""
        prices = [term.weight * term.eur_per_kw * term.top for term in self.terms]
        return np.asarray(self.exceedance_penalty * np.sum(prices, axis=0))

    def merged(self, edges: Ints) -> "PeakLimits":
        return replace(
            self,
            terms=tuple(term.merged(edges) for term in self.terms),
            margin_kwh=np.maximum.reduceat(self.margin_kwh, edges[:-1]),
        )

    def raised(self, grid_kw: Floats) -> "PeakLimits":
        return replace(self, terms=tuple(term.raised(grid_kw) for term in self.terms))


def peak_limits(
    site: Site,
    results: BacktestResults | None,
    demand: Demand,
    forecast: Forecast,
    unpriced_eur_per_kw: float,
) -> PeakLimits:
    """For each of the forecast's quarter-hours. A billing period that starts among them gets its own limits.

    A limit that the site file fixes is held even where no charge prices it, as if at `unpriced_eur_per_kw`.
    """
    terms, time_s = peak_terms(site), forecast.time_s
    now = demand = roll_demand(site, demand, int(time_s[0]))
    limits_kw, period = np.empty((max(len(terms), 1), len(time_s))), np.empty(len(time_s), dtype=np.int64)
    policies, first = [], 0
    while first < len(time_s):
        from_s = int(time_s[first])
        demand = roll_demand(site, demand, from_s)
        policies.append(choose_policy(site, results, from_s, demand))
        limits_kw[:, first:], period[first:] = np.array(policies[-1].limits_kw)[:, None], len(policies)
        end_s = min((billing_period(from_s, site.zone, term.period)[1] for term in terms), default=inf)
        first = int(np.searchsorted(time_s, end_s))

    if terms:
        limits = tuple(
            _term_limit(site, *pair, period, time_s, now) for pair in zip(terms, limits_kw, strict=True)
        )
    else:
        limits = (
            TermLimit(limits_kw[0], np.isfinite(limits_kw[0]) * 1.0, time_s, period, unpriced_eur_per_kw),
        )
    penalty = next((policy.exceedance_penalty for policy in policies if policy.exceedance_penalty), 0.0)
    fee = (
        _fee_eur_per_kwh(site, results, now, forecast, limits_kw[:, 0])
        if site.tariff.full_load_hours
        else 0.0
    )
    margin_kwh = np.array([policy.margin_kwh for policy in policies])[period - 1]
    peaks, planning = PeakLimits(limits, penalty, margin_kwh, fee), site.planning
    if results is None or planning.reserve_kwh is not None or planning.import_limit_kw is not None:
        return peaks  # No backtest has shown that this margin can be spared at times.
    is_kept = needs_margin(site.battery, forecast.quantile(RISK_LEVEL), peaks.import_limit_kw)
    return replace(peaks, margin_kwh=margin_kwh * is_kept)


def _term_limit(
    site: Site, term: PeakTerm, limit_kw: Floats, period: Ints, time_s: Ints, demand: Demand
) -> TermLimit:
    peak = period
    if term.top > 1:
        local_day = local_seconds(time_s, site.zone) // DAY_S
        peak = local_day - local_day[0]
        # Today counts once, so all of it may go as high as it has been.
        today_kw = free_high_kw(site, term, term_count(site, term, demand))
        limit_kw = np.where(peak == 0, np.maximum(limit_kw, today_kw), limit_kw)
    weight = term_weights(site, term, time_s) * np.isfinite(limit_kw)
    interval = time_s if term.interval_min == 15 else interval_starts_s(site, term, time_s)
    return TermLimit(
        limit_kw, weight, interval, peak, eur_per_kw(site, term) / term.top, term.top, term.meter_id
    )


def _fee_eur_per_kwh(
    site: Site, results: BacktestResults | None, demand: Demand, forecast: Forecast, limits_kw: Floats
) -> float:
    """Without a backtest, the forecast has to stand for the year's import and for its peaks."""
    import_kw = np.maximum(forecast.mean_kw, 0)
    yearly_kwh = expected_yearly_kwh(
        results.mean_import_kw if results else float(import_kw.mean()), demand.year
    )
    unshaved_kw = max(demand.peak_kw, float(import_kw.max()))
    is_known = np.isfinite(limits_kw) & (results is not None)
    return grid_fee_eur_per_kwh(site, yearly_kwh, np.where(is_known, limits_kw, unshaved_kw).tolist())
