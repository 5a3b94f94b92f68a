"""The gateway's one door to its devices."""

import logging
import math
import time
from collections.abc import Callable
from typing import Protocol

from msgspec import Struct

from firmware_bridge._clock import Clock, patience_s
from firmware_bridge._fault_log import LinkHealth
from firmware_bridge._layout import Layout
from firmware_bridge._outputs.commander import SETPOINT_LIFE_S, Commander
from firmware_bridge._outputs.found import FoundStore
from firmware_bridge._polled.fit import Fit
from firmware_bridge._polled.link import PolledLink
from firmware_bridge._readings import Readings, Sample
from firmware_bridge._settings import SETPOINT

_RELEASE_WAIT_S, _LONGEST_EXTRA_WAIT_S = 2.0, 6.0
_log = logging.getLogger(__name__)


class BridgeHealth(Struct, frozen=True, kw_only=True):
    """The last four fields are those of the output that was asked about."""

    links: dict[str, LinkHealth]
    problems: dict[str, str]  # By point.
    reachable: bool  # Its own device answers, whatever else on its link is silent.
    in_control: bool
    written_kw: float | None  # The last setpoint that the device accepted.
    write_problem: str | None


class _Link(Protocol):
    def start(self) -> None: ...

    def stop(self) -> None: ...

    def health(self) -> LinkHealth: ...


class _WritingLink(_Link, Protocol):
    def wake(self, output: str, urgent: bool = False) -> None:
        """That output's commander has work. If `urgent`, try at once, whatever the back-off."""

    def reaches(self, output: str) -> bool: ...


class Bridge:
    """Reads every point of a layout and writes its outputs, each by itself. Only `stop` blocks.

    The callbacks run on the links' threads. A `read_only` bridge has no commanders, and so no way to write.
    Without a `found_store`, the settings that a release puts back are lost with the process.
    """

    def __init__(
        self,
        layout: Layout,
        clock: Clock,
        *,
        read_only: bool,
        on_grid: Callable[[Sample], None] | None = None,
        on_sample: Callable[[str, Sample], None] | None = None,
        found_store: FoundStore | None = None,
    ) -> None:
        self.points = layout.points
        self._clock = clock
        self._on_grid = on_grid
        self._on_sample = on_sample
        self._started = False
        self._asked: dict[str, float] = {}
        self._readings = Readings(layout.points, clock, self._pass_on)
        life_s = patience_s(clock, SETPOINT_LIFE_S)
        self._commanders = {
            name: Commander(point, layout.control_of(name), clock, life_s, name, found_store)
            for name, point in ({} if read_only else layout.outputs).items()
        }
        self._writing_links: dict[str, _WritingLink] = {}
        self._links = {name: self._make_link(name, layout) for name in layout.links}
        # A slow device may take its whole timeout over a request that is under way.
        waits_s = (layout.links[self.points[output].link].reply_wait_s for output in self._commanders)
        self._release_wait_s = _RELEASE_WAIT_S + min(max(waits_s, default=0), _LONGEST_EXTRA_WAIT_S)

    def start(self) -> None:
        """Connect in the background. The first writes are the fallbacks and the release of control."""
        self._started = True
        for link in self._links.values():
            link.start()

    def stop(self) -> None:
        """Write the fallbacks, release control and disconnect."""
        if not self._started:
            return
        self._started = False
        for output in self._commanders:
            self.release_control(output)
        until_s = time.monotonic() + self._release_wait_s
        for output, commander in self._commanders.items():
            if not commander.released.wait(max(until_s - time.monotonic(), 0)):
                _log.warning("Control could not be released: the device may hold its last %s.", output)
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

    def take_control(self, output: str = SETPOINT) -> None:
        """Let setpoints through. The device is switched over with the first of them."""
        if commander := self._commanders.get(output):
            commander.take()

    def retake_control(self, output: str = SETPOINT) -> None:
        """For a device that does not follow. Call it at any rate: it acts three times an hour at most."""
        if commander := self._commanders.get(output):
            commander.retake()

    def release_control(self, output: str = SETPOINT) -> None:
        if commander := self._commanders.get(output):
            commander.release()
            self._link_of(output).wake(output, urgent=True)

    def write_setpoint(self, value: float, output: str = SETPOINT) -> None:
        """Call it at every step, changed or not. One that has not gone out yet is replaced."""
        if commander := self._commanders.get(output):
            commander.ask(value)
            # A stop must not sit out the back-off that a refused setpoint has earned.
            stops = value == commander.fallback != self._asked.get(output, commander.fallback)
            self._link_of(output).wake(output, urgent=stops)
            self._asked[output] = value

    def health(self, output: str = SETPOINT) -> BridgeHealth:
        commander = self._commanders.get(output)
        return BridgeHealth(
            links={name: link.health() for name, link in self._links.items()},
            problems=self._readings.problems(),
            reachable=self._link_of(output).reaches(output) if commander else False,
            in_control=commander.in_control if commander else False,
            written_kw=commander.written_kw if commander else None,
            write_problem=commander.fault.problem if commander else None,
        )

    def fits(self) -> dict[str, Fit]:
        """By device, for those that have been asked who they are."""
        polled = (link for link in self._links.values() if isinstance(link, PolledLink))
        return {name: fit for link in polled for name, fit in link.fits().items()}

    def _link_of(self, output: str) -> _WritingLink:
        return self._writing_links[self.points[output].link]

    def _pass_on(self, name: str, sample: Sample) -> None:
        if self._on_sample:
            self._on_sample(name, sample)
        if self._on_grid and name == "grid_kw":
            self._on_grid(sample)

    def _make_link(self, name: str, layout: Layout) -> _Link:
        # A site pays the memory of a protocol's library only if it speaks that protocol.
        commanders = {n: c for n, c in self._commanders.items() if layout.points[n].link == name}
        protocol = layout.links[name].address.protocol
        if protocol == "P1":
            from firmware_bridge._p1.link import P1Link

            return P1Link(name, layout, self._readings)
        if protocol == "MQTT":
            from firmware_bridge._mqtt.link import MqttLink

            self._writing_links[name] = MqttLink(name, layout, self._readings, commanders, self._clock)
        else:
            self._writing_links[name] = PolledLink(name, layout, self._readings, commanders, self._clock)
        return self._writing_links[name]
