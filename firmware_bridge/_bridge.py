"""The gateway's one door to its devices."""

import logging
import math
from collections.abc import Callable
from typing import Protocol

from msgspec import Struct

from firmware_bridge._clock import Clock, patience_s
from firmware_bridge._commander import SETPOINT_LIFE_S, Commander
from firmware_bridge._fault_log import LinkHealth
from firmware_bridge._layout import Layout
from firmware_bridge._readings import Readings, Sample
from firmware_bridge._settings import SETPOINT
from firmware_bridge._url import Broker

_RELEASE_WAIT_S = 3.0
_log = logging.getLogger(__name__)


class BridgeHealth(Struct, frozen=True, kw_only=True):
    links: dict[str, LinkHealth]
    problems: dict[str, str]  # By point.
    in_control: bool
    written_kw: float | None  # The last setpoint that the device accepted.
    write_problem: str | None


class _Link(Protocol):
    def start(self) -> None: ...

    def stop(self) -> None: ...

    def wake(self, urgent: bool = False) -> None:
        """The commander has work. If `urgent`, try at once, whatever the back-off."""

    def health(self) -> LinkHealth: ...


class Bridge:
    """Reads every point of a layout and writes its setpoint. Only `stop` blocks.

    The callbacks run on the links' threads. A `read_only` bridge has no commander, and so no way to write.
    """

    def __init__(
        self,
        layout: Layout,
        clock: Clock,
        *,
        read_only: bool,
        on_grid: Callable[[Sample], None] | None = None,
        on_sample: Callable[[str, Sample], None] | None = None,
    ) -> None:
        self.points = layout.points
        self._clock = clock
        self._on_grid = on_grid
        self._on_sample = on_sample
        self._started = False
        self._asked_kw = 0.0
        self._readings = Readings(layout.points, clock, self._pass_on)
        setpoint = None if read_only else layout.points.get(SETPOINT)
        life_s = patience_s(clock, SETPOINT_LIFE_S)
        self._commander = Commander(setpoint, layout.control, clock, life_s) if setpoint else None
        self._links = {name: self._make_link(name, layout) for name in layout.links}
        self._writer = self._links[setpoint.link] if setpoint else None

    def start(self) -> None:
        """Connect in the background. The first writes are zero and the release of control."""
        self._started = True
        for link in self._links.values():
            link.start()

    def stop(self) -> None:
        """Write zero, release control and disconnect."""
        if not self._started:
            return
        self._started = False
        self.release_control()
        if self._commander and not self._commander.released.wait(_RELEASE_WAIT_S):
            _log.warning("Control could not be released: the battery may hold its last setpoint.")
        for link in self._links.values():
            link.stop()

    def latest(self, name: str) -> Sample | None:
        return self._readings.latest(name)

    def age_s(self, name: str) -> float:
        sample = self.latest(name)
        return self._clock.monotonic_s() - sample.received_s if sample else math.inf

    def value(self, name: str, max_age_s: float) -> float | None:
        """None where the point is not wired, missing or stale."""
        sample = self.latest(name)
        return sample.value if sample and self._clock.monotonic_s() - sample.received_s <= max_age_s else None

    def take_control(self) -> None:
        """Let setpoints through. The device is switched over with the first of them."""
        if self._commander:
            self._commander.take()

    def release_control(self) -> None:
        if self._commander and self._writer:
            self._commander.release()
            self._writer.wake(urgent=True)

    def write_setpoint(self, setpoint_kw: float) -> None:
        """Call it at every step, changed or not. One that has not gone out yet is replaced."""
        if self._commander and self._writer:
            self._commander.ask(setpoint_kw)
            # A stop must not sit out the back-off that a refused setpoint has earned.
            self._writer.wake(urgent=setpoint_kw == 0 != self._asked_kw)
            self._asked_kw = setpoint_kw

    def health(self) -> BridgeHealth:
        commander = self._commander
        return BridgeHealth(
            links={name: link.health() for name, link in self._links.items()},
            problems=self._readings.problems(),
            in_control=commander.in_control if commander else False,
            written_kw=commander.written_kw if commander else None,
            write_problem=commander.fault.problem if commander else None,
        )

    def _pass_on(self, name: str, sample: Sample) -> None:
        if self._on_sample:
            self._on_sample(name, sample)
        if self._on_grid and name == "grid_kw":
            self._on_grid(sample)

    def _make_link(self, name: str, layout: Layout) -> _Link:
        # A site pays the memory of a protocol's library only if it speaks that protocol.
        commander = self._commander if layout.setpoint_on(name) else None
        if isinstance(layout.links[name].address, Broker):
            from firmware_bridge._mqtt.link import MqttLink

            return MqttLink(name, layout, self._readings, commander, self._clock)
        from firmware_bridge._modbus.link import ModbusLink

        return ModbusLink(name, layout, self._readings, commander, self._clock)
