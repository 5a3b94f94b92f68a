"""What the controller would do inside a run of corridors."""

from collections.abc import Sequence

import numpy as np

from gateway._control.corridor import Corridor
from gateway._control.decide import ControlState, decide
from gateway._control.measurement import Measurement
from gateway._core.arrays import Floats, Ints
from gateway._core.time import QUARTER_S
from gateway._planning.inputs import PlanningInputs
from gateway._plant.battery import energy_after
from gateway._site.site import Site
from gateway._tariff.demand import Demand


def expected_energy_kwh(
    site: Site, inputs: PlanningInputs, time_s: Ints, residual_kw: Floats, corridors: Sequence[Corridor]
) -> Floats:
    """The stored energy after each quarter-hour, were the residual as given."""
    energy_kwh, energies_kwh = inputs.energy_kwh, []
    state = ControlState(inputs.charge_allowed, Demand(period_end_s=int(time_s[-1]) + QUARTER_S))
    for start_s, grid_kw, corridor in zip(time_s.tolist(), residual_kw.tolist(), corridors, strict=True):
        measurement = Measurement(time_s=start_s, grid_kw=grid_kw, energy_kwh=energy_kwh, hold_s=QUARTER_S)
        decision = decide(site, measurement, corridor, state)
        state, energy_kwh = (
            decision.state,
            energy_after(site.battery, energy_kwh, decision.setpoint_kw, QUARTER_S),
        )
        energies_kwh.append(energy_kwh)
    return np.array(energies_kwh)
