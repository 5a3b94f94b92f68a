"""Forecast from a run of origins, and set each hour beside its measurement."""

import logging
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from gateway._core.arrays import Floats, Ints
from gateway._core.errors import InputError
from gateway._core.table import Table
from gateway._core.time import DAY_S, HOUR_S, QUARTER_S, format_time
from gateway._forecast.fallback import persistence_forecast
from gateway._forecast.features import build_features
from gateway._forecast.model import Model
from gateway._forecast.predict import make_forecast
from gateway._forecast.weather import known_at
from gateway._site.site import Site
from training._model.fit.training_set import without_curtailment
from training._progress import progress_bar

_log = logging.getLogger(__name__)

HORIZON_H = 72
_ORIGIN_EVERY_S = 11 * HOUR_S  # Prime to the day, so that no lead time is tied to a time of day.


@dataclass(frozen=True)
class Evaluation:
    """One row for each origin and hour ahead that has a measurement."""

    site: Site
    time_s: Ints
    lead_h: Ints  # 0 is the hour that starts at the origin.
    measured_kw: Floats
    forecasts_kw: dict[str, Floats]  # forest, curve (wind farms only), persistence and climatology.
    quantiles_kw: Floats  # The forest's, at LEVELS.
    hub_wind_mps: Floats  # NaN without a wind forecast.
    notes: tuple[str, ...]


def evaluate(
    site: Site,
    model: Model,
    power: Table,
    weather: Table | None,
    from_s: float,
    until_s: float | None = None,
    progress: bool = False,
) -> Evaluation:
    """Each forecast sees only power from before its origin, and weather issued by then."""
    recorded = f"{format_time(power.time_s[0])} to {format_time(power.end_s)}"
    power = without_curtailment(site, power)
    scored = power.between(from_s, until_s)
    if scored.duration_s.sum() < 2 * HOUR_S:
        raise InputError(
            f"The power file has under two uncurtailed hours from {format_time(from_s)}: "
            f"it runs from {recorded}. Change --from or --until."
        )
    notes = []
    if scored.time_s[0] < model.info.until_s - HOUR_S and scored.end_s > model.info.from_s:
        notes.append(
            f"The model was trained until {format_time(model.info.until_s)}: earlier scores flatter it."
        )
    origins_s = range(-(-int(scored.time_s[0]) // HOUR_S) * HOUR_S, scored.end_s, _ORIGIN_EVERY_S)
    parts = []
    with progress_bar("Evaluating", len(origins_s), progress) as bar:
        for origin_s in origins_s:
            parts.append(_from_origin(site, model, power, scored, weather, origin_s))
            bar.update()
    joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    rows = {name: values[np.isfinite(joined["measured"])] for name, values in joined.items()}
    if not len(rows["measured"]):
        raise InputError("The power file has no whole hour in the range. Change --from or --until.")
    if (fell_back := rows["fell_back"].mean()) > 0:
        notes.append(f"Weather was missing in {fell_back:.0%} of the forecasts, where a fallback stood in.")
    for note in notes:
        _log.warning(note)
    climate_kw = model.info.climate_kw[0]
    names = [name for name in ("forest", "curve", "persistence") if np.isfinite(rows[name]).any()]
    forecasts_kw = {name: np.nan_to_num(rows[name], nan=climate_kw) for name in names}
    return Evaluation(
        site=site,
        time_s=rows["time"].astype(np.int64),
        lead_h=rows["lead"].astype(np.int64),
        measured_kw=rows["measured"],
        forecasts_kw=forecasts_kw | {"climatology": np.full(len(rows["time"]), climate_kw)},
        quantiles_kw=rows["quantiles"],
        hub_wind_mps=rows["hub_wind"],
        notes=tuple(notes),
    )


def _from_origin(
    site: Site, model: Model, power: Table, scored: Table, weather: Table | None, origin_s: int
) -> dict[str, Floats]:
    hours = min(HORIZON_H, -(-(scored.end_s - origin_s) // HOUR_S))
    edges_s = origin_s + HOUR_S * np.arange(hours + 1)
    forecast = make_forecast(site, model, origin_s, int(edges_s[-1]), weather, power)

    def hourly(values: Floats) -> Floats:
        return np.asarray(values.reshape(hours, HOUR_S // QUARTER_S, *values.shape[1:]).mean(axis=1))

    past = power.between(origin_s - 28 * DAY_S, origin_s).before(origin_s)
    if site.wind:  # Wind has no daily round to repeat: its persistence is the last hour.
        persistence_kw = past.means("residual_kw", origin_s - np.array([HOUR_S, 0]), 0).repeat(hours)
    else:
        persistence_kw = hourly(persistence_forecast(site, forecast.time_s, past)[0])
    if weather is not None:
        weather = known_at(weather.between(origin_s - DAY_S, edges_s[-1] + DAY_S), origin_s)
    recipe = replace(model.info.recipe, names=("hub_wind_mps", "curve_kw"))
    physical = build_features(recipe, edges_s[:-1], HOUR_S, weather, None)
    return {
        "time": edges_s[:-1].astype(np.float64),
        "lead": np.arange(hours, dtype=np.float64),
        "measured": scored.means("residual_kw", edges_s),
        "forest": hourly(forecast.mean_kw),
        "curve": physical["curve_kw"],
        "persistence": persistence_kw,
        "quantiles": hourly(forecast.quantiles_kw),
        "hub_wind": physical["hub_wind_mps"],
        "fell_back": np.full(hours, float(forecast.fell_back)),
    }
