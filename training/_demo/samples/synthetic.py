"""A synthetic year of a factory, a home and the spot market. Every call gives the same."""

from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np

from gateway._core.arrays import Floats, Ints
from gateway._core.calendar import is_workday, local_seconds, precise_sun_position, weekday, year_angle
from gateway._core.table import Table
from gateway._core.time import DAY_S, HOUR_S, QUARTER_S, YEAR_S
from gateway._plant.pv import array_output_kw, clear_sky_wm2, split_irradiance
from gateway._site.pv import PvArray
from training._studies.pool.frequency import red_noise
from training._studies.pool.samples import DAYS, synthetic_load_kw, synthetic_pv_kw_per_kwp

YEAR = 2025
_ZONE = ZoneInfo("Europe/Berlin")
_START_S = int(datetime(YEAR, 1, 1, tzinfo=_ZONE).timestamp())
_HOME_STEP_S = 300
_BERLIN = (52.5, 13.4)
# Germany's public holidays, and a works holiday from Christmas Eve.
_CLOSED = ((1, 1), (4, 18), (4, 21), (5, 1), (5, 29), (6, 9), (10, 3), *((12, day) for day in range(24, 32)))
_CLOSED_DAYS = [(date(YEAR, *day) - date(1970, 1, 1)).days for day in _CLOSED]
# Local hour, and how much of the production runs: an early shift with two breaks, and a thinner late one.
_SHIFTS = (
    (5, 0), (6, 0.6), (7, 1), (8.75, 1), (9, 0.7), (9.5, 1), (11.75, 0.95), (12.25, 0.55), (13, 0.9),
    (15, 0.85), (16.5, 0.45), (21, 0.35), (22, 0),
)  # fmt: skip
# Local hour, and EUR/MWh over the day's level before the sun is counted.
_PRICE_SHAPE = ((0, -5), (3, -15), (5, -10), (7.5, 30), (11, 10), (15, 10), (19, 50), (22, 10), (24, -5))


def factory_power(pv_kwp: float) -> Table:
    """Quarter-hours of a two-shift works: a base load, production, and a furnace that sets the peaks."""
    random = np.random.default_rng(11)
    time_s = _times_s(QUARTER_S)
    day, hour, day_index = _calendar(time_s)
    saturday_shift = (weekday(day) == 5) & (random.random(DAYS) < 0.2)[day_index] & (hour < 13)
    running = np.interp(hour, *np.transpose(_SHIFTS)) * (is_workday(day, _CLOSED_DAYS) + 0.4 * saturday_shift)
    orders = 1 + 0.1 * red_noise(random, DAYS, 8.0)[day_index]
    production_kw = 85 * running * orders * (1 + 0.09 * red_noise(random, len(time_s), 2.0))
    base_kw = 20 + 4 * np.cos(year_angle(time_s.astype(np.float64))) + red_noise(random, len(time_s), 6.0)
    heats = (random.random(len(time_s)) < 0.035) & (running > 0.8)
    furnace_kw = 45 * np.convolve(heats, [1, 1, 0.8, 0.4])[: len(time_s)].clip(max=1.3)
    return Table.regular(
        _START_S,
        QUARTER_S,
        load_kw=base_kw + production_kw + furnace_kw,
        pv_kw=pv_kwp * _step_means(synthetic_pv_kw_per_kwp(), QUARTER_S),
    )


def home_power(pv_kwp: float) -> Table:
    """Five-minute rows of the pool study's household, living by the local clock."""
    by_clock = (local_seconds(_times_s(60), _ZONE) - local_seconds(np.array([_START_S]), _ZONE)) // 60
    return Table.regular(
        _START_S,
        _HOME_STEP_S,
        load_kw=_step_means(synthetic_load_kw()[by_clock], _HOME_STEP_S),
        pv_kw=pv_kwp * _step_means(synthetic_pv_kw_per_kwp(), _HOME_STEP_S),
    )


def home_weather() -> Table:
    """Hourly irradiance as a forecast would give it: the PV roof's clouds, blurred and partly wrong."""
    time_s = _times_s(HOUR_S)
    middle_s = time_s.astype(np.float64) + HOUR_S / 2
    sun = precise_sun_position(middle_s, *_BERLIN)
    clear_sky = split_irradiance(middle_s, sun, clear_sky_wm2(sun))
    cloudless_kw = array_output_kw(PvArray(peak_kw=1), _BERLIN[0], clear_sky, np.full(len(time_s), 15.0))
    real_kw, most_kw = (
        np.convolve(kw, np.ones(5), "same")
        for kw in (_step_means(synthetic_pv_kw_per_kwp(), HOUR_S), cloudless_kw)
    )
    clear_share = real_kw / (most_kw + 1e-9) + 0.12 * red_noise(np.random.default_rng(13), len(time_s), 8.0)
    return Table.regular(_START_S, HOUR_S, irradiance_wm2=clear_sky.global_wm2 * clear_share.clip(0.1, 1))


def spot_prices() -> Table:
    """Hourly: peaks at morning and evening, windy spells, and sunny noons that fall below zero."""
    random = np.random.default_rng(12)
    time_s = _times_s(HOUR_S)
    day, hour, _ = _calendar(time_s)
    working = is_workday(day, _CLOSED_DAYS)
    level = 88 + 8 * np.cos(year_angle(time_s.astype(np.float64))) + 20 * red_noise(random, len(time_s), 48.0)
    shape = np.interp(hour, *np.transpose(_PRICE_SHAPE)) * np.where(working, 1.0, 0.6)
    sun = _step_means(synthetic_pv_kw_per_kwp(), HOUR_S)
    price = level + shape - 18 * ~working - 115 * sun + 6 * red_noise(random, len(time_s), 2.0)
    # Plants leave the market as the price turns negative, so it falls more slowly there.
    return Table.regular(_START_S, HOUR_S, price_eur_per_mwh=np.where(price < 0, price / 2, price).round(2))


def _times_s(step_s: int) -> Ints:
    return np.arange(_START_S, _START_S + YEAR_S, step_s)


def _calendar(time_s: Ints) -> tuple[Ints, Floats, Ints]:
    """The local day since 1970, the local hour, and the day of the year from 0."""
    local_s = local_seconds(time_s, _ZONE)
    day = local_s // DAY_S
    return day, local_s % DAY_S / HOUR_S, day - day[0]


def _step_means(by_minute: Floats, step_s: int) -> Floats:
    return np.asarray(by_minute.reshape(-1, step_s // 60).mean(axis=1))
