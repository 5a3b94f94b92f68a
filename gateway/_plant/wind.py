"""The physical wind model of Limburg (2021): height law, turbine curves and the farm's losses."""

from collections.abc import Sequence

import numpy as np

from gateway._core.arrays import Floats
from gateway._site.plant import Wind

# A generic modern turbine: cubic from cut-in to rated speed.
_CUT_IN_MPS, _RATED_MPS, _CUT_OUT_MPS = 3.0, 11.5, 25.0
_LOW_WIND_SHARE = 2000 / 12600  # Limburg's 2 MW of 12.6.


def wind_at_height(wind: Wind, speed_mps: Floats, from_m: float, to_m: float) -> Floats:
    """Lift or lower a wind speed by the power law or the logarithmic profile."""
    if wind.height_law == "power":
        return speed_mps * float((to_m / from_m) ** wind.shear_exponent)
    least_m = 2 * wind.roughness_m  # The profile has no meaning down among the obstacles.
    return speed_mps * float(
        np.log(max(to_m, least_m) / wind.roughness_m) / np.log(max(from_m, least_m) / wind.roughness_m)
    )


def turbine_output_kw(wind: Wind, hub_mps: Floats) -> Floats:
    """The summed turbine curves, or a generic curve scaled to `rated_kw`."""
    if not wind.turbines:
        share = (hub_mps**3 - _CUT_IN_MPS**3) / (_RATED_MPS**3 - _CUT_IN_MPS**3)
        return wind.rated_kw * np.clip(share, 0, 1) * (hub_mps <= _CUT_OUT_MPS)
    output_kw = np.zeros(len(hub_mps))
    for turbine in wind.turbines:
        running = hub_mps <= turbine.cut_out_mps
        output_kw += turbine.count * np.interp(hub_mps, turbine.wind_mps, turbine.power_kw, left=0) * running
    return output_kw


def curve_residual_kw(wind: Wind, output_kw: Floats, losses: Sequence[float] = ()) -> Floats:
    """Power at the connection. `losses` is a polynomial in output, both as shares of rated power."""
    losses_kw = wind.rated_kw * np.polyval(losses or [0.0], output_kw / wind.rated_kw)
    return np.maximum(losses_kw, wind.standby_kw) - output_kw


def apply_low_wind_rule(wind: Wind, wind_10m_mps: Floats, curve_kw: Floats, forest_kw: Floats) -> Floats:
    """In light wind, believe the curve where it gives little output, and less than the forest does."""
    little_kw = _LOW_WIND_SHARE * wind.rated_kw if wind.low_wind_kw is None else wind.low_wind_kw
    applies = (wind_10m_mps < wind.low_wind_mps) & (-curve_kw < little_kw) & (curve_kw > forest_kw)
    return np.where(applies, curve_kw, forest_kw)
