"""The cascade as an LP: exact in water, and linearised in revenue around a given operation.

Flows are in m³/s. Stored water is counted from the start level, in m³/s × steps, so that a balance has
coefficients of 1.
"""

from dataclasses import dataclass
from itertools import combinations
from math import inf

import numpy as np

from gateway._core.arrays import Bools, Floats
from gateway._core.lp import LinearProgram, LpSeries, Term, Values
from gateway._hydro.limits import Limit, Quantity, limits_of
from gateway._hydro.objective import SPILL_COST, value_per_m3s_and_m
from gateway._hydro.river import Operation, Scenario, mean_level_m, useful_flow_m3s, weir_m3s_per_m

_PIECES = 4  # Of the turbine's range, where revenue is curved in flow: two on each side of the current flow.


@dataclass
class _Dam:
    turbine: LpSeries
    release: LpSeries  # Turbine and spill.
    stored: LpSeries
    m_per_stored: float
    spill: LpSeries
    weir: LpSeries | None = None
    under_floor_m: LpSeries | None = None  # How far the next reservoir lies under min_tailwater_level_m.
    pieces: tuple[LpSeries, ...] = ()
    piece_sum: LpSeries | None = None


class CascadeProgram:
    """Limits on the `soft` quantities may be missed at a price. With all of them soft there is a solution."""

    def __init__(self, scenario: Scenario, soft: tuple[Quantity, ...]) -> None:
        self._scenario, self._plants, self._soft = scenario, scenario.cascade.plants, soft
        self._lp = LinearProgram(scenario.steps, warm_start=True)
        self._dams = [self._add_dam(i) for i in range(len(self._plants))]
        limits = list(limits_of(scenario))
        for i in range(len(self._plants)):
            self._add_balance(i)
            self._add_weir(i)
            self._add_tailwater_floor(i)
            self._add_pieces(i)
            self._add_limits(i, [limit for limit in limits if limit.plant == i])

    def solve(
        self, around: Operation, reach_m3s: Floats, overflowing: Bools | None
    ) -> tuple[Floats, Floats] | None:
        """The best turbine and spill flows with each turbine flow within reach of where it is, if any.

        `overflowing` fixes the side of its crest that each weir's level is on; None lets weirs spill more.
        """
        value = value_per_m3s_and_m(self._scenario, around)
        head_value = np.empty_like(value)
        for i, plant in enumerate(self._plants):
            head_value[i] = value[i] * useful_flow_m3s(self._scenario.cascade, plant, around.turbine_m3s[i])
            self._price_flows(i, around, reach_m3s[i], value[i], head_value[i])
            self._set_weir(i, None if overflowing is None else overflowing[i])
        if self._scenario.cascade.river.head_dependent:
            self._price_levels(around, head_value)
        if not self._lp.solve():
            return None
        turbine_m3s = np.array([self._lp.values(dam.turbine) for dam in self._dams])
        release_m3s = np.array([self._lp.values(dam.release) for dam in self._dams])
        return np.maximum(turbine_m3s, 0), np.maximum(release_m3s - turbine_m3s, 0)

    def _add_dam(self, i: int) -> _Dam:
        turbine, release, stored = self._lp.variables(), self._lp.variables(), self._lp.variables(low=-inf)
        spill = self._lp.require([(1, release, 0), (-1, turbine, 0)], low=0)
        return _Dam(turbine, release, stored, self._scenario.step_s / self._plants[i].area_m2, spill)

    def _add_balance(self, i: int) -> None:
        """Stored now - stored before + released = arriving - bypass."""
        dam = self._dams[i]
        terms: list[Term] = [(1, dam.stored, 0), (-1, dam.stored, 1), (1, dam.release, 0)]
        if i:
            above = self._dams[i - 1].release
            terms += [(-share, above, lag) for lag, share in self._scenario.routing(i - 1).items()]
        bypass_above_m3s = np.full(self._scenario.steps, self._plants[i - 1].bypass_m3s)
        fixed_m3s = self._scenario.arriving_m3s(i, bypass_above_m3s) - self._plants[i].bypass_m3s
        self._lp.require(terms, fixed_m3s, fixed_m3s)

    def _add_weir(self, i: int) -> None:
        """Spill is at least what the height over the crest drives."""
        dam = self._dams[i]
        if m3s_per_m := weir_m3s_per_m(self._plants[i]):
            by_level = (-m3s_per_m * dam.m_per_stored, dam.stored, 0)
            dam.weir = self._lp.require([(1, dam.release, 0), (-1, dam.turbine, 0), by_level])

    def _set_weir(self, i: int, overflowing: Bools | None) -> None:
        """Spill is exactly that where the weir overflows, and none where it does not."""
        dam, plant = self._dams[i], self._plants[i]
        if dam.weir is None:
            return
        at_start_m3s = weir_m3s_per_m(plant) * (plant.start_level_m - plant.crest_level_m)
        dam.weir.bound(at_start_m3s, inf if overflowing is None else np.where(overflowing, at_start_m3s, inf))
        dam.spill.bound(0, inf if overflowing is None else np.where(overflowing, inf, 0))

    def _add_tailwater_floor(self, i: int) -> None:
        """Where the next reservoir can cross the floor, tailwater is its level plus its depth under it."""
        if i + 1 == len(self._plants) or not self._scenario.cascade.river.head_dependent:
            return
        plant, below, dam_below = self._plants[i], self._plants[i + 1], self._dams[i + 1]
        if below.min_level_m < plant.min_tailwater_level_m < below.top_level_m:
            depth = self._dams[i].under_floor_m = self._lp.variables()
            half = dam_below.m_per_stored / 2
            terms = [(1.0, depth, 0), (half, dam_below.stored, 0), (half, dam_below.stored, 1)]
            self._lp.require(terms, low=plant.min_tailwater_level_m - below.start_level_m)

    def _add_pieces(self, i: int) -> None:
        dam, plant = self._dams[i], self._plants[i]
        if plant.curve_m3s or plant.tailwater_rise_m_per_m3s:
            dam.pieces = tuple(self._lp.variables() for _ in range(_PIECES))
            dam.piece_sum = self._lp.require([(1, dam.turbine, 0), *((-1, piece, 0) for piece in dam.pieces)])

    def _add_limits(self, i: int, limits: list[Limit]) -> None:
        dam = self._dams[i]
        for series, quantities, least in (
            (dam.stored, ("level", "end_level"), -inf),
            (dam.release, ("outflow",), 0.0),
        ):
            lows, highs = np.full(self._scenario.steps, least), np.full(self._scenario.steps, inf)
            for limit in (limit for limit in limits if limit.quantity in quantities):
                low, high = self._range(limit)
                if limit.quantity in self._soft:
                    self._lp.require([(1, series, 0), *self._misses(limit)], low, high)
                else:
                    lows, highs = np.maximum(lows, low), np.minimum(highs, high)
            series.bound(lows, np.maximum(lows, highs))
        for limit in (limit for limit in limits if limit.quantity == "ramp"):
            misses = self._misses(limit) if "ramp" in self._soft else []
            self._lp.require([(1, dam.release, 0), (-1, dam.release, 1), *misses], *self._range(limit))

    def _range(self, limit: Limit) -> tuple[Floats, Floats]:
        """A limit in the LP's units, by step."""
        plant, scenario = self._plants[limit.plant], self._scenario
        zero = {"outflow": plant.bypass_m3s, "ramp": 0.0}.get(limit.quantity, plant.start_level_m)
        low, high = (
            np.full(scenario.steps, (value - zero) * limit.m3s_per_unit(scenario))
            for value in (limit.low, limit.high)
        )
        if limit.quantity == "end_level":
            low[:-1], high[:-1] = -inf, inf
        if limit.quantity == "ramp":
            before_m3s = scenario.start_outflow_m3s(limit.plant) - plant.bypass_m3s
            low[0], high[0] = low[0] + before_m3s, high[0] + before_m3s
        return low, high

    def _misses(self, limit: Limit) -> list[Term]:
        """Priced slack on each side that a limit has."""
        sides = [side for side, bound in ((1.0, limit.low), (-1.0, limit.high)) if abs(bound) < inf]
        return [
            (side, self._lp.variables(high=width_m3s, cost=cost), 0)
            for side in sides
            for width_m3s, cost in limit.miss_prices(self._scenario)
        ]

    def _price_flows(
        self, i: int, around: Operation, reach_m3s: Floats, value: Floats, head_value: Floats
    ) -> None:
        dam, plant, now_m3s = self._dams[i], self._plants[i], around.turbine_m3s[i]
        low_m3s = np.maximum(now_m3s - reach_m3s, 0)
        high_m3s = np.minimum(now_m3s + reach_m3s, plant.max_turbine_m3s)
        dam.turbine.bound(low_m3s, high_m3s)
        rise = plant.tailwater_rise_m_per_m3s
        self._lp.price(dam.release, SPILL_COST + head_value * rise)
        if dam.piece_sum is None:
            efficiency = self._scenario.cascade.river.efficiency
            self._lp.price(dam.turbine, -SPILL_COST - value * efficiency * around.head_m[i])
            return
        flows_m3s = np.array([low_m3s, (low_m3s + now_m3s) / 2, now_m3s, (now_m3s + high_m3s) / 2, high_m3s])
        # Only where nothing spills does more turbine flow mean more outflow, and so a higher tailwater.
        lift_m = rise * (flows_m3s - now_m3s) * (around.spill_m3s[i] < 1e-6)
        useful_m3s = useful_flow_m3s(self._scenario.cascade, plant, flows_m3s)
        # The tailwater's first-order effect is in the price of the release already.
        earned = value * useful_m3s * (around.head_m[i] - lift_m) + head_value * lift_m
        widths_m3s = np.diff(flows_m3s, axis=0)
        slopes = np.diff(_concave_hull(flows_m3s, earned), axis=0) / np.maximum(widths_m3s, 1e-9)
        dam.piece_sum.bound(low_m3s, low_m3s)
        for piece, width_m3s, slope in zip(dam.pieces, widths_m3s, slopes, strict=True):
            piece.bound(0, width_m3s)
            self._lp.price(piece, -SPILL_COST - slope)

    def _price_levels(self, around: Operation, head_value: Floats) -> None:
        """A level is worth the head that it gives its plant, less what it takes from the one above."""
        level_value, mean_m = head_value.copy(), mean_level_m(self._scenario.cascade, around.level_m)
        for i, (plant, dam) in enumerate(zip(self._plants[:-1], self._dams, strict=False)):
            backs_up: Values = mean_m[i + 1] > plant.min_tailwater_level_m
            if dam.under_floor_m is not None:
                # The floor is a convex cost only while head earns. Otherwise it is linearised.
                backs_up = np.where(head_value[i] > 0, 1.0, backs_up)
                self._lp.price(dam.under_floor_m, np.maximum(head_value[i], 0))
            level_value[i + 1] -= head_value[i] * backs_up
        for dam, value in zip(self._dams, level_value, strict=True):
            self._lp.price(dam.stored, -dam.m_per_stored * (value + np.r_[value[1:], 0]) / 2)


def _concave_hull(x: Floats, y: Floats) -> Floats:
    """Lift each column's points onto its upper hull, so that an LP fills the pieces in order."""
    hull = y.copy()
    for left, middle, right in combinations(range(len(x)), 3):
        share = (x[middle] - x[left]) / np.maximum(x[right] - x[left], 1e-9)
        hull[middle] = np.maximum(hull[middle], y[left] + share * (y[right] - y[left]))
    return hull
