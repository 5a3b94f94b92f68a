"""Where planning and control meet: the plan in force, and the request for a new one."""

import threading

from gateway._control.corridor import WIDEST, Corridor, Plan, corridor_at
from gateway._daemon.clock_trust import SiteClock
from gateway._planning.fcr.commitments import Commitments
from gateway._site.site import Site


class PlanInForce:
    """The planning service sets `plan`, the control loop reads it, and any service may ask for a new one."""

    def __init__(self, site: Site, clock: SiteClock, commitments: Commitments) -> None:
        self.plan: Plan | None = None
        self.outdated = threading.Event()  # The planning service waits for it, and clears it.
        self._site, self._clock, self._commitments = site, clock, commitments

    def request_new(self) -> None:
        """Something that plans rest on has changed."""
        self.outdated.set()

    def followed(self) -> Plan | None:
        return self.plan if self._clock.is_trusted() else None

    def corridor_at(self, time_s: float) -> Corridor:
        """For the control loop: it never waits."""
        if not self._clock.is_trusted():
            return WIDEST
        corridor = corridor_at(self.plan, time_s)
        return self._commitments.corridor(corridor, time_s) if self._site.fcr or corridor.fcr_kw else corridor
