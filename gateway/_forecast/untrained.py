"""The forecast that needs no training: load minus PV, from the site file and whatever has been measured."""

from typing import NamedTuple

import numpy as np

from gateway._core.arrays import Bools, Floats, Ints
from gateway._core.table import Table
from gateway._core.time import DAY_S, HOUR_S, QUARTER_S, quarter_start
from gateway._forecast.forecast import LEVELS
from gateway._forecast.load import ClockSlots, expected_level_kw, generic_shape, load_by_slot_kw
from gateway._forecast.nowcast import SHARES, WINDOWS, Nowcast, apply_nowcast, normal_scores
from gateway._forecast.pv import (
    PvTerms,
    fit_weights,
    hats,
    mean_output_kw,
    output_quantiles_kw,
    position,
    pv_terms,
)
from gateway._site.pv import Pv
from gateway._site.site import Site

_MEDIAN = int(np.argmin(np.abs(LEVELS - 0.5)))
_BATCH_ROWS = 10_000  # Bounds memory, however long the forecast.
_LOAD_HOURS = np.arange(0.0, 24.0, 2.0)
# Assumed, since a few days cannot tell: an error fades within hours, and a small part of it stays for a day.
_LOAD_NOWCAST = Nowcast(
    leads=(0, 1, 3, 7, 15, 35, 71),
    weights=(
        (0.6, 0.05, 0.05, 0.1), (0.35, 0.1, 0.1, 0.15), (0.15, 0.1, 0.1, 0.2), (0.05, 0.05, 0.1, 0.2),
        (0, 0, 0.05, 0.2), (0, 0, 0, 0.15), (0, 0, 0, 0.05),
    ),
    spreads=(0.72, 0.85, 0.93, 0.97, 0.99, 1, 1),
    persistence=0.85,
)  # fmt: skip
_PV_NOWCAST = Nowcast(
    leads=(0, 3, 7, 15, 35),
    weights=((0.75, 0.1, 0, 0), (0.5, 0.1, 0.05, 0), (0.3, 0.1, 0.1, 0), (0.1, 0.1, 0.1, 0), (0, 0, 0, 0)),
    spreads=(0.5, 0.75, 0.87, 0.95, 1),
    persistence=0.9,
)


class UntrainedForecast(NamedTuple):
    mean_kw: Floats
    quantiles_kw: Floats
    has_irradiance: Bools


def untrained_forecast(
    site: Site, time_s: Ints, weather: Table | None, power: Table | None
) -> UntrainedForecast:
    """`power` is the recent past, which ends where `time_s` starts or earlier."""
    first_s = int(time_s[0]) - WINDOWS[-1] * QUARTER_S
    if power is not None and len(power):
        first_s = min(first_s, quarter_start(power.time_s[0]))
    edges_s = np.arange(first_s, time_s[0] + 1, QUARTER_S)
    residual_kw, pv_kw = measured_kw(power, edges_s)
    past, ahead = ClockSlots.of(site, edges_s[:-1]), ClockSlots.of(site, time_s)
    if site.pv is None:
        return UntrainedForecast(*_load(site, past, residual_kw, ahead), np.zeros(len(time_s), dtype=bool))

    pv, terms = site.pv, pv_terms(site.pv, position(site.place), edges_s[:-1], weather)
    weights, spread_share = pv_weights(site, pv, terms, past, residual_kw, pv_kw), 1.0
    if not (is_apart := _is_metered_apart(pv, residual_kw, pv_kw)):
        pv_kw = mean_output_kw(pv, terms.forecast_kw, weights)
        # What passes for load now holds the PV forecast's errors too. As measured days take over from the
        # generic shape, the PV's own spread shrinks, so that it is not counted twice.
        spread_share = 0.4 + 0.6 / (1 + np.isfinite(residual_kw).sum() * QUARTER_S / (2 * DAY_S))
    load_kw, load_quantiles_kw = _load(site, past, residual_kw + pv_kw, ahead)

    batches = []
    for first in range(0, len(time_s), _BATCH_ROWS):
        batch = pv_terms(pv, position(site.place), time_s[first : first + _BATCH_ROWS], weather)
        mean_kw = mean_output_kw(pv, batch.forecast_kw, weights)
        batches.append((mean_kw, output_quantiles_kw(pv, batch, weights), batch.has_weather))
    output_kw, output_quantiles, has_irradiance = map(np.concatenate, zip(*batches, strict=True))
    if is_apart:
        recent = terms.take(slice(-WINDOWS[-1], None))
        scores = normal_scores(output_quantiles_kw(pv, recent, weights), pv_kw[-WINDOWS[-1] :])
        scores[recent.clear_kw[:, 0] < 0.1 * pv.peak_kw] = np.nan  # Twilight says little of the clouds.
        output_kw, output_quantiles = apply_nowcast(_PV_NOWCAST, scores, output_kw, output_quantiles)
    mean_kw = load_kw - output_kw
    quantiles_kw = _difference_quantiles(load_quantiles_kw, spread_share * output_quantiles, mean_kw)
    return UntrainedForecast(mean_kw, quantiles_kw, has_irradiance)


def measured_kw(power: Table | None, edges_s: Ints) -> tuple[Floats, Floats]:
    """The residual and the PV output between the edges; NaN where unknown. A load meter tells PV too."""
    residual_kw, pv_kw, load_kw = (
        power.means(name, edges_s) if power and name in power else np.full(len(edges_s) - 1, np.nan)
        for name in ("residual_kw", "pv_kw", "load_kw")
    )
    return residual_kw, np.where(np.isnan(pv_kw), load_kw - residual_kw, pv_kw)


def _load(site: Site, past: ClockSlots, load_kw: Floats, ahead: ClockSlots) -> tuple[Floats, Floats]:
    known = np.isfinite(load_kw)
    mean_kw, quantiles_kw = load_by_slot_kw(site, past.take(known), load_kw[known])
    scores = normal_scores(quantiles_kw[past.table_row[-WINDOWS[-1] :]], load_kw[-WINDOWS[-1] :])
    return apply_nowcast(_LOAD_NOWCAST, scores, mean_kw[ahead.table_row], quantiles_kw[ahead.table_row])


def _is_metered_apart(pv: Pv, residual_kw: Floats, pv_kw: Floats) -> bool:
    """Whether `pv_kw` is there and explains the export. A meter on one of two inverters would not."""
    load_kw = (residual_kw + pv_kw)[np.isfinite(residual_kw + pv_kw)]
    if 2 * len(load_kw) <= np.isfinite(residual_kw).sum():
        return False
    return bool(np.mean(load_kw < -0.02 * pv.peak_kw) < 0.02 and np.nanmin(pv_kw) > -0.05 * pv.peak_kw)


def pv_weights(
    site: Site, pv: Pv, terms: PvTerms, past: ClockSlots, residual_kw: Floats, pv_kw: Floats
) -> Floats:
    """The PV model's correction: from its own meter where that can be believed, else from the residual."""
    if _is_metered_apart(pv, residual_kw, pv_kw):
        return fit_weights(pv, terms.take(np.isfinite(pv_kw)), pv_kw[np.isfinite(pv_kw)])
    return _weights_from_residual(site, pv, terms, past, residual_kw)


def _weights_from_residual(
    site: Site, pv: Pv, terms: PvTerms, past: ClockSlots, residual_kw: Floats
) -> Floats:
    """Fit the PV's correction with the load unknown: the generic shape at any level, plus a daily round."""
    known = np.isfinite(residual_kw)
    past, terms, residual_kw = past.take(known), terms.take(known), residual_kw[known]
    rough_load_kw = np.abs(residual_kw + terms.forecast_kw[:, 0])
    level_kw = float(rough_load_kw.mean()) if known.any() else expected_level_kw(site)
    shape_kw = level_kw * generic_shape(site)[past.table_row]
    daily_kw = level_kw * hats(past.slot * QUARTER_S / HOUR_S, _LOAD_HOURS)
    others = np.column_stack((shape_kw, 0.3 * daily_kw, 0.2 * daily_kw * past.working[:, None]))
    return fit_weights(pv, terms, shape_kw - residual_kw, others, other_error_kw=0.4 * level_kw)


def _difference_quantiles(load_kw: Floats, output_kw: Floats, mean_kw: Floats) -> Floats:
    """The quantiles of load minus output, taken as independent, from the quantiles of each.

    Distances from the medians add as squares. That is exact for normal errors, and at night.
    """
    load_off_kw = load_kw - load_kw[:, _MEDIAN, None]
    output_off_kw = output_kw[:, ::-1] - output_kw[:, _MEDIAN, None]
    off_kw = np.sign(LEVELS - 0.5) * np.hypot(load_off_kw, output_off_kw)
    return np.asarray(off_kw + (mean_kw - off_kw @ SHARES)[:, None])
