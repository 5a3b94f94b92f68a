"""The Markov chain that the water values are computed on.

A state is a quantile of the forecast. An interlock has a memory: between its two thresholds, whether the
battery may charge depends on where export has been. There each quantile comes twice, with and without
permission, and the chain moves from quantile s with permission a to s' with a' with the probability

    P(s, s') * Pr(a' | a, the export of s')
"""

from typing import NamedTuple

import numpy as np

from gateway._core.arrays import Bools, Floats
from gateway._planning.optimiser.water_value import WaterValues, transition
from gateway._site.plant import Interlock
from gateway._site.site import Site

# A step's export is a mean, and wind gusts around it. So the odds of gaining permission rise evenly over this
# range of multiples of the upper threshold, and those of losing it fall over this one of the lower.
# The first lies high, because permission that is gained in a step serves for only a part of it.
_GAINED_BETWEEN = (1.0, 1.3)
_LOST_BETWEEN = (1.0, 3.0)


class States(NamedTuple):
    residual_kw: Floats  # Steps x states.
    transitions: list[WaterValues]  # For each step, from its states to the next step's.
    charge_allowed: Bools | bool  # By state; or, where the states do not say, at the start.


def chain_states(
    site: Site, residual_kw: Floats, hours: Floats, persistence: float, charge_allowed: bool
) -> States:
    """`residual_kw` is steps x quantiles, or steps x 1 if certain. States with permission come first."""
    steps, quantiles = residual_kw.shape
    if quantiles == 1:
        return States(residual_kw, [np.ones((1, 1), dtype=np.float32)] * steps, charge_allowed)
    moves = [transition(persistence ** round(4 * step_h)) for step_h in hours.tolist()]
    if site.interlock is None or site.battery.grid_charging:
        return States(residual_kw, moves, charge_allowed)
    next_export_kw = -np.concatenate((residual_kw[1:], residual_kw[-1:]))
    transitions = _with_permission(site.interlock, np.array(moves), next_export_kw)
    return States(np.tile(residual_kw, 2), list(transitions), np.repeat([True, False], quantiles))


def _with_permission(interlock: Interlock, moves: WaterValues, export_kw: Floats) -> WaterValues:
    def passed(threshold_kw: float, between: tuple[float, float]) -> Floats:
        return np.interp(export_kw, np.multiply(between, max(threshold_kw, 1e-6)), (0, 1))

    gained = passed(interlock.on_above_export_kw, _GAINED_BETWEEN)
    kept = np.maximum(passed(interlock.off_below_export_kw, _LOST_BETWEEN), gained)
    odds = np.array([[kept, 1 - kept], [gained, 1 - gained]], dtype=np.float32)  # a x a' x steps x s'
    steps, quantiles = export_kw.shape
    joint = moves[:, None, :, None, :] * odds.transpose(2, 0, 1, 3)[:, :, None]
    return joint.reshape(steps, 2 * quantiles, 2 * quantiles)
