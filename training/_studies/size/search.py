"""Which sizes to try, where the user names none."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gateway._tariff.bill import quarter_means_kw
from training._studies.replay.history import ControlSteps

USUAL_HOURS = (1.0, 2.0)
# Sizes that a supplier would quote, each about 1.5 times the one before.
_ROUND_SIZES_KWH = tuple(
    round(digits * 10.0**exponent, 2) for exponent in range(-1, 8) for digits in (1, 1.5, 2, 3, 5, 7)
)
# Steps in round sizes, from 6 minutes to 3 hours of the peak. The ladder is wide because value need
# not have one summit: under a tiered grid fee, only a large battery may cross the threshold.
_LADDER = (-6, -4, -2, 0, 2, 3)
# A generator that hardly imports is sized by its export. A wind farm's stand-by draw is about this share.
_EXPORT_SHARE = 0.01
_LONGEST_HOURS = 4.0


class Size(NamedTuple):
    capacity_kwh: float
    hours: float  # Capacity over power.

    @property
    def power_kw(self) -> float:
        return self.capacity_kwh / self.hours


def first_capacities_kwh(steps: ControlSteps) -> list[float]:
    """A ladder around one hour of the site's highest quarter-hour."""
    quarters_kw = quarter_means_kw(steps, steps.residual_kw)[1]
    scale_kw = max(quarters_kw.max(), -_EXPORT_SHARE * quarters_kw.min(), _ROUND_SIZES_KWH[0])
    middle = int(np.argmin([abs(math.log(kwh / scale_kw)) for kwh in _ROUND_SIZES_KWH]))
    return _round_sizes_kwh([middle + step for step in _LADDER])


def next_sizes(npv_eur: Mapping[Size, float], *, hours_are_free: bool) -> list[Size]:
    """The untried neighbours of the best size so far. There are none once it is enclosed, or if none pays."""
    best = max(npv_eur, key=lambda size: npv_eur[size])
    if npv_eur[best] <= 0:
        return []
    rung, tried_kwh = _ROUND_SIZES_KWH.index(best.capacity_kwh), [size.capacity_kwh for size in npv_eur]
    rungs = [rung - 1, rung + 1]
    if best.capacity_kwh == max(tried_kwh):  # Trading can pay at any size, so stride out.
        rungs.append(rung + 3)
    sizes = [Size(kwh, best.hours) for kwh in _round_sizes_kwh(rungs)]
    if hours_are_free and max(size.hours for size in npv_eur) == best.hours < _LONGEST_HOURS:
        sizes.append(Size(best.capacity_kwh, 2 * best.hours))
    return [size for size in sizes if size not in npv_eur]


def _round_sizes_kwh(rungs: Sequence[int]) -> list[float]:
    return [_ROUND_SIZES_KWH[rung] for rung in rungs if 0 <= rung < len(_ROUND_SIZES_KWH)]
