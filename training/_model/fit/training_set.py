"""Turn a site's history into training rows."""

import logging
from dataclasses import dataclass
from datetime import UTC, date, datetime
from importlib.resources import files

import numpy as np
from msgspec.structs import replace

from gateway._control.limits import uncurtailed_kw
from gateway._core.arrays import Floats, Ints
from gateway._core.errors import InputError
from gateway._core.table import Table
from gateway._core.time import DAY_S, HOUR_S, QUARTER_S, YEAR_S
from gateway._forecast import features as names
from gateway._forecast.features import Recipe, build_features
from gateway._forecast.load import ClockSlots
from gateway._forecast.past import PAST_FEATURES
from gateway._forecast.pv import PV_FEATURES, position, pv_terms
from gateway._forecast.untrained import measured_kw, pv_weights
from gateway._forecast.weather import best_for_each_time, wind_heights_m
from gateway._plant.wind import turbine_output_kw
from gateway._site.pv import Pv
from gateway._site.site import Site
from training._model.fit.blend import past_untrained_quantiles_kw

_log = logging.getLogger(__name__)

LEAST_HISTORY_S = 14 * DAY_S
LONGEST_HISTORY_S = 3 * YEAR_S  # Older rows describe another site, and training time stays bounded.
_USUAL_LEAD_S = 12 * HOUR_S
_HOLIDAY_YEARS_AHEAD = 10


class TooLittleHistoryError(InputError):
    """There are too few usable rows to train on."""


@dataclass(frozen=True)
class TrainingSet:
    """An unbroken run of quarter-hours, or of hours if the meter's rows are that long. NaN is unknown."""

    time_s: Ints
    step_s: int
    features: Floats
    residual_kw: Floats
    recipe: Recipe
    usual: dict[str, float]
    # With PV, the untrained forecast on some of the days: rows x LEVELS.
    untrained_quantiles_kw: Floats | None = None

    @property
    def usable(self) -> Ints:
        return np.flatnonzero(np.isfinite(self.residual_kw) & np.isfinite(self.features).all(axis=1))


def standing_export_limit_kw(power: Table) -> Floats:
    """The curtailment signal in force in each row: it is sent only on change. NaN before the first."""
    if "export_limit_kw" not in power:
        return np.full(len(power), np.nan)
    signal_kw = power["export_limit_kw"]
    return signal_kw[np.maximum.accumulate(np.where(np.isfinite(signal_kw), np.arange(len(power)), 0))]


def without_curtailment(site: Site, power: Table) -> Table:
    """Drop every row from a curtailment signal until its release."""
    return power.take(~(standing_export_limit_kw(power) < uncurtailed_kw(site)))


def training_rows(site: Site, power: Table, weather: Table | None, until_s: float | None) -> TrainingSet:
    """The rows before `until_s`, with the features that the site and its weather allow."""
    power = without_curtailment(site, power if until_s is None else power.before(until_s))
    _require_history(int(power.duration_s.sum()), "uncurtailed power")
    power = power.between(power.end_s - LONGEST_HISTORY_S, None)
    step_s = HOUR_S if np.median(power.duration_s) >= HOUR_S else QUARTER_S
    edges_s = np.arange(power.time_s[0] // step_s * step_s, power.end_s + step_s, step_s)
    time_s, residual_kw = edges_s[:-1], power.means("residual_kw", edges_s)
    if weather is not None:
        weather = as_forecast(weather.between(time_s[0] - DAY_S, power.end_s + DAY_S), until_s)

    recipe = _recipe(site, weather, int(time_s[0]), power.end_s)
    if site.pv and "irradiance_wm2" in recipe.names and not recipe.wind:
        recipe = _with_pv(site, site.pv, recipe, edges_s, weather, power)
    features = build_features(recipe, time_s, step_s, weather, power)
    if recipe.wind:
        output_kw = turbine_output_kw(recipe.wind, features["hub_wind_mps"])
        recipe = replace(recipe, losses=fit_losses(recipe.wind.rated_kw, output_kw, residual_kw))
        features = build_features(recipe, time_s, step_s, weather, power)

    # A model can do without minor weather features, but not without the one that drives the site.
    vital = "hub_wind_mps" if recipe.wind else "irradiance_wm2"
    minor = [
        n
        for n in ("shear", *names.DIRECTION_FEATURES, *names.WEATHER_COLUMNS)
        if n in features and n != vital
    ]
    usual = {name: float(np.nanmedian(features[name])) for name in minor if np.isfinite(features[name]).any()}
    features |= {name: np.nan_to_num(features[name], nan=usual.get(name, 0.0)) for name in minor}
    untrained_kw = past_untrained_quantiles_kw(site, time_s, weather, power) if recipe.pv else None
    inputs = np.column_stack(list(features.values()))
    rows = TrainingSet(time_s, step_s, inputs, residual_kw, recipe, usual, untrained_kw)
    _require_history(len(rows.usable) * step_s, "power with weather for the same times")
    return rows


def _with_pv(
    site: Site, pv: Pv, recipe: Recipe, edges_s: Ints, weather: Table | None, power: Table
) -> Recipe:
    """Add the physical PV model, corrected on all rows."""
    time_s, (latitude, longitude) = edges_s[:-1], position(site.place)
    terms = pv_terms(pv, (latitude, longitude), time_s, weather, int(edges_s[1] - edges_s[0]))
    weights = pv_weights(site, pv, terms, ClockSlots.of(site, time_s), *measured_kw(power, edges_s))
    return replace(
        recipe,
        names=recipe.names + PV_FEATURES,
        latitude=latitude,
        longitude=longitude,
        pv=pv,
        pv_weights=tuple(weights.round(6).tolist()),
    )


def fit_losses(rated_kw: float, output_kw: Floats, residual_kw: Floats) -> tuple[float, ...]:
    """Least squares for output + residual = a * output ** 2 + b * output + c, in shares of rated power."""
    known = np.isfinite(output_kw) & np.isfinite(residual_kw)
    share = output_kw[known] / rated_kw
    losses = np.linalg.lstsq(np.vander(share, 3), share + residual_kw[known] / rated_kw, rcond=None)[0]
    return tuple(losses.tolist())


def _require_history(covered_s: int, what: str) -> None:
    if covered_s < LEAST_HISTORY_S:
        raise TooLittleHistoryError(
            f"Training needs {LEAST_HISTORY_S // DAY_S} days of {what}, "
            f"and there are {covered_s / DAY_S:.1f}. "
            "Give longer files, or a later --until."
        )


def as_forecast(weather: Table, until_s: float | None) -> Table:
    """For each time, the issue nearest a plan's usual lead; never one made after it, or after `until_s`."""
    if "issued" not in weather:
        return weather
    latest_s = weather.time_s if until_s is None else np.minimum(weather.time_s, until_s)
    weather = weather.take(~(weather["issued"] > latest_s))
    lead_s = np.nan_to_num(weather.time_s - weather["issued"])
    return best_for_each_time(weather, -np.abs(lead_s - _USUAL_LEAD_S))


def _recipe(site: Site, weather: Table | None, from_s: int, until_s: int) -> Recipe:
    place = site.place
    chosen = list(names.CLOCK_FEATURES)
    if until_s - from_s > 0.9 * YEAR_S:  # With less, the season would only tell the trees the date.
        chosen += names.SEASON_FEATURES
    if weather is not None:
        if not len(weather):
            _require_history(0, "weather, issued ahead of its time, for the power's period")
        chosen += [
            name for name in names.WEATHER_COLUMNS if name in weather and np.isfinite(weather[name]).any()
        ]
    if site.wind and weather is not None and (heights_m := wind_heights_m(weather)):
        height_m = names.nearest_height_m(heights_m, site.wind.hub_height_m)
        chosen += names.WIND_FEATURES
        chosen += ["shear"] if heights_m[0] < height_m else []
        chosen += names.DIRECTION_FEATURES if wind_heights_m(weather, "deg") else []
        return Recipe(names=tuple(chosen), timezone=place.timezone, wind=site.wind, wind_height_m=height_m)
    if site.wind and weather is not None:
        _log.warning("The weather has no wind speed, so the wind farm is learned from its past alone.")
    chosen += [
        *names.WEEK_FEATURES,
        *PAST_FEATURES,
        *(names.SUN_FEATURES if place.latitude is not None else ()),
    ]
    return Recipe(
        names=tuple(chosen),
        timezone=place.timezone,
        latitude=place.latitude,
        longitude=place.longitude,
        holidays=public_holidays(site, from_s, until_s),
    )


def public_holidays(site: Site, from_s: int, until_s: int) -> tuple[int, ...]:
    """Holidays from the training range to years after it, so that the gateway needs no calendar library."""
    import holidays

    stated = site.place.holidays
    country, _, region = (stated or _country_of(site.place.timezone)).partition("-")
    if stated == "none" or not country:
        return ()
    first, last = (datetime.fromtimestamp(time_s, UTC).year for time_s in (from_s, until_s))
    try:
        days = holidays.country_holidays(country, region or None, range(first, last + _HOLIDAY_YEARS_AHEAD))
    except NotImplementedError:
        if stated:
            raise InputError(
                f'[site] holidays = "{stated}" is unknown. Use a code such as "DE-HH", or "none".'
            ) from None
        return ()
    return tuple(sorted((day - date(1970, 1, 1)).days for day in days))


def _country_of(timezone: str) -> str:
    rows = (
        line.split("\t")
        for line in files("tzdata.zoneinfo").joinpath("zone.tab").read_text("utf-8").splitlines()
    )
    return next((row[0] for row in rows if len(row) > 2 and row[2] == timezone), "")
