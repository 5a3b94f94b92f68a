"""The site's batteries as the live loop drives them: which are in service, and what is written to each."""

from collections.abc import Mapping
from math import inf

from msgspec.structs import replace

from firmware_bridge._settings import SETPOINT, STANDBY, point_name
from gateway._control.corridor import Corridor
from gateway._control.estimation.battery import BatteryEstimator
from gateway._control.ledger import BatteryStep
from gateway._control.measurement import Measurement
from gateway._control.pool.allocate import PoolMember, Rooms, allocate, member_rooms
from gateway._control.reason import Reason
from gateway._site.site import Site

_BENCHED_S = 300.0  # One of several that does not follow is left out this long, and then tried again.


class LivePool:
    """An only battery is a pool of one."""

    def __init__(self, site: Site, batteries: Mapping[str, BatteryEstimator]) -> None:
        self.out_of_service: dict[str, Reason] = {}
        self.energies_kwh: dict[str, float | None] = dict.fromkeys(batteries)
        self._site, self._batteries = site, batteries
        self._members: list[PoolMember] = []
        self._rooms = Rooms([], [])
        self._benched_s = dict.fromkeys(batteries, -inf)
        self._worked_s: dict[str, float] = {}

    def is_benched(self, owner: str, at_s: float) -> bool:
        return at_s - self._benched_s[owner] < _BENCHED_S

    def pooled(self, at_s: float, measurement: Measurement) -> tuple[Measurement, Reason | None]:
        """The measurement with the pool's energy and limits, and the reason if no battery is in service."""
        energies_kwh, faults = self.energies_kwh, {}
        for owner, battery in self._batteries.items():
            energies_kwh[owner] = battery.energy_kwh(at_s)
            if fault := self._fault(battery, at_s):
                faults[owner] = fault
        self.out_of_service = faults
        halt = next(iter(faults.values())) if len(faults) == len(energies_kwh) else None
        if only := self._batteries.get(""):
            charge_kw, discharge_kw = only.limit_kw("max_charge_kw"), only.limit_kw("max_discharge_kw")
            energy_kwh = energies_kwh[""]
        else:
            self._members = [self._member(battery) for battery in self._batteries.values()]
            residual_kw = (measurement.grid_kw or 0.0) + (measurement.battery_kw or 0.0)
            self._rooms = member_rooms(self._members, residual_kw, measurement.hold_s)
            charge_kw, discharge_kw = sum(self._rooms.charge_kw), sum(self._rooms.discharge_kw)
            energy_kwh = None if halt else sum(member.energy_kwh for member in self._members)
        return replace(
            measurement, energy_kwh=energy_kwh, max_charge_kw=charge_kw, max_discharge_kw=discharge_kw
        ), halt

    def share(self, total_kw: float, corridor: Corridor, hold_s: float) -> dict[str, float]:
        """The power that each battery should give."""
        if "" in self._batteries:
            return {"": total_kw}
        shares_kw = allocate(self._site, self._members, self._rooms, corridor, total_kw, hold_s)
        return dict(zip(self._batteries, shares_kw, strict=True))

    def outputs(self, at_s: float, shares_kw: Mapping[str, float], stay_awake: bool) -> dict[str, float]:
        """What to write, by point: each share trimmed for its inverter's gain, and whether it may sleep."""
        outputs = {}
        for owner, battery in self._batteries.items():
            power_kw, plate = shares_kw[owner], battery.battery
            name, most_kw = (
                ("max_discharge_kw", plate.max_discharge_kw)
                if power_kw > 0
                else ("max_charge_kw", plate.max_charge_kw)
            )
            if (limit_kw := battery.limit_kw(name)) is not None:
                most_kw = min(most_kw, limit_kw)
            outputs[point_name(owner, SETPOINT)] = (
                min(max(battery.gain.trimmed_kw(power_kw), -most_kw), most_kw) + 0.0
            )
            if power_kw or stay_awake or owner not in self._worked_s:
                self._worked_s[owner] = at_s
            if plate.inverter and plate.inverter.sleeps:
                is_tired = at_s - self._worked_s[owner] > plate.inverter.sleep_after_s
                outputs[point_name(owner, STANDBY)] = float(is_tired)
        return outputs

    def rows(
        self, at_s: float, shares_kw: Mapping[str, float], outputs: Mapping[str, float]
    ) -> tuple[BatteryStep, ...]:
        """For the store, where there are several."""

        def state(owner: str) -> str:
            if fault := self.out_of_service.get(owner):
                return fault.value
            return "asleep" if outputs.get(point_name(owner, STANDBY)) else "in_service"

        return tuple(
            BatteryStep(
                name=owner,
                setpoint_kw=shares_kw[owner],
                battery_kw=battery.reading_kw(at_s),
                energy_kwh=self.energies_kwh[owner],
                state=state(owner),
            )
            for owner, battery in self._batteries.items()
        )

    def _fault(self, battery: BatteryEstimator, at_s: float) -> Reason | None:
        if battery.has_tracking_fault and (len(self._batteries) > 1 or battery.runs_backward(at_s)):
            self._benched_s[battery.owner] = at_s
        if at_s - battery.absurd_s <= self._site.control.stale_after_s or self.is_benched(
            battery.owner, at_s
        ):
            return Reason.IMPLAUSIBLE
        # A battery that cannot be written to must find a zero waiting when its link is back.
        return Reason.STALE if self.energies_kwh[battery.owner] is None or not battery.is_reachable else None

    def _member(self, battery: BatteryEstimator) -> PoolMember:
        """One that is out of service counts as empty, so that no plan relies on its energy."""
        energy_kwh = self.energies_kwh[battery.owner]
        if energy_kwh is None or battery.owner in self.out_of_service:
            return PoolMember(battery.battery, battery.battery.min_kwh, 0.0, 0.0, 0.0)
        limits_kw = (battery.limit_kw("max_charge_kw"), battery.limit_kw("max_discharge_kw"))
        return PoolMember(
            battery.battery, energy_kwh, battery.setpoint_kw, *(inf if kw is None else kw for kw in limits_kw)
        )
