"""The split of a power among inverters that loses least.

In one direction, unit i loses a + b * P + c * P ** 2 while it runs, over what it would draw at rest. Among
the units that run, the least total has equal marginal losses, b + 2 * c * P, as far as their rooms allow.
The constant a makes the choice of units a discrete one, so every set is tried.
"""

from collections.abc import Sequence
from itertools import combinations
from math import inf
from typing import NamedTuple

from gateway._plant.battery import idle_kw
from gateway._site.losses import Inverter
from gateway._site.plant import Battery

_LEAST_SQUARE = 1e-6  # So that units with the same constant efficiency share in proportion to their ratings.
ROUNDING_KW = 1e-9


class LossCurve(NamedTuple):
    constant_kw: float
    linear: float
    square_per_kw: float


def loss_curve(battery: Battery, discharging: bool) -> LossCurve:
    """The loss of inverter and cells together, from the equations of the battery model."""
    inverter, rated_kw = battery.inverter or Inverter(), battery.rated_kw
    if discharging:
        factor = 1 / battery.discharge_efficiency
        linear = factor * (1 + inverter.linear) - 1
    else:
        factor = battery.charge_efficiency
        linear = 1 - factor * (1 - inverter.linear)
    return LossCurve(
        constant_kw=factor * inverter.no_load * rated_kw - idle_kw(battery),
        linear=linear,
        square_per_kw=factor * max(inverter.square, _LEAST_SQUARE) / rated_kw,
    )


def least_loss_split(curves: Sequence[LossCurve], rooms_kw: Sequence[float], total_kw: float) -> list[float]:
    """Each unit's share of `total_kw`. All are magnitudes. Where the rooms are too small, it is the rooms."""
    usable = [unit for unit, room_kw in enumerate(rooms_kw) if room_kw > 0]
    best_kw, best = inf, dict(enumerate(rooms_kw))
    for count in range(1, len(usable) + 1):
        for running in combinations(usable, count):
            if sum(rooms_kw[unit] for unit in running) < total_kw - ROUNDING_KW:
                continue
            shares = _equal_marginal_loss([(curves[unit], rooms_kw[unit]) for unit in running], total_kw)
            loss_kw = sum(_loss_kw(curves[unit], kw) for unit, kw in zip(running, shares, strict=True))
            if loss_kw < best_kw:
                best_kw, best = loss_kw, dict(zip(running, shares, strict=True))
    return [best.get(unit, 0.0) for unit in range(len(rooms_kw))]


def _loss_kw(curve: LossCurve, power_kw: float) -> float:
    return curve.constant_kw + power_kw * (curve.linear + power_kw * curve.square_per_kw) if power_kw else 0.0


def _equal_marginal_loss(units: list[tuple[LossCurve, float]], total_kw: float) -> list[float]:
    """The shares are linear in the marginal loss between the points where a unit starts or fills its room."""
    if len(units) == 1:
        return [min(total_kw, units[0][1])]
    corners = sorted(c.linear + 2 * c.square_per_kw * kw for c, room_kw in units for kw in (0.0, room_kw))
    below = [0.0] * len(units)
    for marginal in corners[1:]:
        above = [min(max((marginal - c.linear) / (2 * c.square_per_kw), 0.0), kw) for c, kw in units]
        if sum(above) >= total_kw:
            part = (total_kw - sum(below)) / (sum(above) - sum(below))
            return [low + part * (high - low) for low, high in zip(below, above, strict=True)]
        below = above
    return below
