"""Linear programs over time steps, on OR-Tools. Each call adds a variable or a constraint for every step."""

from collections.abc import Sequence
from math import inf
from typing import Any

import numpy as np

# `model_builder` would load pandas, 55 MB; pywraplp does not.
from ortools.linear_solver import linear_solver_pb2, pywraplp

from gateway._core.arrays import Floats, Ints

Values = Floats | float


class LpSeries:
    """One variable or constraint for each step."""

    def __init__(self, items: list[Any]) -> None:
        self.items = items  # pywraplp ships no types.
        self.cost: Floats = np.zeros(len(items))
        self._bounds: Floats = np.full((len(items), 2), np.nan)

    def bound(self, low: Values, high: Values) -> None:
        """Set the bounds, telling the solver only of those that differ."""
        bounds = np.empty_like(self._bounds)
        bounds[:, 0], bounds[:, 1] = low, high
        changed = np.flatnonzero((bounds != self._bounds).any(axis=1))
        for step, pair in zip(changed.tolist(), bounds[changed].tolist(), strict=True):
            self.items[step].SetBounds(*pair)
        self._bounds = bounds


Term = tuple[Values, LpSeries, int]  # Coefficient, variables, and the steps by which they lag the row.


class LinearProgram:
    """A minimisation over `steps` steps. With `warm_start`, each solve starts from the last one's basis."""

    def __init__(self, steps: int, *, warm_start: bool = False) -> None:
        self._steps = steps
        # CLP keeps its model between solves; GLOP reloads it, and takes two to four times as long then.
        self._solver = pywraplp.Solver.CreateSolver("CLP" if warm_start else "GLOP")
        self._objective = self._solver.Objective()
        self._parameters = pywraplp.MPSolverParameters()
        if warm_start:  # Presolve would throw away the last basis.
            self._parameters.SetIntegerParam(self._parameters.PRESOLVE, self._parameters.PRESOLVE_OFF)
            self._parameters.SetIntegerParam(self._parameters.LP_ALGORITHM, self._parameters.DUAL)
        self._solution: Floats = np.zeros(0)

    def variables(self, low: Values = 0.0, high: Values = inf, cost: Values = 0.0) -> LpSeries:
        series = LpSeries([self._solver.NumVar(0.0, 0.0, "") for _ in range(self._steps)])
        series.bound(low, high)
        self.price(series, cost)
        return series

    def grouped_variables(self, group: Ints, low: Floats, cost: float) -> LpSeries:
        """One variable for all the steps of each group, such as a month's peak. It serves in terms only."""
        _, first, index = np.unique(group, return_index=True, return_inverse=True)
        variables = [self._solver.NumVar(bound, inf, "") for bound in low[first].tolist()]
        for variable in variables:
            self._objective.SetCoefficient(variable, cost)
        return LpSeries([variables[number] for number in index.tolist()])

    def require(self, terms: Sequence[Term], low: Values = -inf, high: Values = inf) -> LpSeries:
        """Keep the terms' sum in [low, high] in each step. A term that lags before the start is left out."""
        rows = LpSeries([self._solver.Constraint() for _ in range(self._steps)])
        rows.bound(low, high)
        for coefficient, series, lag in terms:
            coefficients = np.broadcast_to(coefficient, self._steps)[lag:].astype(float).tolist()
            for row, variable, value in zip(rows.items[lag:], series.items, coefficients, strict=False):
                row.SetCoefficient(variable, value)
        return rows

    def price(self, series: LpSeries, cost: Values) -> None:
        costs = np.zeros(self._steps) + cost
        changed = np.flatnonzero(costs != series.cost)
        for step, value in zip(changed.tolist(), costs[changed].tolist(), strict=True):
            self._objective.SetCoefficient(series.items[step], value)
        series.cost = costs

    def solve(self) -> bool:
        """True if an optimum was found."""
        if self._solver.Solve(self._parameters) != pywraplp.Solver.OPTIMAL:
            return False
        response = linear_solver_pb2.MPSolutionResponse()
        self._solver.FillSolutionResponseProto(response)
        self._solution = np.array(response.variable_value)
        return True

    def values(self, series: LpSeries) -> Floats:
        first = series.items[0].index()
        return self._solution[first : first + self._steps]
