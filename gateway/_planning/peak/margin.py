"""When a backtested peak margin is kept."""

import numpy as np

from gateway._core.arrays import Bools, Floats
from gateway._site.plant import Battery

RISK_LEVEL = 0.975  # The forecast's quantile that stands for a bad day.
_NEAR_SHARE = 0.8  # The margin is for days that the forecast gets wrong, so coming near the limit is enough.
_AHEAD_QUARTERS = 48  # A night: the evening must not spend what the morning needs.


def needs_margin(battery: Battery, risk_kw: Floats, limit_kw: Floats) -> Bools:
    """For each quarter-hour, down the first axis, whether a bad day comes near the limit within 12 hours.

    A margin takes room from self-consumption, so a battery that can buy it back goes without it at a weekend,
    or far from a window. A battery that cannot keeps it always. Past the last row, a risk is assumed.
    """
    is_near = (risk_kw > _NEAR_SHARE * limit_kw) | (not battery.grid_charging)
    unknown = np.ones((_AHEAD_QUARTERS, *is_near.shape[1:]), dtype=bool)
    later = np.cumsum(np.concatenate((is_near, unknown))[::-1], axis=0, dtype=np.int32)[::-1]
    return np.asarray(later[:-_AHEAD_QUARTERS] > later[_AHEAD_QUARTERS:])
