"""Local time, working days and the sun's position, for arrays of times."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from gateway._core.arrays import Bools, Floats, Ints
from gateway._core.time import DAY_S, HOUR_S


def local_seconds(time_s: Ints, zone: ZoneInfo) -> Ints:
    """Local clock time, counted like epoch seconds."""

    def offset_s(at_s: int) -> int:
        offset = datetime.fromtimestamp(at_s, zone).utcoffset()
        return int(offset.total_seconds()) if offset else 0

    first_day = int(time_s.min()) // DAY_S
    daily_s = np.array([offset_s(day * DAY_S) for day in range(first_day, int(time_s.max()) // DAY_S + 2)])
    day = time_s // DAY_S - first_day
    offsets_s = daily_s[day]
    on_change_days = np.flatnonzero(offsets_s != daily_s[day + 1])
    offsets_s[on_change_days] = [offset_s(at_s) for at_s in time_s[on_change_days].tolist()]
    return np.asarray(time_s + offsets_s)


def weekday(local_day: Ints) -> Ints:
    """Monday is 0. Day 0, 1970-01-01, was a Thursday."""
    return (local_day + 3) % 7


def is_workday(local_day: Ints, holidays: Sequence[int]) -> Bools:
    return (weekday(local_day) < 5) & ~np.isin(local_day, holidays)


def year_angle(time_s: Floats) -> Floats:
    """The time of year in radians, 0 at New Year."""
    return 2 * np.pi * time_s / (365.2425 * DAY_S)


class Sun(NamedTuple):
    """The unit vector to the sun, and the solar time in hours, at which 12 is the sun's highest."""

    up: Floats
    east: Floats
    north: Floats
    solar_hour: Floats


def precise_sun_position(time_s: Floats, latitude: float, longitude: float) -> Sun:
    """The Astronomical Almanac's short formulas, good to 0.01°. A steep roof feels a degree as 4 %."""
    days = time_s / DAY_S - 10957.5  # Since noon on 1 January 2000.
    anomaly, obliquity = np.radians(357.528 + 0.9856003 * days), np.radians(23.436)
    mean_longitude_deg = 280.460 + 0.9856474 * days
    ecliptic = np.radians(mean_longitude_deg + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    right_ascension = np.arctan2(np.cos(obliquity) * np.sin(ecliptic), np.cos(ecliptic))
    hour_angle = np.radians(mean_longitude_deg + 360 * (days % 1) + longitude) - right_ascension
    return _sun_at(np.arcsin(np.sin(obliquity) * np.sin(ecliptic)), hour_angle, latitude)


def sun_position(time_s: Floats, latitude: float, longitude: float) -> Sun:
    """Good to about a degree. Stored models were trained on these very values, so they must not change."""
    angle = year_angle(time_s)
    declination = np.radians(-23.44) * np.cos(angle + 0.172)
    equation_of_time_h = (9.87 * np.sin(2 * (angle - 1.377)) - 7.67 * np.sin(angle - 0.043)) / 60
    hour_angle = np.radians(15 * (time_s % DAY_S / HOUR_S + equation_of_time_h - 12) + longitude)
    return _sun_at(declination, hour_angle, latitude)


def _sun_at(declination: Floats, hour_angle: Floats, latitude: float) -> Sun:
    phi = np.radians(latitude)
    up = np.sin(phi) * np.sin(declination) + np.cos(phi) * np.cos(declination) * np.cos(hour_angle)
    north = np.cos(phi) * np.sin(declination) - np.sin(phi) * np.cos(declination) * np.cos(hour_angle)
    return Sun(up, -np.cos(declination) * np.sin(hour_angle), north, (12 + np.degrees(hour_angle) / 15) % 24)
