"""Whether protecting the peak pays beyond the weeks that chose how to do it.

Among some hundred policies, one will get through the history's worst week by luck. Where a single broken
limit costs the whole gain, as with a wind farm's steady stand-by draw, a margin chosen so loses money in the
next year. So each limit gets the margin that the milder weeks alone would choose, and is then judged with the
hardest weeks in, and all import raised. If no limit still beats leaving the peak alone, none is held.
"""

from dataclasses import replace
from math import ceil

import numpy as np

from gateway._core.arrays import Bools, Floats, Ints
from gateway._core.time import YEAR_S
from gateway._planning.peak.charges import eur_per_kw
from gateway._planning.peak.expected_cost import WEEK_S, WeekOutcomes, yearly_charges_eur
from gateway._site.site import Site
from gateway._tariff.peaks import peak_terms
from training._model.fit.backtest.weeks import Weeks

_HARDEST_SHARE = 0.05  # Three weeks of a year: more than one, since a lull can straddle two.
_HEAVIER = 1.1  # An allowance for a year that is worse than any seen. The forecasts do not know of it.


def heavier(weeks: Weeks) -> Weeks:
    return replace(weeks, residual_kw=np.maximum(weeks.residual_kw, _HEAVIER * weeks.residual_kw))


def hardest_weeks(site: Site, ladder: WeekOutcomes, in_season: list[int]) -> Bools:
    """Those whose peaks cost most, over all of the ladder's policies."""
    terms = peak_terms(site)
    peaks_eur = np.sum(
        [eur_per_kw(site, terms[k]) * ladder.highs_kw[k].mean(axis=(1, 2)) for k in in_season], 0
    )
    return np.isin(np.arange(len(peaks_eur)), np.argsort(-peaks_eur)[: ceil(_HARDEST_SHARE * len(peaks_eur))])


def chosen_on(site: Site, ladder: WeekOutcomes, in_season: list[int], weeks: Bools, rungs: int) -> Ints:
    """For each rung, the policy that these weeks would choose."""
    costs_eur = yearly_charges_eur(site, ladder, in_season, weeks) + _yearly_eur(
        ladder.energy_cost_eur[weeks]
    )
    by_rung_eur = costs_eur.reshape(rungs, -1)
    return np.asarray(by_rung_eur.argmin(axis=1) + by_rung_eur.shape[1] * np.arange(rungs))


def judged_costs_eur(site: Site, heavier: WeekOutcomes, in_season: list[int], hardest: Bools) -> Floats:
    """Each policy's cost for a year. A year's peak is sure to meet the hardest weeks; a month's only may."""
    is_yearly = any(peak_terms(site)[k].period == "year" for k in in_season)
    weeks = hardest if is_yearly else np.ones_like(hardest)
    return yearly_charges_eur(site, heavier, in_season, weeks) + _yearly_eur(heavier.energy_cost_eur)


def _yearly_eur(weekly_eur: Floats) -> Floats:
    return np.asarray(YEAR_S / WEEK_S * weekly_eur.mean(axis=0))
