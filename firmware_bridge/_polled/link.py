"""Points on a Modbus or HTTP link: one thread polls them, and each write goes ahead of the next request."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from firmware_bridge._clock import Clock, real_s
from firmware_bridge._errors import BusyError, LinkError, NoValueError, RefusedError
from firmware_bridge._fault_log import FaultLog, LinkHealth
from firmware_bridge._layout import Layout
from firmware_bridge._outputs.commander import Commander
from firmware_bridge._polled.fit import Fit, check_fit
from firmware_bridge._polled.port import Endpoint, Outcome
from firmware_bridge._polled.protocols import open_port
from firmware_bridge._polled.schedule import BATTERY_READINGS, RETRY_S, BackOff, Poll, plan_polls
from firmware_bridge._readings import Readings, Sample
from firmware_bridge._sequences import Identity
from firmware_bridge._settings import SETPOINT, Point, owner_of, point_name, quantity, several

_READ_BACK_S = 0.02
_SPARE_RETRY_S = 30.0  # Each try at a silent unit holds up the others, so one that control can spare waits.
_SWAPPED_AFTER_S = 30.0  # After so long a silence, another device may answer at the address.
_RECHECK_MISFIT_S = 10.0
_LONGEST_NAP_S = 1.0  # A commander's own timer gives it work without a call to `wake`.


class _Output:
    """A commander on this link. Each backs off by itself, so that a dead device holds up no other."""

    def __init__(self, name: str, commander: Commander, layout: Layout, clock: Clock) -> None:
        self.name = name
        self.commander = commander
        self.back_off = BackOff(clock)
        self.control = layout.control_of(name)
        self.units = {point.unit or 0 for point in (layout.points[name], *self.control.steps)}
        self.bypass_fault = FaultLog(f"{name}: the power that bypasses the battery")


class PolledLink:
    def __init__(
        self, name: str, layout: Layout, readings: Readings, commanders: dict[str, Commander], clock: Clock
    ) -> None:
        self._link = layout.links[name]
        self._readings = readings
        self._outputs = {n: _Output(n, commander, layout, clock) for n, commander in commanders.items()}
        self._clock = clock
        self._port = open_port(self._link, layout.folder)
        self._polls = plan_polls(self._link, layout.measured_on(name), clock)
        self._devices = {n: device for n, device in layout.devices.items() if device.link == name}
        self._device_of = {point: n for n, device in self._devices.items() for point in device.names}
        self._fits: dict[str, tuple[Fit, float]] = {}  # By device, with when it was judged.
        self._fault = FaultLog(f"link {name}")
        self._stopping = False
        self._answering: set[int] = set()
        self._silent_since_s: dict[int, float] = {}  # By unit.
        self._restarting: set[str] = set()
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"link {name}", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping = True
        self._wake.set()
        self._thread.join(self._link.reply_wait_s + 1)

    def wake(self, output: str, urgent: bool = False) -> None:
        if urgent:
            self._outputs[output].back_off.until_s = 0.0
        self._wake.set()

    def health(self) -> LinkHealth:
        connected = bool(self._answering) and not self._silent_since_s
        return LinkHealth(connected, self._fault.problem, self._fault.count)

    def reaches(self, output: str) -> bool:
        """Silence counts against a unit until it answers again, and against no other unit."""
        is_silent = any(unit in self._silent_since_s for unit in self._outputs[output].units)
        return bool(self._answering) and not is_silent

    def fits(self) -> dict[str, Fit]:
        return {name: fit for name, (fit, _) in self._fits.copy().items()}

    def _run(self) -> None:
        while not self._stopping:
            self._wake.clear()
            try:
                self._write_if_due()
                for poll in self._polls:
                    if poll.due_s <= time.monotonic() and not self._stopping:
                        self._read(poll)
            except Exception as error:  # Nothing may end this thread: the zero goes through it.
                self._fault.report(f"failed: {error!r}")
                self._port.close()
                time.sleep(RETRY_S[0])
            due_s = [poll.due_s for poll in self._polls]
            due_s += [out.back_off.until_s for out in self._outputs.values() if out.commander.has_work]
            if not self._stopping:
                self._wake.wait(min(max(min(due_s, default=math.inf) - time.monotonic(), 0), _LONGEST_NAP_S))
        self._port.close()
        self._answering.clear()

    def _read(self, poll: Poll) -> None:
        poll.advance()
        try:
            points = {name: point for name, point in poll.points.items() if self._may_read(name)}
            for name, outcome in self._port.endpoint(poll.unit).read(points, self._write_if_due):
                self._deliver(name, self._or_stand_in(points[name], outcome))
        except LinkError as error:
            can_spare = self._answering - {poll.unit} and not poll.is_needed
            poll.back_off.fail(_SPARE_RETRY_S if can_spare else RETRY_S[1])
            poll.problem = str(error)
            self._lose(poll.unit, error)
            return
        if poll.problem:
            for output in self._outputs.values():
                output.back_off.reset()
        poll.back_off.reset()
        poll.problem = None
        self._answered(poll.unit)

    def _may_read(self, name: str) -> bool:
        try:
            self._check_fit(name)
        except RefusedError as error:
            self._readings.note(name, str(error))
            return False
        return True

    def _check_fit(self, name: str) -> None:
        """Raise RefusedError if the point comes from a profile that does not fit its device."""
        device = self._device_of.get(name)
        if device is None:
            return
        fit, judged_s = self._fits.get(device, (None, 0.0))
        if fit is None or (fit.verdict == "mismatch" and time.monotonic() - judged_s > _RECHECK_MISFIT_S):
            fit = check_fit(self._devices[device], self._read_identity, self._read_one)
            self._fits[device] = fit, time.monotonic()
        if fit.verdict == "mismatch":
            raise RefusedError(fit.evidence)

    def _or_stand_in(self, point: Point, outcome: Outcome) -> Outcome:
        """A model's stand-in is chosen by the device's models, and any other by what it answers."""
        stand_in = None if several(point.model) else point.otherwise
        if stand_in is None or not isinstance(outcome, Exception) or isinstance(outcome, BusyError):
            return outcome
        try:
            return self._read_one(stand_in)
        except (NoValueError, RefusedError, LinkError):
            return self._or_stand_in(stand_in, outcome)

    def _deliver(self, name: str, outcome: Outcome) -> None:
        if isinstance(outcome, NoValueError):
            self._readings.put_missing(name, str(outcome))
            if quantity(name) in BATTERY_READINGS:  # Sentinels there mean that the inverter is restarting.
                self._restarting.add(name)
        elif isinstance(outcome, RefusedError):
            self._readings.note(name, str(outcome))
        else:
            if name in self._restarting:
                self._restarting.remove(name)
                for output_name, output in self._outputs.items():
                    if owner_of(output_name) == owner_of(name):
                        output.commander.forget_device()
            self._readings.put(name, outcome)
            if sample := self._readings.latest(name):
                self._tell_bypass(name, sample)

    def _write_if_due(self) -> None:
        for output in self._outputs.values():
            if output.commander.has_work and time.monotonic() >= output.back_off.until_s:
                self._flush(output)

    def _flush(self, output: _Output) -> None:
        commander = output.commander
        before_kw = commander.written_kw
        try:
            self._prepare(output)
            commander.flush(self._write, self._read_one)
        except (LinkError, RefusedError):
            output.back_off.fail()
        else:
            output.back_off.reset()
            if commander.written_kw != before_kw and self._link.poll_s is None:
                self._read_back_soon()

    def _prepare(self, output: _Output) -> None:
        try:
            self._check_fit(output.name)
        except (LinkError, RefusedError) as error:
            output.commander.fault.report(f"not written: {error}")
            raise
        if output.control.bypass and output.commander.wants_bypass:
            self._read_bypass(output)

    def _read_bypass(self, output: _Output) -> None:
        """Just before the write, when the battery has had the longest to settle on the last one."""
        bypass = output.commander.bypass
        try:
            bypass.take(sum(map(self._read_one, output.control.bypass)), self._clock.monotonic_s())
            output.bypass_fault.clear()
        except (NoValueError, RefusedError, LinkError) as error:
            output.bypass_fault.report(f"not read, so its last value holds: {error}")
            bypass.note_unread(self._clock.monotonic_s())

    def _tell_bypass(self, name: str, sample: Sample) -> None:
        output = self._outputs.get(point_name(owner_of(name), SETPOINT))
        if output is None or sample.value is None:
            return
        bypass = output.commander.bypass
        if quantity(name) == "soc":
            bypass.soc = sample.value
        elif quantity(name) == "battery_kw" and output.control.learns_bypass and output.commander.in_control:
            bypass.learner.observe(sample.value, bypass.read_kw, sample.received_s)

    def _read_back_soon(self) -> None:
        """A fast meter shows the battery's move at once; its next step needs the battery's reading of it."""
        for poll in self._polls:
            # Where the meter shares the poll, its sample would start the next step, and so on for ever.
            if "battery_kw" in map(quantity, poll.points) and "grid_kw" not in poll.points:
                poll.next_s = min(poll.next_s, time.monotonic() + real_s(self._clock, _READ_BACK_S))

    def _write(self, point: Point, value: float) -> None:
        with self._asking(point) as endpoint:
            endpoint.write(point, value)

    def _read_one(self, point: Point) -> float:
        with self._asking(point) as endpoint:
            return endpoint.read_one(point)

    def _read_identity(self, identity: Identity) -> str:
        with self._asking(identity) as endpoint:
            return endpoint.read_identity(identity)

    @contextmanager
    def _asking(self, point: Point) -> Iterator[Endpoint]:
        unit = point.unit or 0
        try:
            yield self._port.endpoint(unit)
        except LinkError as error:
            self._lose(unit, error)
            raise
        except (RefusedError, NoValueError):
            self._answered(unit)
            raise
        self._answered(unit)

    def _answered(self, unit: int) -> None:
        if not any(poll.problem for poll in self._polls if poll.unit == unit):
            self._answering.add(unit)
            self._silent_since_s.pop(unit, None)
        if not self._silent_since_s:
            self._fault.clear()

    def _lose(self, unit: int, error: LinkError) -> None:
        self._answering.discard(unit)
        silent_s = time.monotonic() - self._silent_since_s.setdefault(unit, time.monotonic())
        self._fault.report(str(error))
        self._port.endpoint(unit).forget()
        for output in self._outputs.values():
            if unit in output.units:
                output.commander.forget_device()
        for name, device in self._devices.items():
            if device.unit == unit and silent_s > _SWAPPED_AFTER_S:
                self._fits.pop(name, None)
