"""Make a forecast from the best source that each quarter-hour has."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gateway._control.corridor import Basis
from gateway._core.arrays import Floats, Ints
from gateway._core.errors import InputError
from gateway._core.table import Table
from gateway._core.time import DAY_S, QUARTER_S, YEAR_S, format_time, quarter_start
from gateway._forecast.fallback import persistence_forecast, power_curve_forecast
from gateway._forecast.features import build_features
from gateway._forecast.forecast import LEVELS, Forecast
from gateway._forecast.model import Model
from gateway._forecast.nowcast import WINDOWS, apply_nowcast, normal_scores
from gateway._forecast.untrained import untrained_forecast
from gateway._forecast.weather import known_at
from gateway._plant.wind import apply_low_wind_rule
from gateway._site.site import Site

RECENT_S = 28 * DAY_S
_LONGEST_YEARS = 30


def make_forecast(
    site: Site,
    model: Model | None,
    origin_s: float,
    until_s: float,
    weather: Table | None,
    power: Table | None,
) -> Forecast:
    """Forecast each quarter-hour from that of `origin_s` to `until_s`, from what was known by then."""
    if not 0 < until_s - origin_s <= _LONGEST_YEARS * YEAR_S:
        raise InputError(
            f"A forecast ends after its start, and within {_LONGEST_YEARS} years. Change --until."
        )
    time_s = np.arange(quarter_start(origin_s), until_s, QUARTER_S).astype(np.int64)
    if weather is not None:
        # The PV forecast learns from the weather of all the power's days. The forest looks back only hours.
        past_s = RECENT_S if site.pv else DAY_S
        weather = known_at(weather.between(origin_s - past_s - DAY_S, until_s + DAY_S), origin_s)
    if power is not None:
        power = power.between(origin_s - RECENT_S, None).before(origin_s)

    mean_kw, quantiles_kw = np.full(len(time_s), np.nan), np.full((len(time_s), len(LEVELS)), np.nan)
    notes: list[str] = []
    if model:
        if model.info.site != site.name:
            notes.append(f"The model was trained for another site, {model.info.site!r}.")
        mean_kw, quantiles_kw = _model_forecast(site, model, time_s, weather, power, notes)
        if share := _untrained_share(site, model, power):
            untrained = untrained_forecast(site, time_s, weather, power)
            mean_kw += share * (untrained.mean_kw - mean_kw)
            quantiles_kw += share * (untrained.quantiles_kw - quantiles_kw)
    basis: Basis = "model"
    fell_back = bool(np.isnan(mean_kw).any())
    stand_ins = _stand_ins(site, model, time_s, weather, power)
    while (missing := np.isnan(mean_kw)).any():
        stand_in = next(stand_ins)
        filled = missing & np.isfinite(stand_in.mean_kw)
        mean_kw[filled], quantiles_kw[filled] = stand_in.mean_kw[filled], stand_in.quantiles_kw[filled]
        if filled[0]:
            basis = stand_in.basis
        if filled.any():
            cause = "No weather for the model" if model else "No model"
            notes.append(f"{cause}: {stand_in.words} stands in from {format_time(time_s[filled][0])}.")
    return Forecast(time_s, mean_kw, quantiles_kw, basis, tuple(notes), fell_back)


def knows_a_day(power: Table | None, now_s: float) -> bool:
    return power is not None and power.before(now_s).duration_s.sum() >= DAY_S


def _untrained_share(site: Site, model: Model, power: Table | None) -> float:
    """The forest knows the months before its training, and the untrained forecast the weeks just past.

    Their errors differ, so a weighted mean of their quantiles beats both, once there is a week to learn from.
    """
    if site.pv is None or power is None:
        return 0.0
    return model.info.untrained_share * min(float(power.duration_s.sum()) / (7 * DAY_S), 1.0)


class _StandIn(NamedTuple):
    basis: Basis
    words: str
    mean_kw: Floats  # NaN where it has nothing to go by.
    quantiles_kw: Floats


def _stand_ins(
    site: Site, model: Model | None, time_s: Ints, weather: Table | None, power: Table | None
) -> Iterator[_StandIn]:
    """Best first, each made only if it is asked for. The last one leaves no row out."""
    yield _StandIn("power-curve", "the power curve", *power_curve_forecast(site, time_s, weather))
    untrained = None
    if site.pv and not site.wind and weather is not None and "irradiance_wm2" in weather:
        untrained = untrained_forecast(site, time_s, weather, power)
        mean_kw = np.where(untrained.has_irradiance, untrained.mean_kw, np.nan)
        yield _StandIn("power-curve", "the physical PV model", mean_kw, untrained.quantiles_kw)
    has_generic_shape = model is None and site.wind is None
    if not has_generic_shape or knows_a_day(power, time_s[0] + QUARTER_S):
        yield _StandIn("persistence", "persistence", *persistence_forecast(site, time_s, power))
    if has_generic_shape:
        untrained = untrained or untrained_forecast(site, time_s, weather, power)
        yield _StandIn("persistence", "a generic day", untrained.mean_kw, untrained.quantiles_kw)
    yield _StandIn("persistence", "a constant guess", *_climate(site, model, len(time_s)))


def forecast_table(forecast: Forecast, percentiles: Sequence[int]) -> Table:
    """The columns of `gridkeel forecast`."""
    columns = {
        "mean_kw": forecast.mean_kw,
        **{f"p{percentile}_kw": forecast.quantile(percentile / 100) for percentile in percentiles},
        "import_probability": forecast.probability_above(0),
    }
    return Table(forecast.time_s, np.full(len(forecast.time_s), QUARTER_S), columns)


def _model_forecast(
    site: Site, model: Model, time_s: Ints, weather: Table | None, power: Table | None, notes: list[str]
) -> tuple[Floats, Floats]:
    """The forest's forecast, NaN where it lacks weather. It starts early, to rank the latest measurements."""
    info, recent = model.info, WINDOWS[-1]
    all_s = np.concatenate((time_s[0] - QUARTER_S * np.arange(recent, 0, -1), time_s))
    features = build_features(info.recipe, all_s, QUARTER_S, weather, power)
    lacking = [name for name in info.usual if np.isnan(features[name][recent:]).all()]
    for name, usual in info.usual.items():
        features[name] = np.nan_to_num(features[name], nan=usual)
    inputs = np.column_stack(list(features.values()))
    usable = np.isfinite(inputs).all(axis=1)
    mean_kw, quantiles_kw = np.full(len(all_s), np.nan), np.full((len(all_s), len(LEVELS)), np.nan)
    if usable.any():
        mean_kw[usable], quantiles_kw[usable] = model.forest.predict(
            inputs[usable], np.array(info.calibrated_levels)
        )
        if lacking:
            notes.append(f"The weather lacks {', '.join(lacking)}: usual values stand in.")
    if site.planning.method == "point" and site.wind and "curve_kw" in features:
        mean_kw = apply_low_wind_rule(site.wind, features["wind_10m_mps"], features["curve_kw"], mean_kw)
    if power is None or not len(power):
        return mean_kw[recent:], quantiles_kw[recent:]
    scores = normal_scores(quantiles_kw[:recent], power.means("residual_kw", all_s[: recent + 1]))
    return apply_nowcast(info.nowcast, scores, mean_kw[recent:], quantiles_kw[recent:])


def _climate(site: Site, model: Model | None, rows: int) -> tuple[Floats, Floats]:
    """The training period's distribution or, knowing nothing, the stand-by draw: the cautious guess."""
    standby_kw = site.wind.standby_kw if site.wind else 0.0
    climate_kw = np.array(model.info.climate_kw) if model else np.full(len(LEVELS) + 1, standby_kw)
    return np.full(rows, climate_kw[0]), np.tile(climate_kw[1:], (rows, 1))
