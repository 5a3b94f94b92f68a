"""Successive LP with a trust region: linearise the revenue, solve, and keep what truly earns more."""

from collections.abc import Iterator

import numpy as np

from gateway._core.arrays import Bools, Floats
from gateway._core.errors import InputError
from gateway._hydro.limits import Quantity, find_violations
from gateway._hydro.objective import merit, value_per_m3s_and_m
from gateway._hydro.program import CascadeProgram
from gateway._hydro.river import Operation, Scenario, constant_flow, operate
from gateway._hydro.schedule import Schedule

FLOW_DECIMALS = 6
_MAX_ITERATIONS = 40
_STEP_SHARES = (1.0, 0.7, 0.5, 0.3, 0.15, 0.05)
_SETTLED_GAIN = 1e-6
_SETTLED_ITERATIONS = 3
_AT_CREST_M = 1e-6
_MAX_RESTARTS = 6
_RESTART_BUDGET = 1200  # Plants × steps, over all restarts.
# Hard limits make a smaller LP, so a kind of limit turns soft only once there is no solution otherwise.
_SOFT_STAGES: tuple[tuple[Quantity, ...], ...] = (
    (),
    ("end_level",),
    ("end_level", "outflow", "ramp"),
    ("end_level", "outflow", "ramp", "level"),
)


def plan_cascade(scenario: Scenario) -> Schedule:
    """The schedule that keeps the limits, or misses them least, and then earns most: a local optimum."""
    constant = constant_flow(scenario)
    search = _Search(scenario)
    tops = [constant, *(search.climb(search.first_step(start)) for start in _starts(scenario, constant))]
    if any(plant.weir_width_m for plant in scenario.cascade.plants) and find_violations(scenario, tops[1]):
        # A climb that starts with levels over the crests may not find its way back under them.
        tops.append(search.climb(constant))
    # The figures reported are those of the flows as they are written.
    written = (operate(scenario, _rounded(top.turbine_m3s), _rounded(top.spill_m3s)) for top in tops)
    planned = max(written, key=lambda top: (not find_violations(scenario, top), search.merit(top)))
    return Schedule(scenario, planned, constant, find_violations(scenario, planned), search.iterations)


def _rounded(flow_m3s: Floats) -> Floats:
    """Round the running total, so that errors do not add up in a small pond's level."""
    total_m3s = np.cumsum(flow_m3s, axis=1).round(FLOW_DECIMALS)
    return np.diff(total_m3s, prepend=0).round(FLOW_DECIMALS)


def _starts(scenario: Scenario, constant: Operation) -> Iterator[Operation]:
    """Revenue is not concave, so a small problem is also started from a few seeded, scattered flows."""
    yield constant
    random = np.random.default_rng(0)
    max_m3s = np.array([[plant.max_turbine_m3s] for plant in scenario.cascade.plants])
    for _ in range(min(_MAX_RESTARTS, _RESTART_BUDGET // scenario.inflow_m3s.size)):
        scattered_m3s = constant.turbine_m3s * random.uniform(0, 2, constant.turbine_m3s.shape)
        yield operate(scenario, np.minimum(scattered_m3s, max_m3s), constant.spill_m3s)


class _Search:
    def __init__(self, scenario: Scenario) -> None:
        self.iterations = 0
        self._scenario = scenario
        self._stages = iter(_SOFT_STAGES)
        self._program = CascadeProgram(scenario, next(self._stages))
        plants = scenario.cascade.plants
        self._full_reach_m3s = np.array([np.full(scenario.steps, plant.max_turbine_m3s) for plant in plants])
        self._crest_m = np.array([[plant.crest_level_m] for plant in plants])

    def merit(self, operation: Operation) -> float:
        return merit(self._scenario, operation)

    def first_step(self, start: Operation) -> Operation:
        """Solve once with no trust region, and with weirs free to overflow at any time."""
        flows = self._solve(start, self._full_reach_m3s, None)
        if flows is None:
            raise InputError(
                f"{self._scenario.cascade.name}: the solver cannot handle these sizes. "
                "Check that area_m2 is in m², levels are in m and flows are in m³/s."
            )
        return operate(self._scenario, *flows)

    def climb(self, now: Operation) -> Operation:
        reach_m3s, last_move_m3s = self._full_reach_m3s.copy(), np.zeros_like(now.turbine_m3s)
        overflowing = now.level_m > self._crest_m
        now_merit, settled = self.merit(now), 0
        for _ in range(_MAX_ITERATIONS):
            flows = self._solve(now, reach_m3s, overflowing)
            if flows is None:
                break
            move_m3s = flows[0] - now.turbine_m3s
            reached, reached_merit = self._line_search(now, *flows)
            gain = reached_merit - now_merit
            if gain > 0:
                now, now_merit = reached, reached_merit
                # A flow that swings back and forth has its optimum between the LP's corners.
                reach_m3s[move_m3s * last_move_m3s < -1e-9] /= 2
                last_move_m3s = move_m3s
            else:
                reach_m3s /= 4
            settled = settled + 1 if gain <= _SETTLED_GAIN * self._turnover(now) else 0
            if settled == _SETTLED_ITERATIONS:
                break
            # A level at rest on a crest tries the other side. Once that stalls, all go under, then all over.
            over_m = now.level_m - self._crest_m
            side = np.full_like(overflowing, settled == 2) if settled else ~overflowing
            overflowing = np.where(np.abs(over_m) < _AT_CREST_M, side, over_m > 0)
        return now

    def _solve(
        self, around: Operation, reach_m3s: Floats, overflowing: Bools | None
    ) -> tuple[Floats, Floats] | None:
        self.iterations += 1
        flows = self._program.solve(around, reach_m3s, overflowing)
        if flows is None and (soft := next(self._stages, None)):
            self._program = CascadeProgram(self._scenario, soft)
            return self._solve(around, reach_m3s, overflowing)
        return flows

    def _line_search(self, now: Operation, turbine_m3s: Floats, spill_m3s: Floats) -> tuple[Operation, float]:
        """The best point on the way to the LP's solution. Water is linear, so it keeps the limits too."""
        tried = (
            operate(
                self._scenario,
                now.turbine_m3s + share * (turbine_m3s - now.turbine_m3s),
                now.spill_m3s + share * (spill_m3s - now.spill_m3s),
            )
            for share in _STEP_SHARES
        )
        return max(((operation, self.merit(operation)) for operation in tried), key=lambda pair: pair[1])

    def _turnover(self, operation: Operation) -> float:
        """The scale for a gain. Merit is none: it can be near zero, or swamped by a missed limit."""
        value = value_per_m3s_and_m(self._scenario, operation)
        return float(np.abs(value * operation.head_m * operation.turbine_m3s).sum()) + 1e-3
