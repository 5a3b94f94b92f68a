"""The replayed hardware beyond one ideal battery: idle inverters, several batteries, and the generator."""

import numpy as np
from msgspec.structs import replace

from gateway._control.corridor import Corridor, corridor_for
from gateway._control.decide import ControlState, Decision, decide
from gateway._control.limits import least
from gateway._control.measurement import Measurement
from gateway._control.peak_limit import import_limit_kw
from gateway._control.pool.allocate import PoolMember, allocate, member_rooms
from gateway._core.arrays import Floats
from gateway._plant.battery import energy_after, idle_kw
from gateway._site.site import Site


class ReplayBatteries:
    """The site's batteries, each with its own energy. They follow their setpoints at once."""

    def __init__(self, site: Site, start_soc: float) -> None:
        self._site = site
        batteries = site.batteries or (site.battery,)
        self.members = [PoolMember(battery, start_soc * battery.capacity_kwh) for battery in batteries]
        self.idle_kw = 0.0  # In the last step.
        self._idles_kw = [idle_kw(battery) for battery in batteries]

    @property
    def energy_kwh(self) -> float:
        return sum(member.energy_kwh for member in self.members)

    def step(self, measurement: Measurement, corridor: Corridor, state: ControlState) -> Decision:
        """Decide on a measurement of the residual, and hold the result for its `hold_s`."""
        residual_kw = measurement.grid_kw or 0.0
        decision, powers_kw = self._decide(measurement, corridor, state)
        if self.idle_kw:
            # A real meter shows the idle draw too. It changes the decision only where it breaks a limit.
            limit_kw = least(
                import_limit_kw(self._site, corridor, decision.state.demand), self._site.grid.import_limit_kw
            )
            grid_kw = residual_kw - decision.setpoint_kw + self.idle_kw
            if limit_kw is not None and self.idle_kw <= limit_kw < grid_kw:
                metered = replace(measurement, grid_kw=residual_kw + self.idle_kw)
                decision, powers_kw = self._decide(metered, corridor, state)
        self.members = [
            PoolMember(
                member.battery, energy_after(member.battery, member.energy_kwh, kw, measurement.hold_s), kw
            )
            for member, kw in zip(self.members, powers_kw, strict=True)
        ]
        return decision

    def _decide(
        self, measurement: Measurement, corridor: Corridor, state: ControlState
    ) -> tuple[Decision, list[float]]:
        site = self._site
        if site.batteries:
            rooms = member_rooms(self.members, measurement.grid_kw or 0.0, measurement.hold_s)
            measurement = replace(
                measurement, max_charge_kw=sum(rooms.charge_kw), max_discharge_kw=sum(rooms.discharge_kw)
            )
            decision = decide(site, measurement, corridor, state)
            in_force = corridor_for(
                corridor, decision.state.residual_kw or 0.0, decision.state.charge_allowed
            )
            powers_kw = allocate(
                site, self.members, rooms, in_force, decision.setpoint_kw, measurement.hold_s
            )
            decision = replace(decision, setpoint_kw=sum(powers_kw))
        else:
            decision = decide(site, measurement, corridor, state)
            powers_kw = [decision.setpoint_kw]
        self.idle_kw = sum(idle for idle, kw in zip(self._idles_kw, powers_kw, strict=True) if not kw)
        return decision, powers_kw


def generator_cap_kw(site: Site, signal_kw: Floats, sell_eur_per_kwh: Floats) -> Floats:
    """The export at which the generator holds the site in each step; infinity where it runs freely.

    Under "lock" and "cover" the rows are taken as measured while a signal stood, and so as curtailed already.
    """
    cap_kw = np.full(
        len(signal_kw), np.inf if site.grid.export_limit_kw is None else site.grid.export_limit_kw
    )
    if site.control.curtailment == "limit":
        cap_kw = np.fmin(cap_kw, signal_kw)
    return np.where(sell_eur_per_kwh < 0, 0.0, cap_kw) if site.control.curtail_generation else cap_kw
