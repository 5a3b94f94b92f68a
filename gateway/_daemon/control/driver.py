"""The device side of the control loop: taking control of the battery, writing to it, and releasing it."""

from firmware_bridge._bridge import Bridge
from gateway._control.decide import Decision
from gateway._control.reason import IDLE_REASONS, Reason
from gateway._core.errors import SiteKeyError
from gateway._site.site import Site


class BatteryDriver:
    """Every output that the gateway writes goes through `apply`. Only `stop` waits."""

    def __init__(self, site: Site, bridge: Bridge) -> None:
        _check_wiring(site, bridge)
        self.in_control = False
        self._bridge = bridge
        self._is_active = site.control.mode == "active"
        self._is_released = not self._is_active  # A killed predecessor may have left a setpoint.

    @property
    def holds_battery(self) -> bool:
        """Whether the battery may still be following a setpoint of ours."""
        return not self._is_released or self._bridge.health().write_problem is not None

    @property
    def is_unreachable(self) -> bool:
        """Whether we command a battery whose link is down."""
        if not self.in_control:
            return False
        return not self._bridge.health().links[self._bridge.points["setpoint_kw"].link].connected

    def apply(self, decision: Decision) -> None:
        """Take control with the first decision that is not idle, and give it up for a pause."""
        if decision.reason is Reason.PAUSED and self.in_control:
            self.in_control = False
            self._bridge.release_control()
        elif self._is_active and not self.in_control and decision.reason not in IDLE_REASONS:
            self.in_control, self._is_released = True, False
            self._bridge.take_control()
        if self.in_control:
            self._bridge.write_setpoint(decision.setpoint_kw)

    def note_release(self) -> None:
        """Remember that the device has accepted its release. The bridge forgets that when a link drops."""
        if not (self.in_control or self._is_released):
            health = self._bridge.health()
            self._is_released = health.written_kw == 0 and not health.in_control

    def stop(self) -> None:
        """Write zero, release control and disconnect."""
        self.in_control = False
        self._bridge.stop()
        self.note_release()


def _check_wiring(site: Site, bridge: Bridge) -> None:
    points = bridge.points
    missing = [] if "grid_kw" in points else ["grid_kw"]
    if site.control.mode == "active":
        missing += [] if "soc" in points or "energy_kwh" in points else ["soc"]
        missing += [] if "setpoint_kw" in points else ["setpoint_kw"]
    if missing:
        raise SiteKeyError(
            f"[points] lacks {' and '.join(missing)}, which {site.control.mode} mode needs. "
            "Add it, or a [devices] profile that gives it, and try `gridkeel check`."
        )
