"""Peak shaving alone: a battery that is kept as full as it can be, and gives only what is above a limit."""

import numpy as np

from gateway._core.arrays import Floats
from gateway._core.time import HOUR_S, QUARTER_S
from gateway._site.plant import Battery

QUARTER_H = QUARTER_S / HOUR_S
_HALVINGS = 14


def lowest_import_limit_kw(
    battery: Battery, residual_kw: Floats, charge_kw: Floats, usable_kwh: float, missing_kwh: float = 0.0
) -> float:
    """The lowest limit that `usable_kwh` holds through these quarter-hours, starting `missing_kwh` short.

    `charge_kw` is the most that the battery may charge in each.
    """
    held_kw = float(residual_kw.max(initial=0))
    lost_kw = max(held_kw - battery.max_discharge_kw, 0.0)
    for _ in range(_HALVINGS):
        limit_kw = (held_kw + lost_kw) / 2
        over_kw = np.maximum(residual_kw - limit_kw, -charge_kw)
        drain_kw = np.where(
            over_kw > 0, over_kw / battery.discharge_efficiency, over_kw * battery.charge_efficiency
        )
        drained_kwh = missing_kwh + np.cumsum(drain_kw) * QUARTER_H
        # What a full battery could not take in is no credit for later.
        short_kwh = drained_kwh - np.minimum(np.minimum.accumulate(drained_kwh), 0)
        if short_kwh.max(initial=0) <= usable_kwh:
            held_kw = limit_kw
        else:
            lost_kw = limit_kw
    return held_kw
