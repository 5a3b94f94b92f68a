"""What each backtested policy would cost over the rest of the billing periods.

The weeks to come are drawn at random from those that were tried, and each such future is priced by the tariff
itself. So the mean of the top days, steps, floors, tiers and atypical use need no formula of their own.
Every policy meets the same futures, and the draws are seeded: the same inputs give the same choice.
"""

from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from math import ceil
from typing import NamedTuple, Self

import numpy as np

from gateway._core.arrays import Bools, Floats, Ints
from gateway._core.time import DAY_S, HOUR_S, YEAR_S, billing_period
from gateway._planning.peak.backtest_results import BacktestResults
from gateway._planning.peak.charges import peak_costs_eur
from gateway._site.site import Site
from gateway._tariff.demand import TermCount, YearCount
from gateway._tariff.peak_arrays import term_costs_eur
from gateway._tariff.peaks import PeakTerm, least_billed_kw, peak_terms

WEEK_S = 7 * DAY_S
_MONTH_S = YEAR_S / 12
_PERIOD_S = {"month": _MONTH_S, "year": YEAR_S}
_FUTURES = 256  # Stratified, so a week's chance of coming is right to about a percent.
_MOST_HIGHS = 3 * _FUTURES  # A mean of many days varies little, and makes do with fewer futures.
_SEASON_MARGIN_S = 30 * DAY_S  # A season's weather can come a month early or late.
_LONGEST_MONTH_S = 32 * DAY_S  # In whole days, with a change of the clocks.
_OFF_SEASON_WEIGHT = 0.05  # With a year of history: small, but a bad week in any season still counts.
_OFF_SEASON_WEIGHT_RECENT = 0.1  # With less, the latest weeks stand for the month ahead, but they are few.
_OFF_SEASON_WEIGHT_UNSEEN = 0.5  # A longer span is too thinly sampled for its season to stand alone.


@dataclass(frozen=True, eq=False)
class WeekOutcomes:
    """A backtest's tables as arrays."""

    weeks_s: Ints
    highs_kw: tuple[Floats, ...]  # For each term: weeks x its highest days x policies.
    energy_cost_eur: Floats  # weeks x policies
    mean_import_kw: float

    @classmethod
    def of(cls, results: BacktestResults) -> Self:
        shape = (-1, len(results.policies), len(results.weeks_s))
        highs_kw = np.frombuffer(results.peak_kw + results.more_peaks_kw, dtype="<f4").reshape(shape)
        by_term = np.split(highs_kw.transpose(2, 0, 1), np.cumsum(results.days_by_term)[:-1], axis=1)
        energy_cost_eur = np.frombuffer(results.energy_cost_eur, dtype="<f4").reshape(shape[1:]).T
        return cls(np.array(results.weeks_s), tuple(by_term), energy_cost_eur, results.mean_import_kw)

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        """The policies of all parts, which were played on the same weeks."""
        highs_kw = tuple(
            np.concatenate(kw, axis=2) for kw in zip(*(part.highs_kw for part in parts), strict=True)
        )
        energy_cost_eur = np.concatenate([part.energy_cost_eur for part in parts], axis=1)
        return cls(parts[0].weeks_s, highs_kw, energy_cost_eur, parts[0].mean_import_kw)

    def of_policies(self, policies: Ints | Bools) -> "WeekOutcomes":
        highs_kw = tuple(np.ascontiguousarray(kw[..., policies]) for kw in self.highs_kw)
        return WeekOutcomes(self.weeks_s, highs_kw, self.energy_cost_eur[:, policies], self.mean_import_kw)


class RemainingCosts(NamedTuple):
    """Expected to the end of the longest billing period, for each policy."""

    charges_eur: Floats
    energy_eur: Floats
    harder_chance: float  # That the hardest week to come is harder than any that was tried.


def remaining_costs(
    site: Site, outcomes: WeekOutcomes, counts: dict[int, TermCount], year: YearCount, now_s: float
) -> RemainingCosts:
    """`counts` has the terms that are in season, by their place in `peak_terms`."""
    terms, costs_eur = peak_terms(site), np.zeros(outcomes.energy_cost_eur.shape[1])
    yearly_kwh = expected_yearly_kwh(outcomes.mean_import_kw, year)
    spans = {terms[k].period: _days_left(site, terms[k], now_s) for k in counts}
    for period, span in spans.items():
        own, billed_kw = [k for k in counts if terms[k].period == period], []
        for k in own:
            term, count = terms[k], counts[k]
            highs_kw = _highs_in_span_kw(outcomes, k, term.top, _futures(terms), *span)
            measured_kw = _with_days(highs_kw, count.all_highs_kw).mean(axis=0)
            billed_kw.append(np.maximum(measured_kw, least_billed_kw(site, term, now_s, count.past)))
            if term.ratchet:
                costs_eur += _ratchet_costs_eur(site, outcomes, k, count, now_s, measured_kw).mean(axis=0)
        costs_eur += peak_costs_eur(site, [terms[k] for k in own], billed_kw, yearly_kwh).mean(axis=0)
    from_s, left_s = max(spans.values(), key=lambda span: span[1])
    likelihood = _season_likelihood(outcomes.weeks_s, from_s, left_s)
    if "month" in spans and (later_s := left_s - spans["month"][1]):
        monthly = [k for k in counts if terms[k].period == "month"]
        costs_eur += later_s / _MONTH_S * _fresh_period_costs_eur(site, outcomes, monthly, likelihood)
    # Of n weeks to come and W tried, each is as likely to be the hardest. W is the effective number.
    weeks_left, weeks_tried = left_s / WEEK_S, 1 / float(likelihood @ likelihood)
    energy_eur = weeks_left * (likelihood @ outcomes.energy_cost_eur)
    return RemainingCosts(costs_eur, energy_eur, weeks_left / (weeks_left + weeks_tried))


def yearly_charges_eur(site: Site, outcomes: WeekOutcomes, in_season: list[int], weeks: Bools) -> Floats:
    """Each policy's expected peak charges for a year of whole periods, drawn from `weeks` alike."""
    terms, costs_eur = peak_terms(site), np.zeros(outcomes.energy_cost_eur.shape[1])
    for period, period_s in _PERIOD_S.items():
        if own := [k for k in in_season if terms[k].period == period]:
            costs_eur += YEAR_S / period_s * _fresh_period_costs_eur(site, outcomes, own, weeks / weeks.sum())
    return costs_eur


def expected_yearly_kwh(mean_import_kw: float, year: YearCount) -> float:
    """The import counted this year, and the history's mean for the time that was not."""
    return year.import_kwh + mean_import_kw * max(YEAR_S - year.counted_s, 0.0) / HOUR_S


def _fresh_period_costs_eur(site: Site, outcomes: WeekOutcomes, own: list[int], likelihood: Floats) -> Floats:
    """The expected charges of one whole period of the terms `own`, which share its length."""
    terms = peak_terms(site)
    drawn = _draw_weeks(likelihood, _PERIOD_S[terms[own[0]].period] / WEEK_S, _futures(terms))
    billed_kw = [
        np.maximum(_top_days_kw(outcomes.highs_kw[k], terms[k].top, drawn).mean(axis=0), terms[k].floor_kw)
        for k in own
    ]
    yearly_kwh = expected_yearly_kwh(outcomes.mean_import_kw, YearCount())
    return np.asarray(peak_costs_eur(site, [terms[k] for k in own], billed_kw, yearly_kwh).mean(axis=0))


def _ratchet_costs_eur(
    site: Site, outcomes: WeekOutcomes, k: int, count: TermCount, now_s: float, measured_kw: Floats
) -> Floats:
    """What this month's peak adds to later months, over the least that each would bill without it."""
    term, costs_eur = peak_terms(site)[k], np.zeros(measured_kw.shape)
    assert term.ratchet is not None
    if datetime.fromtimestamp(now_s, site.zone).month not in term.ratchet.months:
        return costs_eur
    held_kw = outcomes.highs_kw[k][:, 0].min(axis=1)  # Each week's peak under the policy that suited it best.
    for later in range(term.ratchet.lookback_months):
        middle_s = count.period_end_s + (later + 0.5) * _MONTH_S
        alike = (outcomes.weeks_s - middle_s + _MONTH_S / 2) % YEAR_S < _MONTH_S
        own_kw = float(held_kw[alike].max() if alike.any() else np.median(held_kw))
        own_kw = max(own_kw, least_billed_kw(site, term, middle_s, count.past))
        raised_kw = np.maximum(term.ratchet.share * measured_kw, own_kw)
        costs_eur += term_costs_eur(term, raised_kw) - term_costs_eur(term, own_kw)
    return costs_eur


def _days_left(site: Site, term: PeakTerm, now_s: float) -> tuple[int, int]:
    """The start and length of the period's rest, in whole days, so that a day's plans share their draws."""
    end_s = billing_period(now_s, site.zone, term.period)[1]
    left_s = ceil((end_s - now_s) / DAY_S) * DAY_S
    return end_s - left_s, left_s


def _futures(terms: tuple[PeakTerm, ...]) -> int:
    return min(_FUTURES, _MOST_HIGHS // max(term.top for term in terms))


@lru_cache(maxsize=8)
def _highs_in_span_kw(
    outcomes: WeekOutcomes, k: int, top: int, futures: int, from_s: int, left_s: int
) -> Floats:
    drawn = _draw_weeks(_season_likelihood(outcomes.weeks_s, from_s, left_s), left_s / WEEK_S, futures)
    return _top_days_kw(outcomes.highs_kw[k], top, drawn)


def _season_likelihood(weeks_s: Ints, from_s: float, left_s: float) -> Floats:
    """Weeks of the season ahead count fully, and so does the latest month for a span no longer than one."""
    in_season = (weeks_s - from_s + _SEASON_MARGIN_S) % YEAR_S < left_s + 2 * _SEASON_MARGIN_S
    if is_short := left_s <= _LONGEST_MONTH_S:
        in_season |= weeks_s > weeks_s.max() - _SEASON_MARGIN_S
    if len(weeks_s) * WEEK_S > 0.9 * YEAR_S:
        off_season = _OFF_SEASON_WEIGHT
    else:
        off_season = _OFF_SEASON_WEIGHT_RECENT if is_short else _OFF_SEASON_WEIGHT_UNSEEN
    weights = np.where(in_season, 1.0, off_season)
    return np.asarray(weights / weights.sum())


def _draw_weeks(likelihood: Floats, weeks: float, futures: int) -> Ints:
    """The tried week that stands for each week to come, as weeks x futures.

    Part of a week is a whole one in that share of the futures, and -1 in the others.
    """
    chance = _strata(futures)[: ceil(weeks)].copy()
    chance[-1] /= weeks - len(chance) + 1
    drawn = np.searchsorted(np.cumsum(likelihood), chance)
    return np.where(drawn < len(likelihood), drawn, -1)


@lru_cache(maxsize=4)
def _strata(futures: int) -> Floats:
    """For each week of a year, evenly spaced numbers between 0 and 1 in an order of its own."""
    evenly = np.tile((np.arange(futures) + 0.5) / futures, (54, 1))
    return np.random.default_rng(0).permuted(evenly, axis=1)


def _top_days_kw(highs_kw: Floats, top: int, drawn: Ints) -> Floats:
    """The highest days of each future, highest first, as top x futures x policies."""
    highs_kw = np.concatenate((highs_kw, np.zeros_like(highs_kw[:1])))  # For -1, no week.
    best_kw = np.zeros((top, drawn.shape[1], highs_kw.shape[2]), dtype=highs_kw.dtype)
    for weeks in drawn:
        for rank in range(highs_kw.shape[1]):
            _insert(best_kw[rank:], highs_kw[weeks, rank])
    return np.asarray(best_kw)


def _with_days(best_kw: Floats, days_kw: tuple[float, ...]) -> Floats:
    """The highest days once these, which are past, are among them."""
    best_kw = best_kw.copy()
    for day_kw in days_kw:
        _insert(best_kw, day_kw)
    return best_kw


def _insert(best_kw: Floats, day_kw: Floats | float) -> None:
    """Put a day in its place among the highest. The lowest of them drops out."""
    best_kw[1:] = np.maximum(best_kw[1:], np.minimum(best_kw[:-1], day_kw))
    np.maximum(best_kw[0], day_kw, out=best_kw[0])
