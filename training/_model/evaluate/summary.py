"""An evaluation's scores."""

from itertools import pairwise

import numpy as np
from msgspec import Struct

from gateway._core.time import HOUR_S, format_time
from gateway._forecast.forecast import level_of
from training._model.evaluate.run import HORIZON_H, Evaluation
from training._model.fit.scores import band_share, pinball_kw, rms_kw

_LEAD_EDGES_H = (0, 1, 3, 6, 12, 24, 48, HORIZON_H)


class Score(Struct, frozen=True, kw_only=True):
    """One forecast's errors. A lull is an hour of import."""

    rms_kw: float
    rms_share_of_rated: float | None
    mae_kw: float
    bias_kw: float
    rms_kw_by_lead: dict[str, float]
    lulls_hit: int
    lulls_missed: int
    false_lulls: int


class Summary(Struct, frozen=True, kw_only=True, rename={"start": "from"}):
    """The JSON of `gridkeel evaluate`."""

    site: str
    start: str
    until: str
    rows: int
    scores: dict[str, Score]
    pinball_kw: float
    p10_p90_share: float
    notes: tuple[str, ...]


def summarise(evaluation: Evaluation) -> Summary:
    return Summary(
        site=evaluation.site.name,
        start=format_time(evaluation.time_s.min()),
        until=format_time(evaluation.time_s.max() + HOUR_S),
        rows=len(evaluation.time_s),
        scores={name: _score(evaluation, name) for name in evaluation.forecasts_kw},
        pinball_kw=round(pinball_kw(evaluation.quantiles_kw, evaluation.measured_kw), 3),
        p10_p90_share=round(band_share(evaluation.quantiles_kw, evaluation.measured_kw), 4),
        notes=evaluation.notes,
    )


def _score(evaluation: Evaluation, name: str) -> Score:
    forecast_kw, measured_kw, lead_h = (
        evaluation.forecasts_kw[name],
        evaluation.measured_kw,
        evaluation.lead_h,
    )
    # The forest's mean is export even where a lull is likely, so it goes by its probability of import.
    called = level_of(evaluation.quantiles_kw, 0 * measured_kw) < 0.5 if name == "forest" else forecast_kw > 0
    lull, wind, rms = measured_kw > 0, evaluation.site.wind, rms_kw(forecast_kw, measured_kw)
    leads = {f"{low}-{high} h": (lead_h >= low) & (lead_h < high) for low, high in pairwise(_LEAD_EDGES_H)}
    return Score(
        rms_kw=round(rms, 3),
        rms_share_of_rated=round(rms / wind.rated_kw, 4) if wind else None,
        mae_kw=round(float(np.abs(forecast_kw - measured_kw).mean()), 3),
        bias_kw=round(float((forecast_kw - measured_kw).mean()), 3),
        rms_kw_by_lead={
            label: round(rms_kw(forecast_kw[rows], measured_kw[rows]), 3)
            for label, rows in leads.items()
            if rows.any()
        },
        lulls_hit=int((called & lull).sum()),
        lulls_missed=int((~called & lull).sum()),
        false_lulls=int((called & ~lull).sum()),
    )
