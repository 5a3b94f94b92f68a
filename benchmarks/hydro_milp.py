"""Rössel's (2018) piecewise-linear MILP, as a reference, on our water equations.

Flow × head is ((q + h) / 2)² - ((q - h) / 2)², and each square is interpolated between breakpoints with SOS2
weights. It covers gated plants with one efficiency and no ramp limit.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from ortools.linear_solver import pywraplp

from gateway._core.arrays import Floats
from gateway._hydro.river import MW_PER_M3S_AND_M, Operation, Scenario, operate

Expression = Any  # pywraplp ships no types.


@dataclass(frozen=True)
class Reference:
    operation: Operation  # Its flows, run through the exact equations.
    objective_eur: float
    optimal: bool


def solve_milp(scenario: Scenario, breakpoints: int, limit_s: float) -> Reference | None:
    solver, plants = pywraplp.Solver.CreateSolver("SCIP"), scenario.cascade.plants
    steps = range(scenario.steps)
    turbines = [[solver.NumVar(0, plant.max_turbine_m3s, "") for _ in steps] for plant in plants]
    spills = [[solver.NumVar(0, solver.infinity(), "") for _ in steps] for _ in plants]
    releases = [[q + s for q, s in zip(*flows, strict=True)] for flows in zip(turbines, spills, strict=True)]
    levels = [_add_reservoir(solver, scenario, i, releases) for i in range(len(plants))]
    eur_per_price = scenario.cascade.river.efficiency * MW_PER_M3S_AND_M * scenario.step_h
    revenue = []
    for i, plant in enumerate(plants):
        # These spans are the paper's [0, 230] and [0, 205], but reach under zero so that a turbine can stop.
        most_head_m = plant.top_level_m - plant.min_tailwater_level_m
        sums = np.linspace(0, (plant.max_turbine_m3s + most_head_m) / 2, breakpoints)
        differences = np.linspace(-most_head_m / 2, plant.max_turbine_m3s / 2, breakpoints)
        for t in steps:
            flow, head = turbines[i][t], levels[i][t] - _tailwater(solver, scenario, i, levels, t)
            product = _square(solver, (flow + head) / 2, sums) - _square(
                solver, (flow - head) / 2, differences
            )
            revenue.append(float(scenario.price_eur_per_mwh[t]) * eur_per_price * product)
    solver.Maximize(solver.Sum(revenue))
    solver.SetTimeLimit(int(limit_s * 1000))
    status = solver.Solve()
    if status not in (solver.OPTIMAL, solver.FEASIBLE):
        return None
    flows = (np.array([[v.solution_value() for v in row] for row in rows]) for rows in (turbines, spills))
    return Reference(operate(scenario, *flows), solver.Objective().Value(), status == solver.OPTIMAL)


def _add_reservoir(
    solver: Any, scenario: Scenario, i: int, releases: list[list[Expression]]
) -> list[Expression]:
    """Balance one reservoir, and return its mean level in each step."""
    plant, above = scenario.cascade.plants[i], scenario.cascade.plants[i - 1]
    fixed_m3s = (
        scenario.arriving_m3s(i, np.full(scenario.steps, above.bypass_m3s)) - plant.bypass_m3s
    ).tolist()
    routing = scenario.routing(i - 1) if i else {}
    before, means = plant.start_level_m, []
    for t in range(scenario.steps):
        level = solver.NumVar(plant.min_level_m, plant.top_level_m, "")
        routed = sum(share * releases[i - 1][t - lag] for lag, share in routing.items() if lag <= t)
        solver.Add(
            (level - before) * (plant.area_m2 / scenario.step_s) == fixed_m3s[t] + routed - releases[i][t]
        )
        solver.Add(releases[i][t] + plant.bypass_m3s <= scenario.cascade.max_river_m3s(plant))
        solver.Add(releases[i][t] + plant.bypass_m3s >= plant.min_flow_m3s)
        means.append((level + before) / 2)
        before = level
    solver.Add(before == plant.target_level_m)
    return means


def _tailwater(solver: Any, scenario: Scenario, i: int, levels: list[list[Expression]], t: int) -> Expression:
    """The higher of the next reservoir's level and the plant's lowest tailwater."""
    floor_m = scenario.cascade.plants[i].min_tailwater_level_m
    if i + 1 == len(levels):
        return floor_m
    below = scenario.cascade.plants[i + 1]
    span_m = max(below.top_level_m, floor_m) - min(below.min_level_m, floor_m)
    tailwater, backed_up = solver.NumVar(floor_m, solver.infinity(), ""), solver.BoolVar("")
    solver.Add(tailwater >= levels[i + 1][t])
    solver.Add(tailwater <= levels[i + 1][t] + span_m * (1 - backed_up))
    solver.Add(tailwater <= floor_m + span_m * backed_up)
    return tailwater


def _square(solver: Any, value: Expression, points: Floats) -> Expression:
    """Interpolate value². A binary for each segment lets only its two ends carry weight."""
    weights = [solver.NumVar(0, 1, "") for _ in points]
    segments = [solver.BoolVar("") for _ in points[1:]]
    solver.Add(solver.Sum(weights) == 1)
    solver.Add(solver.Sum(segments) == 1)
    for k, weight in enumerate(weights):
        solver.Add(weight <= solver.Sum(segments[max(k - 1, 0) : k + 1]))
    pairs = list(zip(points.tolist(), weights, strict=True))
    solver.Add(value == solver.Sum([point * weight for point, weight in pairs]))
    return solver.Sum([point**2 * weight for point, weight in pairs])
