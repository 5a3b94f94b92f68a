"""The physical PV model: from irradiance on the ground, through each array's plane, to AC power.

Each step is a published model with its usual constants, and the tests hold each to pvlib's.
"""

from typing import NamedTuple

import numpy as np

from gateway._core.arrays import Floats
from gateway._core.calendar import Sun, year_angle
from gateway._site.pv import PvArray

_SOLAR_CONSTANT_WM2 = 1366.1
_LOWEST_SUN = 0.065  # cos(86.3°). Dividing by a lower sun would blow up small errors.
_ALBEDO = 0.2  # Grass and most roofs.
_GLASS_B0 = 0.05  # ASHRAE's reflection loss of plain glass.
_FAIMAN_WM2_PER_K = 25.0 + 6.84 * 1.0  # Faiman's heat loss of a free-standing module, at a wind of 1 m/s.
_POWER_PER_K = -0.0037  # PVWatts' crystalline silicon.
_SYSTEM_EFFICIENCY = 0.86 * 0.96  # PVWatts' 14 % for soiling, shade, wiring and age, and its inverter.


class Sky(NamedTuple):
    """Irradiance on the ground, split by where it comes from."""

    sun: Sun
    global_wm2: Floats
    diffuse_wm2: Floats
    direct_normal_wm2: Floats
    extraterrestrial_wm2: Floats


def extraterrestrial_wm2(time_s: Floats) -> Floats:
    """Above the atmosphere, facing the sun. The earth is nearest to it in early January."""
    return _SOLAR_CONSTANT_WM2 * (1 + 0.033 * np.cos(year_angle(time_s)))


def clear_sky_wm2(sun: Sun) -> Floats:
    """Global irradiance under a cloudless sky, after Haurwitz: 1098 cos z exp(-0.059 / cos z)."""
    up = np.maximum(sun.up, 1e-3)
    return np.asarray(1098 * up * np.exp(-0.059 / up))


def split_irradiance(time_s: Floats, sun: Sun, global_wm2: Floats) -> Sky:
    """Erbs's diffuse share, a function of the clearness k = global / (extraterrestrial x cos z)."""
    outside_wm2 = extraterrestrial_wm2(time_s)
    up = np.maximum(sun.up, _LOWEST_SUN)
    k = np.clip(global_wm2 / (outside_wm2 * up), 0, 1)
    between = 0.9511 + k * (-0.1604 + k * (4.388 + k * (-16.638 + k * 12.336)))
    share = np.where(k <= 0.22, 1 - 0.09 * k, np.where(k <= 0.8, between, 0.165))
    # A weather row's mean reaches into twilight; that light has no beam.
    share = np.where(sun.up < _LOWEST_SUN, 1.0, share)
    direct_wm2 = np.minimum(global_wm2 * (1 - share) / up, outside_wm2)
    return Sky(sun, global_wm2, global_wm2 * share, direct_wm2, outside_wm2)


def plane_irradiance_wm2(sky: Sky, tilt_deg: float, azimuth_deg: float) -> tuple[Floats, Floats]:
    """What falls on a plane, and what of it passes the glass, after Hay and Davies.

    With i the angle of incidence, z the sun's zenith angle, b the tilt and A = direct / extraterrestrial:

        beam   = direct cos i
        sky    = diffuse (A cos i / cos z + (1 - A) (1 + cos b) / 2)
        ground = global albedo (1 - cos b) / 2

    The glass reflects the share b0 (1 / cos i - 1) of the beam.
    """
    sun, tilt, azimuth = sky.sun, np.radians(tilt_deg), np.radians(azimuth_deg)
    facing = np.sin(azimuth) * sun.east + np.cos(azimuth) * sun.north
    incidence = np.maximum(np.cos(tilt) * sun.up + np.sin(tilt) * facing, 0)
    circumsolar = sky.direct_normal_wm2 / sky.extraterrestrial_wm2
    beam_wm2 = sky.direct_normal_wm2 * incidence
    sky_wm2 = sky.diffuse_wm2 * (
        circumsolar * incidence / np.maximum(sun.up, _LOWEST_SUN) + (1 - circumsolar) * (1 + np.cos(tilt)) / 2
    )
    scattered_wm2 = sky_wm2 + sky.global_wm2 * _ALBEDO * (1 - np.cos(tilt)) / 2
    passes = np.maximum(1 - _GLASS_B0 * (1 / np.maximum(incidence, 1e-6) - 1), 0)
    return beam_wm2 + scattered_wm2, beam_wm2 * passes + scattered_wm2


def array_output_kw(array: PvArray, latitude: float, sky: Sky, temperature_c: Floats) -> Floats:
    """AC power, not yet clipped: peak x passed / 1000 x (1 + gamma (cell - 25 °C)) x efficiency."""
    toward_equator_deg = 180.0 if latitude >= 0 else 0.0
    azimuth_deg = toward_equator_deg if array.azimuth_deg is None else array.azimuth_deg
    plane_wm2, passed_wm2 = plane_irradiance_wm2(sky, array.tilt_deg, azimuth_deg)
    cell_c = temperature_c + plane_wm2 / _FAIMAN_WM2_PER_K
    return array.peak_kw * passed_wm2 / 1000 * (1 + _POWER_PER_K * (cell_c - 25)) * _SYSTEM_EFFICIENCY
