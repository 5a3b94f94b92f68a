"""Every peak term as rows of the perfect-foresight LP, over the import in each quarter-hour.

For one term in one billing period, with x its weighted interval means and k its `top`:

    x <= level + excess[day of x]           measured = level + sum(excess) / k, the mean of the k highest days
    billed >= measured, floor, and the ratchet's share of each earlier period's measured
    cost >= each straight piece of the price at billed

Steps, and blocks that get cheaper, are priced by the highest convex curve under them. That keeps the result
a bound, but loosens it by up to the rise of one step in each period.
"""

from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gateway._core.arrays import Floats, Ints
from gateway._core.calendar import local_seconds
from gateway._core.time import DAY_S, HOUR_S, QUARTER_S, calendar_years, quarter_start
from gateway._site.site import Site
from gateway._tariff.peak_arrays import interval_starts_s, term_weights
from gateway._tariff.peaks import (
    STEP_TOLERANCE_KW,
    PeakTerm,
    TermKind,
    billed_stretches,
    least_billed_kw,
    peak_terms,
    term_cost_eur,
)

_JUST_OVER = 1 + 1e-6  # The solver's tolerance must not leave the hours under their threshold.


class FeeRegime(NamedTuple):
    """One way in which the grid fee can fall due. Within it the fee is convex."""

    eur_per_kwh: float = 0.0
    eur_per_kw_year: float = 0.0
    paid_on: TermKind | None = None
    least_hours: float = 0.0  # The full-load hours that it takes.


def fee_regimes(site: Site) -> list[FeeRegime]:
    """Each tier on the year's peak and on that of the high-load windows, and each step of intensive use."""
    tiers, intensive = site.tariff.full_load_hours, site.tariff.intensive_use
    if tiers is None:
        return [FeeRegime()]
    kinds = [term.kind for term in peak_terms(site) if term.kind in ("annual", "high_load")]
    regimes = [
        FeeRegime(t.eur_per_kwh, t.eur_per_kw_year, kind)
        for t in (tiers.below, tiers.above)
        for kind in kinds
    ]
    for hours, share in intensive.fee_shares if intensive else ():
        prices = share * tiers.above.eur_per_kwh, share * tiers.above.eur_per_kw_year
        regimes.append(FeeRegime(*prices, "annual", hours * _JUST_OVER))
    return regimes


class PeakRows:
    """on_import @ import + on_own @ own <= high, where the own columns are at least `low` and cost `eur`."""

    def __init__(
        self, site: Site, quarters_s: Ints, range_s: tuple[int, int], most_kw: float, regime: FeeRegime
    ) -> None:
        """`most_kw` is an import that cannot be passed."""
        self._site, self._quarters_s = site, quarters_s
        self._import_cells: list[tuple[Ints, Ints, Floats]] = []
        self._own_cells: list[tuple[int, int, float]] = []
        self.high: list[float] = []
        self.low: list[float] = []
        self.eur: list[float] = []
        self.charges: list[int] = []  # The columns that stand for demand charges, as against the grid fee.
        self._fee_peaks: dict[TermKind, int] = {}
        for term in peak_terms(site):
            if term.kind != "high_load" or regime.paid_on == "high_load":
                self._add_term(term, range_s, most_kw)
        if regime.paid_on:
            self._add_grid_fee(regime, calendar_years(*range_s, site.zone))

    @property
    def on_import(self) -> sparse.csr_matrix:
        shape = (len(self.high), len(self._quarters_s))
        if not self._import_cells:
            return sparse.csr_matrix(shape)
        rows, columns, values = map(np.concatenate, zip(*self._import_cells, strict=True))
        return sparse.csr_matrix((values, (rows, columns)), shape=shape)

    @property
    def on_own(self) -> sparse.csr_matrix:
        rows, columns, values = np.array(self._own_cells).reshape(-1, 3).T
        cells = (rows.astype(np.int64), columns.astype(np.int64))
        return sparse.csr_matrix((values, cells), shape=(len(self.high), len(self.low)))

    def _add_term(self, term: PeakTerm, range_s: tuple[int, int], most_kw: float) -> None:
        site, weights = self._site, term_weights(self._site, term, self._quarters_s)
        ratchet = term.ratchet
        earlier: list[tuple[datetime, int]] = []
        for from_s, until_s, share in billed_stretches(site, term, *range_s):
            inside = (quarter_start(from_s) <= self._quarters_s) & (self._quarters_s < until_s)
            if not len(counted := np.flatnonzero(inside & (weights > 0))):
                continue
            least_kw, month = least_billed_kw(site, term, from_s), datetime.fromtimestamp(from_s, site.zone)
            measured = self._add_measured(term, counted, weights[counted])
            billed = self._column(least_kw)
            self._row({measured: 1, billed: -1})
            for then, column in earlier:
                months_ago = 12 * (month.year - then.year) + month.month - then.month
                if ratchet and months_ago <= ratchet.lookback_months and then.month in ratchet.months:
                    self._row({column: ratchet.share, billed: -1})
            earlier.append((month, measured))
            if term.kind in ("annual", "high_load"):
                self._fee_peaks[term.kind] = billed
            else:
                self.charges.append(cost := self._column(eur=share))
                for at_zero_eur, eur_per_kw in _convex_pieces(term, least_kw, max(most_kw, least_kw) + 1):
                    self._row({billed: eur_per_kw, cost: -1}, -at_zero_eur)

    def _add_grid_fee(self, regime: FeeRegime, years: float) -> None:
        """The fee's part for the peak, C. With E the import, and P and Pw the peaks of year and windows:

        C >= LP × P, or under atypical use  C >= LP × Pw  and  C + AP × E >= floor × (LP × P + AP × E)
        E >= least hours × P
        """
        cost, price, annual = self._column(eur=1), years * regime.eur_per_kw_year, self._fee_peaks["annual"]
        if regime.paid_on in self._fee_peaks:
            self._row({self._fee_peaks[regime.paid_on]: price, cost: -1})
        if regime.paid_on == "high_load" and (atypical := self._site.tariff.atypical_use):
            self._add_energy_to_next_row((atypical.floor_share - 1) * regime.eur_per_kwh)
            self._row({annual: atypical.floor_share * price, cost: -1})
        if regime.least_hours:
            self._add_energy_to_next_row(-1)
            self._row({annual: years * regime.least_hours})

    def _add_energy_to_next_row(self, per_kwh: float) -> None:
        count = len(self._quarters_s)
        factors = np.full(count, per_kwh * QUARTER_S / HOUR_S)
        self._import_cells.append((np.full(count, len(self.high)), np.arange(count), factors))

    def _add_measured(self, term: PeakTerm, counted: Ints, weights: Floats) -> int:
        """The column of the measured kW over the `counted` quarter-hours."""
        site = self._site
        starts_s, interval = np.unique(
            interval_starts_s(site, term, self._quarters_s[counted]), return_inverse=True
        )
        self._import_cells.append((len(self.high) + interval, counted, weights * QUARTER_S / term.interval_s))
        level = self._column()
        if term.top == 1:
            for _ in starts_s:
                self._row({level: -1})
            return level
        days, day = np.unique(local_seconds(starts_s, site.zone) // DAY_S, return_inverse=True)
        excess, measured = [self._column() for _ in days], self._column()
        for number in day.tolist():
            self._row({level: -1, excess[number]: -1})
        self._row({level: 1, measured: -1} | dict.fromkeys(excess, 1 / min(term.top, len(days))))
        return measured

    def _column(self, low: float = 0.0, eur: float = 0.0) -> int:
        self.low.append(low)
        self.eur.append(eur)
        return len(self.low) - 1

    def _row(self, factors: dict[int, float], high: float = 0.0) -> None:
        self._own_cells += [(len(self.high), column, factor) for column, factor in factors.items()]
        self.high.append(high)


def _convex_pieces(term: PeakTerm, low_kw: float, high_kw: float) -> Iterator[tuple[float, float]]:
    """The lower convex hull of a period's price between two peaks, as lines of (EUR at 0 kW, EUR per kW)."""
    bounds_kw = [band.from_kw for band in term.steps or term.blocks if low_kw < band.from_kw < high_kw]
    hull: list[tuple[float, float]] = []
    for kw in (low_kw, *bounds_kw, high_kw):
        just_under_kw = max(
            kw - 2 * STEP_TOLERANCE_KW, low_kw
        )  # A step's price ends at the next one's bound.
        point = (kw, min(term_cost_eur(term, kw), term_cost_eur(term, just_under_kw)))
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    for left, right in pairwise(hull):
        yield left[1] - _slope(left, right) * left[0], _slope(left, right)


def _slope(left: tuple[float, float], right: tuple[float, float]) -> float:
    return (right[1] - left[1]) / (right[0] - left[0])
