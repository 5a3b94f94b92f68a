"""Which limits to try: a ladder from under the best for a battery kept full, up toward no shaving."""

import numpy as np

from gateway._core.arrays import Floats
from gateway._planning.peak.charges import eur_per_kw, is_in_season
from gateway._planning.peak.expected_cost import yearly_charges_eur
from gateway._site.site import Site
from gateway._site.window import ALL_MONTHS
from gateway._tariff.peaks import peak_terms
from training._model.fit.backtest.play import play
from training._model.fit.backtest.weeks import Weeks, single

# Rungs, from the best limits for a battery kept full (0) to the peaks without a battery (1). A year's peak
# must hold in the worst week, so its rungs crowd just above 0. A mild month can hold far less than the usual
# one, and a month's last days are worth a gamble. Corridors are planned for the second list's few only.
_YEARLY_RUNGS = (-0.1, -0.05, 0.005, 0.02, 0.04, 0.07, 0.11, 0.15, 0.22, 0.35, 0.65), (-0.1, 0.07, 0.3, 0.65)
_MONTHLY_RUNGS = (
    (-0.6, -0.5, -0.4, -0.3, -0.23, -0.16, -0.1, -0.05, 0, 0.05, 0.11, 0.18, 0.25, 0.35, 0.47, 0.6),
    (-0.6, -0.2, 0.1, 0.6),
)
_TRIES, _KEPT = (
    48,
    6,
)  # In each round of the search: tries for each term, and the best that set the next range.
_HIGHER_ON_TIE = 1e-3  # Of a kW's price. Among limits that bill the same, the highest is the easiest to hold.


def seasons(site: Site) -> list[list[int]]:
    """Each set of terms that are in season together in some month, by their places in `peak_terms`."""
    terms = list(enumerate(peak_terms(site)))
    sets = {tuple(k for k, term in terms if is_in_season(term, month)) for month in ALL_MONTHS}
    return [list(in_season) for in_season in sorted(sets) if in_season]


def best_full_limits_kw(site: Site, weeks: Weeks, in_season: list[int]) -> Floats:
    """The limits of least expected charges for a battery used for nothing else; infinity out of season.

    The terms compete for the same energy, so they are searched together: each round tries limits at random,
    and the next round keeps to the range of the best.
    """
    terms, random = peak_terms(site), np.random.default_rng(0)
    prices = np.array([eur_per_kw(site, terms[k]) for k in in_season])
    low_kw, high_kw = np.zeros(len(in_season)), weeks.counted_kw[in_season]
    full_kwh = single(np.full((2, 1, 1), site.battery.max_kwh))
    limits_kw = np.full((_TRIES * min(len(in_season), 4), len(terms)), np.inf)
    best_kw = high_kw
    for _ in range(3 if len(in_season) == 1 else 5):
        evenly = np.linspace(low_kw, high_kw, len(limits_kw) - 1)
        limits_kw[:, in_season] = tried_kw = np.vstack((best_kw, random.permuted(evenly, axis=0)))
        outcomes = play(site, weeks, limits_kw, lambda _: full_kwh)
        costs_eur = yearly_charges_eur(site, outcomes, in_season, np.ones(len(weeks.start_s), dtype=bool))
        kept_kw = tried_kw[np.argsort(costs_eur - _HIGHER_ON_TIE * tried_kw @ prices)[:_KEPT]]
        slack_kw = (high_kw - low_kw) / len(limits_kw)
        best_kw, low_kw = kept_kw[0], np.maximum(kept_kw.min(axis=0) - slack_kw, 0)
        high_kw = np.minimum(kept_kw.max(axis=0) + slack_kw, high_kw)
    limits_kw[0, in_season] = best_kw
    return np.asarray(limits_kw[0])


def rungs(site: Site, weeks: Weeks, best_kw: Floats) -> tuple[Floats, Floats, Floats]:
    """The limits to play and those to plan for, as rungs x terms, and the mix: played x planned.

    A corridor is close to linear in the limit, so a played rung mixes those of its planned neighbours.
    """
    held = np.isfinite(best_kw)
    is_yearly = any(term.period == "year" for term in peak_terms(site))

    def limits_kw(shares: tuple[float, ...]) -> Floats:
        rungs_kw = np.tile(best_kw, (len(shares), 1))
        rungs_kw[:, held] += np.outer(shares, np.maximum(weeks.counted_kw - best_kw, 0)[held])
        return np.unique(np.maximum(rungs_kw, 0), axis=0)

    played_kw, planned_kw = map(limits_kw, _YEARLY_RUNGS if is_yearly else _MONTHLY_RUNGS)
    played_sums, planned_sums = played_kw[:, held].sum(axis=1), planned_kw[:, held].sum(axis=1)
    mix = np.column_stack([np.interp(played_sums, planned_sums, alone) for alone in np.eye(len(planned_kw))])
    return played_kw, planned_kw, single(mix)
