"""A synthetic year of a household's load and PV output, by the minute."""

import numpy as np

from gateway._core.arrays import Floats
from training._studies.pool.frequency import red_noise

DAYS, DAY_MINUTES = 365, 1440
YEAR_MINUTES = DAYS * DAY_MINUTES
_LATITUDE, _TILT = np.radians(52.5), np.radians(35)  # A south-facing roof in Berlin.
_YIELD_KWH_PER_KWP = 1000.0
# How busy the house is in each hour of the day.
_ACTIVITY = np.array([2, 1, 1, 1, 1, 2, 6, 10, 8, 7, 7, 9, 12, 10, 7, 7, 8, 12, 16, 17, 14, 11, 7, 4]) / 17
# Uses a day, kW and minutes: kettle and microwave, hob, oven, washing and drying, small things.
_APPLIANCES = ((5, 1.8, 3), (1.5, 1.6, 25), (0.4, 2.2, 45), (1.3, 2.0, 30), (10, 0.2, 60))


def synthetic_load_kw() -> Floats:
    """About 4 MWh: a base load, lighting that follows the season, and appliances switched at random."""
    random = np.random.default_rng(1)
    season = 1 + 0.2 * np.cos(2 * np.pi * (np.arange(DAYS) - 15) / DAYS)
    busy = np.outer(season, np.repeat(_ACTIVITY, 60)).ravel()
    odds = np.cumsum(busy) / busy.sum()
    steps_kw = np.zeros(YEAR_MINUTES + DAY_MINUTES)
    for uses, power_kw, minutes in _APPLIANCES:
        starts = np.searchsorted(odds, random.random(round(uses * DAYS)))
        ends = starts + np.ceil(minutes * random.uniform(0.5, 1.5, len(starts))).astype(np.int64)
        np.add.at(steps_kw, starts, power_kw)
        np.add.at(steps_kw, ends, -power_kw)
    fridge_kw = 0.08 * (np.arange(YEAR_MINUTES) % 53 < 18)
    load_kw: Floats = 0.08 + fridge_kw + 0.2 * busy + np.cumsum(steps_kw)[:YEAR_MINUTES]
    return load_kw


def synthetic_pv_kw_per_kwp() -> Floats:
    """1000 kWh a year: the sun's course, dimmed by weather that lasts for days and clouds that pass."""
    random = np.random.default_rng(2)
    day = np.arange(DAYS)[:, None]
    declination = np.radians(-23.44) * np.cos(2 * np.pi * (day + 10) / DAYS)
    hour_cosine = np.cos(2 * np.pi * (np.arange(DAY_MINUTES) / DAY_MINUTES - 0.5))
    height, on_roof = (
        (np.sin(angle) * np.sin(declination) + np.cos(angle) * np.cos(declination) * hour_cosine).clip(0)
        for angle in (_LATITUDE, _LATITUDE - _TILT)
    )
    weather = red_noise(random, DAYS, 2.0)[:, None] - 0.55 * np.cos(2 * np.pi * (day + 10) / DAYS) - 0.15
    clouds = red_noise(random, YEAR_MINUTES, 20.0).reshape(DAYS, DAY_MINUTES)
    sunshine = (0.5 + weather + 0.6 * clouds).clip(0, 1)
    output = (sunshine * on_roof * height / (height + 0.15) + 0.2 * height).ravel()
    scaled: Floats = output * _YIELD_KWH_PER_KWP * 60 / output.sum()
    return scaled
