"""What the controller would do inside a run of corridors."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from gateway._control.corridor import Corridor
from gateway._control.decide import ControlState, decide
from gateway._control.measurement import Measurement
from gateway._core.arrays import Floats, Ints
from gateway._core.time import QUARTER_S
from gateway._planning.horizon import Horizon
from gateway._planning.inputs import PlanningInputs
from gateway._plant.battery import energy_after
from gateway._site.site import Site
from gateway._tariff.demand import Demand


def expected_energy_kwh(
    site: Site,
    inputs: PlanningInputs,
    time_s: Ints,
    residual_kw: Floats,
    corridors: Sequence[Corridor],
    quarters: Horizon | None = None,
) -> Floats:
    """The stored energy after each quarter-hour, were the residual as given and export capped as planned."""
    energy_kwh, energies_kwh = inputs.energy_kwh, []
    state, end_s = ControlState(inputs.charge_allowed), int(time_s[-1]) + QUARTER_S
    signals_kw = _signals_kw(site, quarters) if quarters else {}
    for index, corridor in enumerate(corridors):
        measurement = Measurement(
            time_s=int(time_s[index]),
            grid_kw=float(residual_kw[index]),
            energy_kwh=energy_kwh,
            hold_s=QUARTER_S,
            export_limit_kw=signals_kw.get(index),
            export_costs=quarters is not None and bool(quarters.sell_eur_per_kwh[index] < 0),
        )
        # Nothing is metered here, so each quarter-hour gets a blank meter and none needs closing.
        state = replace(state, demand=Demand(quarter_s=int(time_s[index]), period_end_s=end_s))
        decision = decide(site, measurement, corridor, state)
        state, energy_kwh = (
            decision.state,
            energy_after(site.battery, energy_kwh, decision.setpoint_kw, QUARTER_S),
        )
        energies_kwh.append(energy_kwh)
    return np.array(energies_kwh)


def _signals_kw(site: Site, quarters: Horizon) -> dict[int, float]:
    """The caps that reach the controller as a signal, by quarter-hour. It knows the others by itself."""
    capped = np.isfinite(quarters.export_cap_kw) if site.control.curtailment == "limit" else quarters.locked
    return {index: float(quarters.export_cap_kw[index]) for index in np.flatnonzero(capped).tolist()}
