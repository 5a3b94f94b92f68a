"""A site's history, cut into weeks that can be played side by side."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import cast

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from gateway._core.arrays import Floats, Ints
from gateway._core.calendar import local_seconds
from gateway._core.table import Table
from gateway._core.time import DAY_S, QUARTER_S
from gateway._forecast.forecast import LEVELS, Forecast
from gateway._forecast.nowcast import SCORES, normal_scores
from gateway._planning.export_limits import export_caps
from gateway._planning.peak.charges import meter_limit_kw
from gateway._planning.peak.margin import RISK_LEVEL
from gateway._site.site import Site
from gateway._site.window import ALL_MONTHS
from gateway._tariff.peak_arrays import term_weights
from gateway._tariff.peaks import PeakTerm, peak_terms
from gateway._tariff.rates import rates_eur_per_kwh, settled_prices

DAY = DAY_S // QUARTER_S  # In quarter-hours.
WEEK = 7 * DAY
MOST_WEEKS = 105  # Two years show each season twice; more would only slow the training.
STATES = [3, 6, 8, 10, 12, 13, 14, 15, 16]  # Of the forecast's levels; the low ones never set a peak.


@dataclass(frozen=True)
class Weeks:
    """Arrays of quarter-hours x weeks. Each week has the day before it and the day after.

    The day before brings the battery to a likely SoC, and the day after lets the last plans look ahead.
    """

    time_s: Ints
    residual_kw: Floats
    quantiles_kw: Floats  # The held-out forecast, with a last axis of STATES.
    state: Ints  # The one of STATES that is nearest to what was measured.
    buy_eur_per_kwh: Floats
    sell_eur_per_kwh: Floats
    export_cap_kw: Floats  # Infinity: there is none.
    weights: tuple[Floats, ...]  # For each peak term, what a kW counts as.

    @property
    def start_s(self) -> Ints:
        return np.asarray(self.time_s[DAY])

    @property
    def risk_kw(self) -> Floats:
        return self.quantiles_kw[..., LEVELS[STATES].tolist().index(RISK_LEVEL)]

    def import_limit_kw(self, limits_kw: Floats) -> Floats:
        """The least of the terms' limits in each quarter-hour."""
        pairs = zip(single(limits_kw), self.weights, strict=True)
        return np.asarray(np.minimum.reduce([meter_limit_kw(kw, weight) for kw, weight in pairs]))

    @property
    def counted_kw(self) -> Floats:
        """Each term's highest quarter-hour without a battery."""
        return np.array([(weight * self.residual_kw).max(initial=0) for weight in self.weights], dtype=float)


def single(values: ArrayLike) -> Floats:
    """In single precision, which is ample here and halves the time."""
    return cast(Floats, np.asarray(values, dtype=np.float32))


def cut_weeks(site: Site, held_out: Forecast, measured_kw: Floats, prices: Table | None) -> Weeks:
    """The latest weeks, in local days. `measured_kw` is NaN in gaps.

    A day with no measurement is left out, and a shorter gap counts as no load, so that hours stay in place.
    """
    known = np.isfinite(measured_kw)
    known_s = held_out.time_s[known]
    offset_s = int(local_seconds(known_s[-1:], site.zone)[0] - known_s[-1])
    days_s = np.unique((known_s + offset_s) // DAY_S) * DAY_S - offset_s
    time_s = (days_s[:, None] + QUARTER_S * np.arange(DAY)).ravel()

    def with_gaps(values: Floats) -> Floats:
        filled = np.zeros((len(time_s), *values.shape[1:]), dtype=np.float32)
        filled[np.searchsorted(time_s, known_s)] = values
        return np.asarray(filled)

    quantiles_kw = held_out.quantiles_kw[known]
    scores = with_gaps(normal_scores(quantiles_kw, measured_kw[known]))
    state = np.searchsorted((SCORES[STATES][1:] + SCORES[STATES][:-1]) / 2, scores)
    buy, sell = rates_eur_per_kwh(site, time_s, _spot_eur_per_mwh(site, prices, time_s))
    cap_kw = export_caps(site, (), time_s[0], time_s, sell)[0]
    today = datetime.fromtimestamp(time_s[-1], site.zone).date()
    weights = [term_weights(site, _at_any_date(term, today), time_s) for term in peak_terms(site)]
    first = np.maximum(np.arange(len(time_s), 0, -WEEK)[:MOST_WEEKS][::-1] - WEEK, 0)
    rows = (first + np.arange(-DAY, WEEK + DAY)[:, None]) % len(time_s)
    return Weeks(
        time_s=time_s[rows],
        residual_kw=with_gaps(measured_kw[known])[rows],
        quantiles_kw=with_gaps(quantiles_kw[:, STATES])[rows],
        state=state[rows],
        buy_eur_per_kwh=single(buy)[rows],
        sell_eur_per_kwh=single(np.where(cap_kw > 0, sell, 0))[rows],
        export_cap_kw=single(cap_kw)[rows],
        weights=tuple(single(weight)[rows] for weight in weights),
    )


def _at_any_date(term: PeakTerm, today: date) -> PeakTerm:
    """The term with the windows that it has from now on, so that the whole history tells about them.

    A monthly term also gets them in the months that have none: only its season will use the result.
    """
    windows = [window for window in term.windows if (window.last_date or today) >= today] or term.windows
    unused = set(ALL_MONTHS).difference(*(window.months for window in windows))
    added = tuple(unused) if term.period == "month" else ()
    return replace(
        term,
        windows=tuple(replace(w, months=w.months + added, first_date=None, last_date=None) for w in windows),
    )


def _spot_eur_per_mwh(site: Site, prices: Table | None, time_s: Ints) -> Floats:
    """Outside the prices' range their whole weeks repeat, and a gap has the price before it."""
    if prices is None or not site.tariff.follows_spot or not len(prices := settled_prices(site, prices)):
        return np.zeros(len(time_s))
    first_s, week_s = int(prices.time_s[0]), WEEK * QUARTER_S
    span_s = prices.end_s - first_s
    repeat_s = span_s // week_s * week_s or max(span_s // DAY_S, 1) * DAY_S
    inside = (first_s <= time_s) & (time_s < prices.end_s)
    priced_s = np.where(inside, time_s, first_s + (time_s - first_s) % repeat_s)
    return prices["price_eur_per_mwh"][np.searchsorted(prices.time_s, priced_s, side="right") - 1]
