"""Drive a battery with a small pulse each way, and record what it and the meter show.

A pulse that would break a limit is left out. With a state folder, the test is refused while the gateway
runs, and the settings that it found in the device outlive a kill.
"""

import time
from collections.abc import Callable
from contextlib import closing, suppress

from msgspec import Struct
from msgspec.structs import replace

from firmware_bridge._bridge import Bridge
from firmware_bridge._errors import LinkError, NoValueError, RefusedError
from firmware_bridge._layout import Layout
from firmware_bridge._outputs.found import FoundStore
from firmware_bridge._polled.protocols import open_port
from firmware_bridge._readings import Sample
from firmware_bridge._settings import SETPOINT, point_name
from gateway._commission.pulse_verdict import Phase, PulseResult, Trace, judge_pulse, judge_release
from gateway._core.clock import Clock
from gateway._site.plant import Battery
from gateway._site.site import Site

_STEP_S = 0.25
_RUNAWAY = 3.0  # A move of this many pulses means a wrong scale, and ends the test at once.
_START_WAIT_S = 15.0
_SLOWEST_METER_S = 12.0  # Older smart meters send every 10 s.


class BatteryTest(Struct, frozen=True):
    battery: str  # Empty for a site's only one.
    ok: bool
    pulses: list[PulseResult]
    released: bool
    findings: list[str]
    write_problem: str | None
    phases: list[Phase]


class _AbortedError(Exception):
    """It is not safe to go on."""


def usual_pulse_kw(battery: Battery) -> float:
    """A tenth of the rating, but enough to stand out from a household's load."""
    least_kw = min(battery.max_charge_kw, battery.max_discharge_kw)
    return min(max(0.1 * battery.rated_kw, 0.5), least_kw)


class PulseTest:
    """Rest, discharge, rest, charge, and a release out of that last pulse. Other outputs are not written."""

    def __init__(
        self,
        site: Site,
        layout: Layout,
        owner: str,
        found_store: FoundStore | None,
        tell: Callable[[str], None],
    ) -> None:
        self._site, self._owner, self._tell = site, owner, tell
        self._battery = site.batteries_by_owner[owner]
        self._output = point_name(owner, SETPOINT)
        points = {
            n: point for n, point in layout.points.items() if n == self._output or n not in layout.outputs
        }
        self._layout = replace(layout, points=points)
        self._bridge = Bridge(
            self._layout, Clock(), read_only=False, on_sample=self._take, found_store=found_store
        )
        self._traces: dict[str, Trace] = {}
        self._phases: list[Phase] = []
        self._started_s = 0.0
        self._write_problem: str | None = None

    def run(self, pulse_kw: float, hold_s: float) -> BatteryTest:
        """However it ends, the battery is released."""
        pulses, findings, last_pulse = [], [], None
        hold_s += self._layout.points[self._output].min_write_s or 0
        self._bridge.start()
        try:
            try:
                self._wait_for_readings()
                self._bridge.take_control(self._output)
                for setpoint_kw in (pulse_kw, -pulse_kw):
                    last_pulse, rest = None, self._hold(0.0, hold_s)
                    if obstacle := self._obstacle(setpoint_kw):
                        findings.append(f"No pulse of {setpoint_kw:g} kW was tried: {obstacle}.")
                        continue
                    last_pulse = self._hold(setpoint_kw, hold_s, rest)
                    pulses.append(judge_pulse(rest, last_pulse, self._site.control.meter_delay_s))
                    if pulses[-1].runs_away:
                        break
            except _AbortedError as error:
                findings.append(f"The test was ended: {error}.")
            self._bridge.release_control(self._output)
            after = self._hold(None, hold_s)
            health = self._bridge.health(self._output)
        finally:
            self._bridge.stop()
        is_accepted = not health.in_control and health.write_problem is None
        doubts = judge_release(is_accepted, self._modes_left_set(), last_pulse, after)
        ok = len(pulses) == 2 and all(pulse.ok for pulse in pulses) and not doubts
        findings = [*dict.fromkeys(line for pulse in pulses for line in pulse.findings), *findings, *doubts]
        problem = self._write_problem or health.write_problem
        return BatteryTest(self._owner, ok, pulses, not doubts, findings, problem, self._phases)

    def _take(self, name: str, sample: Sample) -> None:
        if name in self._traces and sample.value is not None:
            self._traces[name].append((round(sample.received_s - self._started_s, 2), sample.value))

    def _value(self, name: str) -> float | None:
        return self._bridge.value(name, max(self._site.control.stale_after_s, _SLOWEST_METER_S))

    def _wait_for_readings(self) -> None:
        waits_s = (link.connect_wait_s or 0 for link in self._layout.links.values())
        until_s = time.monotonic() + max(_START_WAIT_S, self._site.control.stale_after_s) + max(waits_s)
        while self._value("grid_kw") is None or self._energy_kwh() is None:
            if time.monotonic() > until_s:
                raise _AbortedError("the meter or the state of charge gave no value")
            time.sleep(_STEP_S)

    def _energy_kwh(self) -> float | None:
        soc = self._bridge.value(point_name(self._owner, "soc"), float("inf"))
        energy_kwh = self._bridge.value(point_name(self._owner, "energy_kwh"), float("inf"))
        return energy_kwh if soc is None else soc * self._battery.capacity_kwh

    def _obstacle(self, setpoint_kw: float) -> str | None:
        battery, energy_kwh, grid_kw = self._battery, self._energy_kwh(), self._value("grid_kw")
        if energy_kwh is None or grid_kw is None:
            return "a reading is missing"
        discharges = setpoint_kw > 0
        if energy_kwh <= battery.min_kwh if discharges else energy_kwh >= battery.max_kwh:
            return f"the battery is {'empty' if discharges else 'full'}"
        bms_name = point_name(self._owner, "max_discharge_kw" if discharges else "max_charge_kw")
        if bms_name in self._bridge.points and (self._bridge.value(bms_name, float("inf")) or 0) < abs(
            setpoint_kw
        ):
            return "the battery's own limit is lower"
        limit = "export_limit_kw" if discharges else "import_limit_kw"
        signals = (
            self._bridge.value(name, float("inf")) for name in self._bridge.points if name.endswith(limit)
        )
        limits_kw = [kw for kw in (getattr(self._site.grid, limit), *signals) if kw is not None]
        flow_kw = setpoint_kw - grid_kw if discharges else grid_kw - setpoint_kw
        return f"it would break the {limit}" if limits_kw and flow_kw > min(limits_kw) else None

    def _hold(self, setpoint_kw: float | None, hold_s: float, rest: Phase | None = None) -> Phase:
        """None only watches. With the `rest` before it, a runaway ends it early."""
        self._tell("Released." if setpoint_kw is None else f"{self._output} = {setpoint_kw:g} kW")
        phase = Phase(setpoint_kw, [], [])
        self._phases.append(phase)
        self._started_s = time.monotonic()
        self._traces = {"grid_kw": phase.grid_kw, point_name(self._owner, "battery_kw"): phase.battery_kw}
        while time.monotonic() - self._started_s < hold_s:
            if setpoint_kw is not None:
                if self._value("grid_kw") is None:
                    raise _AbortedError("the meter fell silent")
                if rest and phase.largest_move_kw(rest) > _RUNAWAY * abs(setpoint_kw):
                    phase.runs_away = True
                    break
                self._bridge.write_setpoint(setpoint_kw, self._output)
            time.sleep(_STEP_S)
        self._traces = {}
        if setpoint_kw is not None and (problem := self._bridge.health(self._output).write_problem):
            self._write_problem = problem
            raise _AbortedError("the device did not accept its setpoint")
        return phase

    def _modes_left_set(self) -> list[str]:
        """The places that still hold what taking control wrote, though a release is to change them."""
        control, point = self._layout.control_of(self._output), self._layout.points[self._output]
        if point.protocol == "MQTT":
            return []
        changed = {
            step.place for step in control.release if step.value != "found" or step.default is not None
        }
        left = []
        with closing(open_port(self._layout.links[point.link], self._layout.folder)) as port:
            for step in (step for step in (*control.take, *control.feed) if step.place in changed):
                with suppress(LinkError, RefusedError, NoValueError):
                    if step.constant is not None and step.is_held_by(
                        port.endpoint(step.unit or 0).read_one(step)
                    ):
                        left.append(step.place)
        return left
