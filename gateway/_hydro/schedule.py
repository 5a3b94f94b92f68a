"""A planned cascade: what reports, files and messages are made from."""

from dataclasses import dataclass

from gateway._hydro.limits import Violation
from gateway._hydro.river import Operation, Scenario


@dataclass(frozen=True)
class Schedule:
    scenario: Scenario
    planned: Operation
    constant: Operation  # The same water at constant flow.
    violations: list[Violation]
    iterations: int

    @property
    def gain_eur(self) -> float:
        return self.planned.revenue_eur - self.constant.revenue_eur

    @property
    def revenue_eur_per_m3(self) -> float | None:
        """Revenue over all the water that flows in; None if there is none."""
        inflow_m3 = float(self.scenario.inflow_m3s.sum()) * self.scenario.step_s
        return self.planned.revenue_eur / inflow_m3 if inflow_m3 else None
