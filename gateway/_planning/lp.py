"""A thin face on OR-Tools' GLOP, in which a constraint reads like its formula."""

from collections.abc import Iterable
from math import inf
from typing import Any

# `model_builder` would load pandas, 55 MB; pywraplp does not.
from ortools.linear_solver import pywraplp

Variable = Any  # pywraplp ships no types.
Term = tuple[float, Variable]


class LinearProgram:
    """A minimisation. Terms are (coefficient, variable) pairs: operator overloading is ten times slower."""

    def __init__(self) -> None:
        self._solver = pywraplp.Solver.CreateSolver("GLOP")
        self._objective = self._solver.Objective()

    def variable(self, low: float = 0.0, high: float = inf, cost: float = 0.0) -> Variable:
        variable = self._solver.NumVar(low, high, "")
        if cost:
            self._objective.SetCoefficient(variable, cost)
        return variable

    def require(self, terms: Iterable[Term], low: float = -inf, high: float = inf) -> None:
        """Keep the sum of the terms in [low, high]. A variable may stand in them only once."""
        constraint = self._solver.Constraint(low, high)
        for coefficient, variable in terms:
            constraint.SetCoefficient(variable, coefficient)

    def require_equal(self, terms: Iterable[Term], value: float) -> None:
        self.require(terms, value, value)

    def solve(self) -> bool:
        """True if an optimum was found."""
        return bool(self._solver.Solve() == pywraplp.Solver.OPTIMAL)

    @staticmethod
    def values(variables: Iterable[Variable]) -> list[float]:
        return [variable.solution_value() for variable in variables]
