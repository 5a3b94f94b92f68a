"""The one feature builder, shared by the host that trains and the gateway that predicts."""

from zoneinfo import ZoneInfo

import numpy as np
from msgspec import Struct

from gateway._core.arrays import Floats, Ints
from gateway._core.calendar import is_workday, local_seconds, sun_position, weekday, year_angle
from gateway._core.table import Table
from gateway._core.time import DAY_S, HOUR_S
from gateway._forecast.past import PAST_FEATURES, earlier_days_kw, past_features
from gateway._forecast.pv import PV_FEATURES, pv_features, pv_terms
from gateway._forecast.weather import value_at, wind_heights_m
from gateway._plant.wind import curve_residual_kw, turbine_output_kw, wind_at_height
from gateway._site.plant import Wind
from gateway._site.pv import Pv

_AROUND_H = np.arange(-6, 7)
_OFFSETS_H = (-3, -2, -1, 1, 2, 3)

CLOCK_FEATURES = ("hour", "hour_sin", "hour_cos")
SEASON_FEATURES = ("season_sin", "season_cos")
WEEK_FEATURES = ("weekday", "workday")
SUN_FEATURES = ("sun_up", "sun_east")
WIND_FEATURES = (
    "hub_wind_mps",
    "wind_10m_mps",
    "curve_kw",
    *(f"hub_wind_{offset:+}h_mps" for offset in _OFFSETS_H),
    "hub_wind_mean_3h_mps",
    "hub_wind_mean_7h_mps",
    "hub_wind_mean_13h_mps",
    "hub_wind_trailing_mps",
)
DIRECTION_FEATURES = ("direction_sin", "direction_cos")
WEATHER_COLUMNS = ("gust_10m_mps", "temperature_c", "irradiance_wm2")
KNOWN_FEATURES = frozenset(
    (*CLOCK_FEATURES, *SEASON_FEATURES, *WEEK_FEATURES, *SUN_FEATURES, *PAST_FEATURES)
) | frozenset((*WIND_FEATURES, "shear", *DIRECTION_FEATURES, *WEATHER_COLUMNS, *PV_FEATURES))


class Recipe(Struct, frozen=True, kw_only=True):
    """All that features depend on besides data. It travels in the model, so a site edit cannot skew them."""

    names: tuple[str, ...]
    timezone: str
    latitude: float | None = None
    longitude: float | None = None
    holidays: tuple[int, ...] = ()  # Local days since 1970-01-01.
    wind: Wind | None = None
    losses: tuple[float, ...] = ()
    wind_height_m: int | None = None  # The weather's height that hub wind is lifted from, if it has it.
    pv: Pv | None = None
    pv_weights: tuple[float, ...] = ()  # The correction of its physical model.


def build_features(
    recipe: Recipe, time_s: Ints, step_s: int, weather: Table | None, power: Table | None
) -> dict[str, Floats]:
    """The features of intervals of `step_s`. Missing weather is NaN; `weather` has one row for each time."""
    zone = ZoneInfo(recipe.timezone)
    middle_s = time_s.astype(np.float64) + step_s / 2
    local_s = local_seconds(time_s + step_s // 2, zone)
    local_day, hour = local_s // DAY_S, local_s % DAY_S / HOUR_S
    features: dict[str, Floats] = {
        "hour": hour,
        "hour_sin": np.sin(hour * np.pi / 12),
        "hour_cos": np.cos(hour * np.pi / 12),
        "season_sin": np.sin(year_angle(middle_s)),
        "season_cos": np.cos(year_angle(middle_s)),
    }
    if "workday" in recipe.names:
        features["weekday"] = weekday(local_day).astype(np.float64)
        features["workday"] = is_workday(local_day, recipe.holidays).astype(np.float64)
    if "past_known" in recipe.names:
        features |= past_features(earlier_days_kw(power, time_s, zone), local_day, recipe.holidays)
    if recipe.latitude is not None and recipe.longitude is not None:
        sun = sun_position(middle_s, recipe.latitude, recipe.longitude)
        features["sun_up"], features["sun_east"] = sun.up, sun.east
        if recipe.pv:
            terms = pv_terms(recipe.pv, (recipe.latitude, recipe.longitude), time_s, weather, step_s)
            features |= pv_features(recipe.pv, terms, np.array(recipe.pv_weights))
    if weather is not None:
        near = weather.between(time_s[0] - DAY_S, time_s[-1] + DAY_S)
        features |= {name: value_at(near, near[name], middle_s) for name in WEATHER_COLUMNS if name in near}
        if recipe.wind and wind_heights_m(near):
            features |= _wind_features(recipe, recipe.wind, near, middle_s)
    return {name: features.get(name, np.full(len(time_s), np.nan)) for name in recipe.names}


def _wind_features(recipe: Recipe, wind: Wind, weather: Table, middle_s: Floats) -> dict[str, Floats]:
    heights_m = wind_heights_m(weather)
    high_m, low_m = nearest_height_m(heights_m, recipe.wind_height_m or wind.hub_height_m), heights_m[0]
    hub_mps = wind_at_height(wind, weather[f"wind_{high_m}m_mps"], high_m, wind.hub_height_m)
    around_mps = value_at(weather, hub_mps, (middle_s[:, None] + _AROUND_H * HOUR_S).ravel())
    around_mps = around_mps.reshape(len(middle_s), -1)
    now_mps = around_mps[:, 6]  # The columns are _AROUND_H, so this is the offset 0.
    around_mps = np.where(np.isfinite(around_mps), around_mps, now_mps[:, None])
    trailing = 0.5 ** (-_AROUND_H[:7] / 3)  # A half-life of 3 h.
    low_mps = value_at(weather, weather[f"wind_{low_m}m_mps"], middle_s)
    low_mps = np.where(np.isfinite(low_mps), low_mps, wind_at_height(wind, now_mps, wind.hub_height_m, low_m))
    features = {
        "hub_wind_mps": now_mps,
        "wind_10m_mps": wind_at_height(wind, low_mps, low_m, 10),
        "curve_kw": curve_residual_kw(wind, turbine_output_kw(wind, now_mps), recipe.losses),
        **{f"hub_wind_{offset:+}h_mps": around_mps[:, 6 + offset] for offset in _OFFSETS_H},
        "hub_wind_mean_3h_mps": around_mps[:, 5:8].mean(axis=1),
        "hub_wind_mean_7h_mps": around_mps[:, 3:10].mean(axis=1),
        "hub_wind_mean_13h_mps": around_mps.mean(axis=1),
        "hub_wind_trailing_mps": around_mps[:, :7] @ (trailing / trailing.sum()),
    }
    if low_m < high_m:
        # The power law's exponent, ln(v_high / v_low) / ln(h_high / h_low). 0.5 m/s keeps a calm finite.
        high_mps = wind_at_height(wind, now_mps, wind.hub_height_m, high_m)
        features["shear"] = np.log((high_mps + 0.5) / (low_mps + 0.5)) / np.log(high_m / low_m)
    if directions_m := wind_heights_m(weather, "deg"):
        angle = np.radians(weather[f"wind_{nearest_height_m(directions_m, high_m)}m_deg"])
        features["direction_sin"] = value_at(weather, np.sin(angle), middle_s)
        features["direction_cos"] = value_at(weather, np.cos(angle), middle_s)
    return features


def nearest_height_m(heights_m: list[int], wanted_m: float) -> int:
    return min(heights_m, key=lambda height_m: abs(np.log(height_m / wanted_m)))
