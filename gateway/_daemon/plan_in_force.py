"""Where planning and control meet: the plan in force, and the request for a new one."""

import threading
from typing import NamedTuple

from msgspec.structs import replace

from gateway._control.corridor import WIDEST, Corridor, Plan, standing_corridor
from gateway._core.time import QUARTER_S, quarter_start
from gateway._daemon.clock_trust import SiteClock
from gateway._planning.fcr.commitments import Commitments
from gateway._site.site import Site

_WAKE_MARGIN_S = 60.0  # On top of the slowest inverter's `wake_s`.
_WORK_SHARE = 0.01  # Of rated power.


class ManualPower(NamedTuple):
    battery_kw: float
    until_s: float  # Monotonic, so that no step of the clock prolongs it.


class PlanInForce:
    """The planning service sets `plan`, the control loop reads it, and any service may ask for a new one."""

    def __init__(self, site: Site, clock: SiteClock, commitments: Commitments) -> None:
        self.plan: Plan | None = None
        self.manual: ManualPower | None = None
        self.outdated = threading.Event()  # The planning service waits for it, and clears it.
        self._standing: tuple[Plan | None, Corridor] = None, WIDEST
        self._site, self._clock, self._commitments = site, clock, commitments
        inverters = [battery.inverter for battery in site.batteries or (site.battery,) if battery.inverter]
        self._wake_ahead_s = max((inverter.wake_s for inverter in inverters), default=0.0) + _WAKE_MARGIN_S

    def request_new(self) -> None:
        """Something that plans rest on has changed."""
        self.outdated.set()

    def followed(self) -> Plan | None:
        return self.plan if self._clock.is_trusted() else None

    def corridor_at(self, time_s: float) -> Corridor:
        """For the control loop: it never waits."""
        corridor, manual_kw = self._planned_corridor(time_s), self.manual_kw()
        return corridor if manual_kw is None else replace(corridor, manual_kw=manual_kw)

    def manual_kw(self) -> float | None:
        manual = self.manual
        return manual.battery_kw if manual and self._clock.monotonic_s() < manual.until_s else None

    def _planned_corridor(self, time_s: float) -> Corridor:
        plan = self.plan
        if not self._clock.is_trusted():
            return self._standing_corridor(plan)
        step = plan.step_at(time_s) if plan else None
        corridor = step.corridor if step else self._standing_corridor(plan)
        return self._commitments.corridor(corridor, time_s) if self._site.fcr or corridor.fcr_kw else corridor

    def expects_work(self, time_s: float) -> bool:
        """The plan moves the battery now or soon, or the forecast comes near an import limit."""
        plan, least_kw = self.followed(), _WORK_SHARE * self._site.battery.rated_kw
        for quarter_s in range(quarter_start(time_s), int(time_s + self._wake_ahead_s) + 1, QUARTER_S):
            if plan is None or (step := plan.step_at(quarter_s)) is None:
                continue
            limit_kw = step.corridor.import_limit_kw
            if abs(step.battery_kw) > least_kw or (limit_kw is not None and step.p90_kw > limit_kw):
                return True
        return False

    def _standing_corridor(self, plan: Plan | None) -> Corridor:
        """It reads the whole plan, so it is worked out once for each."""
        if self._standing[0] is not plan:
            self._standing = plan, standing_corridor(plan)
        return self._standing[1]
