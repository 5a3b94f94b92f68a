"""The PV forecast: the physical model, corrected by what the site has measured.

The correction is a Bayesian linear regression. With x a row's *terms* in kW, output = x . w. The first term
is the stated arrays' output, whose weight is 1 before anything is measured. The others start at 0, and stand
for what a site file usually gets wrong: the way the roof faces, shade at some hours, and a weather service
that is too sure of sun or cloud. Models store the weights, so the terms and their order must not change.
"""

from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from gateway._core.arrays import Floats, Ints
from gateway._core.calendar import Sun, precise_sun_position
from gateway._core.table import Table
from gateway._core.time import HOUR_S, QUARTER_S
from gateway._forecast.nowcast import SCORES, SHARES
from gateway._forecast.weather import value_at
from gateway._plant.pv import Sky, array_output_kw, clear_sky_wm2, split_irradiance
from gateway._site.plant import Place
from gateway._site.pv import Pv, PvArray

PV_FEATURES = ("pv_output_kw", "pv_clear_share", "pv_around_kw")
_USUAL_CLEAR_SHARE = 0.65  # Of a cloudless sky's irradiance: the mean of temperate climates.
_USUAL_TEMPERATURE_C = 15.0
_OTHER_PLANES_DEG = ((45.0, 90.0), (45.0, 270.0), (0.0, 0.0))  # Tilt and azimuth: east, west and flat.
_SOLAR_HOURS = np.arange(6.0, 19.0, 1.5)
# The standard deviation of each term's weight before anything is measured, in the order of `_terms_kw`.
_PRIOR_SPREADS = np.array([0.3, *[0.4] * len(_OTHER_PLANES_DEG), 0.15, 0.15, *[0.1] * len(_SOLAR_HOURS), 0.3])
PRIOR_WEIGHTS = np.eye(len(_PRIOR_SPREADS))[0]
_ERROR_OF_CLEAR, _ERROR_OF_PEAK = 0.17, 0.02  # A day-ahead forecast's usual error is the sum of these shares.
_QUARTERS_AN_ERROR = 6  # An error lasts for an hour or two, so this many rows tell no more than one.
_LIT_QUARTERS_A_DAY = 48
_REFITS = 3
_AROUND_S = 5 * HOUR_S
_LOGIT_SPREAD = 1.5  # Gives that usual error under a half-covered sky, and less under a clear or a grey one.


class PvTerms(NamedTuple):
    """One row for each interval."""

    forecast_kw: Floats  # rows x terms, under the forecast sky or, where there is none, a usual one.
    clear_kw: Floats  # The same under a cloudless sky.
    has_weather: np.ndarray

    def take(self, rows: slice | np.ndarray) -> "PvTerms":
        return PvTerms(*(part[rows] for part in self))


def pv_terms(
    pv: Pv, at: tuple[float, float], time_s: Ints, weather: Table | None, step_s: int = QUARTER_S
) -> PvTerms:
    """The terms of an unbroken run of intervals, `at` a latitude and longitude."""
    latitude, longitude = at
    middle_s, around = time_s.astype(np.float64) + step_s / 2, _AROUND_S // step_s
    global_wm2, air_c = (
        value_at(weather, weather[name], middle_s)
        if weather is not None and name in weather
        else np.full(len(time_s), np.nan)
        for name in ("irradiance_wm2", "temperature_c")
    )
    has_weather = np.isfinite(global_wm2)
    forecast_kw, clear_kw = np.zeros((2, len(time_s), len(_PRIOR_SPREADS)))
    sun = precise_sun_position(middle_s, latitude, longitude)
    day = sun.up > 0
    day_s, air_c = middle_s[day], np.nan_to_num(air_c[day], nan=_USUAL_TEMPERATURE_C)
    sun = Sun(*(part[day] for part in sun))
    clear_wm2 = clear_sky_wm2(sun)
    day_wm2 = np.where(has_weather[day], np.maximum(global_wm2[day], 0), _USUAL_CLEAR_SHARE * clear_wm2)
    clear_sky = split_irradiance(day_s, sun, clear_wm2)
    cloudless_kw = _stated_kw(pv, latitude, clear_sky, air_c)
    forecast_kw[day, :-1] = _terms_kw(
        pv, latitude, split_irradiance(day_s, sun, day_wm2), air_c, cloudless_kw
    )
    clear_kw[day, :-1] = _terms_kw(pv, latitude, clear_sky, air_c, cloudless_kw)
    # The last term leans toward the cloudiness of the hours around, since clouds rarely come on time.
    around_kw, clear_around_kw = (
        np.convolve(kw[:, 0], np.ones(2 * around + 1))[around:-around] for kw in (forecast_kw, clear_kw)
    )
    forecast_kw[:, -1] = clear_kw[:, 0] * around_kw / (clear_around_kw + 1e-9) - forecast_kw[:, 0]
    return PvTerms(forecast_kw, clear_kw, has_weather)


def _stated_kw(pv: Pv, latitude: float, sky: Sky, air_c: Floats) -> Floats:
    output_kw = np.sum([array_output_kw(array, latitude, sky, air_c) for array in pv.all_arrays], axis=0)
    return np.asarray(np.minimum(output_kw, pv.inverter_kw or np.inf))


def _terms_kw(pv: Pv, latitude: float, sky: Sky, air_c: Floats, cloudless_kw: Floats) -> Floats:
    stated_kw = _stated_kw(pv, latitude, sky, air_c)
    planes = (PvArray(peak_kw=pv.peak_kw, tilt_deg=tilt, azimuth_deg=way) for tilt, way in _OTHER_PLANES_DEG)
    return np.column_stack(
        (
            stated_kw,
            *(array_output_kw(plane, latitude, sky, air_c) - stated_kw for plane in planes),
            cloudless_kw - stated_kw,
            stated_kw * (1 - 2 * stated_kw / pv.peak_kw),  # Bends the line, as an unstated inverter does.
            stated_kw[:, None] * hats(sky.sun.solar_hour, _SOLAR_HOURS),
        )
    )


def hats(hour: Floats, centres_h: Floats) -> Floats:
    """Triangles around evenly spaced hours of the day, (rows, centres). Their sums are the broken lines."""
    apart_h = np.abs(hour[:, None] - centres_h)
    return np.asarray(np.maximum(1 - np.minimum(apart_h, 24 - apart_h) / (centres_h[1] - centres_h[0]), 0))


def fit_weights(
    pv: Pv, past: PvTerms, output_kw: Floats, others: Floats | None = None, other_error_kw: float = 0.0
) -> Floats:
    """The terms' most probable weights: w = w0 + (X'PX + S^-2)^-1 X'P (y - X w0).

    w0 and S are the prior weights and spreads, and P holds each row's 1 / variance. `others` are columns for
    whatever else is in `output_kw`, scaled to a prior spread of 1. Their weights are fitted and dropped.
    """
    others = np.empty((len(output_kw), 0)) if others is None else others
    stated_kw, cloudless_kw = past.forecast_kw[:, 0], past.clear_kw[:, 0]
    # Without its weather a row still shows the roof, but clouds make it three times as uncertain.
    error_kw = _ERROR_OF_CLEAR * cloudless_kw * np.where(past.has_weather, 1, 3) + _ERROR_OF_PEAK * pv.peak_kw
    scale = 1 / np.sqrt(_QUARTERS_AN_ERROR * (error_kw**2 + other_error_kw**2))
    x = np.column_stack((past.forecast_kw * _PRIOR_SPREADS, others)) * scale[:, None]
    y = (output_kw - stated_kw) * scale
    gram, moment, variance = x.T @ x, x.T @ y, 1.0
    lit = cloudless_kw > 0
    for _ in range(_REFITS):
        found = np.linalg.solve(gram + variance * np.eye(len(gram)), moment)
        # The errors left over say how far this site's differ from the usual, which count as one day's.
        squares = _QUARTERS_AN_ERROR * np.sum((y - x @ found)[lit] ** 2)
        variance = (squares + _LIT_QUARTERS_A_DAY) / (lit.sum() + _LIT_QUARTERS_A_DAY)
    return np.asarray(PRIOR_WEIGHTS + found[: len(_PRIOR_SPREADS)] * _PRIOR_SPREADS)


def mean_output_kw(pv: Pv, terms_kw: Floats, weights: Floats) -> Floats:
    return np.asarray(np.clip(terms_kw @ weights, 0, pv.inverter_kw or np.inf))


def output_quantiles_kw(pv: Pv, terms: PvTerms, weights: Floats) -> Floats:
    """Quantiles, (rows, LEVELS). Output is a share of a cloudless sky's, and that share's logit is normal."""
    mean_kw = mean_output_kw(pv, terms.forecast_kw, weights)[:, None]
    # The cloudless output is a mean too: cold air and the edges of clouds give more.
    top_kw = 1.2 * np.maximum(mean_output_kw(pv, terms.clear_kw, weights)[:, None], mean_kw) + 1e-9
    spread = _LOGIT_SPREAD * np.where(terms.has_weather, 1.0, 1.3)[:, None]
    # This power of the odds keeps the mean near `mean_kw`, and the scaling puts it there.
    odds = (mean_kw / (top_kw - mean_kw)) ** np.sqrt(1 + np.pi * spread**2 / 8) * np.exp(spread * SCORES)
    share = odds / (1 + odds)
    quantiles_kw = share * mean_kw / np.maximum(share @ SHARES, 1e-12)[:, None]
    return np.asarray(np.minimum(quantiles_kw, pv.inverter_kw or np.inf))


def pv_features(pv: Pv, terms: PvTerms, weights: Floats) -> dict[str, Floats]:
    """For the forest, which then need not learn the sun's course, nor have seen the coming season."""
    stated_kw = terms.forecast_kw[:, 0]
    values = (
        mean_output_kw(pv, terms.forecast_kw, weights),
        stated_kw / (terms.clear_kw[:, 0] + 0.01 * pv.peak_kw),
        stated_kw + terms.forecast_kw[:, -1],
    )
    return dict(zip(PV_FEATURES, values, strict=True))


def position(place: Place) -> tuple[float, float]:
    """Latitude and longitude: as stated, or else those of the city that names the time zone."""
    if place.latitude is not None and place.longitude is not None:
        return place.latitude, place.longitude
    return _city_position(place.timezone)


@cache
def _city_position(timezone: str) -> tuple[float, float]:
    for line in files("tzdata.zoneinfo").joinpath("zone.tab").read_text("utf-8").splitlines():
        cells = line.split("\t")
        if len(cells) > 2 and cells[2] == timezone:
            split = len(cells[1]) // 2  # +DDMM+DDDMM, with or without seconds. Whole degrees will do.
            return float(cells[1][:3]), float(cells[1][split : split + 4])
    return 50.0, 0.0  # A zone such as UTC names no city.
