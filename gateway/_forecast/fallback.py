"""Forecasts for when there is no model, or no weather for it."""

import numpy as np

from gateway._core.arrays import Floats, Ints
from gateway._core.calendar import local_seconds
from gateway._core.table import Table
from gateway._core.time import DAY_S, QUARTER_S
from gateway._forecast.features import Recipe, build_features
from gateway._forecast.forecast import LEVELS
from gateway._forecast.nowcast import SCORES
from gateway._forecast.past import PAST_DAYS, earlier_days_kw, like_days_kw, mean_of_latest
from gateway._plant.wind import curve_residual_kw, turbine_output_kw
from gateway._site.site import Site

_WIND_ERROR_MPS = 1.8  # Assumed: a usual day-ahead error of hub wind.


def power_curve_forecast(site: Site, time_s: Ints, weather: Table | None) -> tuple[Floats, Floats]:
    """Mean and quantiles from the turbine curves alone; NaN where there is no wind forecast.

    The quantiles are the curve's values at the wind's quantiles, v + _WIND_ERROR_MPS * Phi^-1(level), sorted.
    """
    if site.wind is None:
        return _unknown(len(time_s))
    recipe = Recipe(names=("hub_wind_mps", "curve_kw"), timezone=site.place.timezone, wind=site.wind)
    features = build_features(recipe, time_s, QUARTER_S, weather, None)
    speeds_mps = np.maximum(features["hub_wind_mps"][:, None] + _WIND_ERROR_MPS * SCORES, 0)
    spread_kw = curve_residual_kw(site.wind, turbine_output_kw(site.wind, speeds_mps.ravel()))
    return features["curve_kw"], np.sort(spread_kw.reshape(speeds_mps.shape), axis=1)


def persistence_forecast(site: Site, time_s: Ints, power: Table | None) -> tuple[Floats, Floats]:
    """Mean and quantiles from the same clock time on like days (working days, or days off); NaN with no past.

    The mean is that of the latest three, and the quantiles are those of all in three weeks.
    """
    if power is None or not len(power):
        return _unknown(len(time_s))
    # Further out than a week, look back from the same weekday of the first week.
    first_week_s = time_s - np.maximum(time_s - power.end_s, 0) // (7 * DAY_S) * (7 * DAY_S)
    distinct_s, row = np.unique(first_week_s, return_inverse=True)
    earlier_kw = earlier_days_kw(power, distinct_s, site.zone, PAST_DAYS + 7)[row]
    like_kw = like_days_kw(earlier_kw, local_seconds(first_week_s, site.zone) // DAY_S, ())
    days_kw = np.where(np.isfinite(like_kw).any(axis=1, keepdims=True), like_kw, earlier_kw)
    sorted_kw = np.sort(days_kw, axis=1)
    last = np.maximum(np.isfinite(days_kw).sum(axis=1) - 1, 0)
    quantiles_kw = np.take_along_axis(sorted_kw, np.rint(last[:, None] * LEVELS).astype(np.int64), axis=1)
    return mean_of_latest(days_kw, 3), quantiles_kw


def _unknown(rows: int) -> tuple[Floats, Floats]:
    return np.full(rows, np.nan), np.full((rows, len(LEVELS)), np.nan)
