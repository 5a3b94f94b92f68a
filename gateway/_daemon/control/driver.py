"""The device side of the control loop: taking control of each output, writing to it, and releasing it."""

from firmware_bridge._bridge import Bridge
from firmware_bridge._settings import GENERATION_LIMIT, SETPOINT, owner_of, point_name
from gateway._control.cycle import CycleSnapshot
from gateway._control.reason import IDLE_REASONS, Reason
from gateway._core.errors import SiteKeyError
from gateway._site.site import Site


class PlantDriver:
    """Every output that the gateway writes goes through `apply`. Only `stop` waits."""

    def __init__(self, site: Site, bridge: Bridge) -> None:
        _check_wiring(site, bridge)
        self.in_control = False  # Of the batteries.
        self.setpoints = [point_name(owner, SETPOINT) for owner in site.batteries_by_owner]
        self._bridge = bridge
        self._is_active = site.control.mode == "active"
        self._is_released = not self._is_active  # A killed predecessor may have left a setpoint.
        self._taken: set[str] = set()

    @property
    def holds_battery(self) -> bool:
        """Whether a battery may still be following a setpoint of ours."""
        return not self._is_released or any(
            self._bridge.health(name).write_problem for name in self.setpoints
        )

    @property
    def unreachable(self) -> frozenset[str]:
        """The batteries that we command, and that do not answer."""
        if not self.in_control:
            return frozenset()
        return frozenset(owner_of(name) for name in self.setpoints if not self._bridge.health(name).reachable)

    def apply(self, snapshot: CycleSnapshot) -> None:
        """Take control with the first decision that is not idle, and give it up for a pause.

        A generation limit is owed to the grid operator, so it does not wait for a battery.
        """
        reason = snapshot.decision.reason
        if reason is Reason.PAUSED:
            self._release()
            return
        if self._is_active and reason not in IDLE_REASONS:
            self.in_control, self._is_released = True, False
        for name, value in snapshot.outputs.items():
            is_ours = self._is_active if name == GENERATION_LIMIT else self.in_control
            if is_ours and name in self._bridge.points:
                if name not in self._taken:
                    self._taken.add(name)
                    self._bridge.take_control(name)
                self._bridge.write_setpoint(value, name)

    def retake(self, owner: str) -> None:
        """A battery that does not follow may have left remote mode. The bridge bounds the attempts."""
        self._bridge.retake_control(point_name(owner, SETPOINT))

    def zero(self) -> None:
        for name in self.setpoints:
            self._bridge.write_setpoint(0.0, name)

    def note_release(self) -> None:
        """Remember that the devices have accepted their release. The bridge forgets it when a link drops."""
        if not (self.in_control or self._is_released):
            healths = map(self._bridge.health, self.setpoints)
            self._is_released = all(health.written_kw == 0 and not health.in_control for health in healths)

    def stop(self) -> None:
        """Write zero, release control and disconnect."""
        self.in_control = False
        self._bridge.stop()
        self.note_release()

    def _release(self) -> None:
        self.in_control = False
        while self._taken:
            self._bridge.release_control(self._taken.pop())


def _check_wiring(site: Site, bridge: Bridge) -> None:
    points = bridge.points
    missing = [] if "grid_kw" in points else ["grid_kw"]
    for owner in site.batteries_by_owner if site.control.mode == "active" else ():
        needed = [SETPOINT] if point_name(owner, "energy_kwh") in points else ["soc", SETPOINT]
        missing += [point_name(owner, name) for name in needed if point_name(owner, name) not in points]
    if missing:
        raise SiteKeyError(
            f"[points] lacks {' and '.join(missing)}, which {site.control.mode} mode needs. "
            "Add it, or a [devices] profile that gives it, and try `gridkeel check`."
        )
