"""Points on a Modbus link: one thread polls them, and lets each write go ahead of the next request."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from firmware_bridge._clock import Clock, real_s
from firmware_bridge._commander import Commander
from firmware_bridge._errors import LinkError, NoValueError, RefusedError
from firmware_bridge._fault_log import FaultLog, LinkHealth
from firmware_bridge._layout import Layout
from firmware_bridge._modbus.bus import Bus
from firmware_bridge._modbus.unit import Outcome, Unit
from firmware_bridge._readings import Readings
from firmware_bridge._settings import BMS_LIMITS, SIGNALS, Point, owner_of, quantity
from firmware_bridge._url import ModbusRtu

_METER = "grid_kw"
_BATTERY = ("battery_kw", "soc", "energy_kwh")  # Sentinels here mean that the inverter is restarting.
_NEEDED = (_METER, *_BATTERY, *BMS_LIMITS, *SIGNALS)
_METER_POLL_S = 1.0  # Each of its samples is a control step.
_TCP_POLL_S = 0.2
_RTU_POLL_S = 0.5
_READ_BACK_S = 0.02
_RETRY_S = (0.1, 4.0)  # It doubles from the first to the second.
_SPARE_RETRY_S = 30.0  # Each try at a silent unit holds up the others, so one that control can spare waits.


class _BackOff:
    def __init__(self, clock: Clock) -> None:
        self.until_s = 0.0
        self._clock = clock
        self._wait_s = 0.0

    def fail(self, longest_s: float = _RETRY_S[1]) -> None:
        self._wait_s = min(max(2 * self._wait_s, _RETRY_S[0]), longest_s)
        self.until_s = time.monotonic() + real_s(self._clock, self._wait_s)

    def reset(self) -> None:
        self.until_s = self._wait_s = 0.0


class _Poll:
    """The points of one unit that are read at one pace. Times are real, since they are waited for."""

    def __init__(self, unit: int, every_s: float, clock: Clock) -> None:
        self.unit = unit
        self.every_s = every_s
        self.points: dict[str, Point] = {}
        self.back_off = _BackOff(clock)
        self.next_s = 0.0
        self.problem: str | None = None

    @property
    def due_s(self) -> float:
        return max(self.next_s, self.back_off.until_s)


class _Output:
    """A commander on this link. Each backs off by itself, so that a dead device holds up no other."""

    def __init__(self, commander: Commander, units: set[int], clock: Clock) -> None:
        self.commander = commander
        self.back_off = _BackOff(clock)
        self.units = units  # Those that it writes to.


class ModbusLink:
    def __init__(
        self, name: str, layout: Layout, readings: Readings, commanders: dict[str, Commander], clock: Clock
    ) -> None:
        self._link = link = layout.links[name]
        self._readings = readings
        self._outputs = {
            output: _Output(commander, {point.unit or 0 for point in layout.written_for(output)}, clock)
            for output, commander in commanders.items()
        }
        self._clock = clock
        self._bus = Bus(link)
        self._units: dict[int, Unit] = {}
        self._fault = FaultLog(f"link {name}")
        self._connected = self._stopping = False
        self._answering: set[int] = set()
        self._silent: set[int] = set()
        self._restarting: set[str] = set()
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"link {name}", daemon=True)
        usual_s = _RTU_POLL_S if isinstance(link.address, ModbusRtu) else _TCP_POLL_S
        polls: dict[tuple[bool, int], _Poll] = {}
        for point_name, point in layout.measured_on(name).items():
            is_meter, unit = point_name == _METER, point.unit or 0
            every_s = link.poll_s or (_METER_POLL_S if is_meter else usual_s)
            polls.setdefault((is_meter, unit), _Poll(unit, every_s, clock)).points[point_name] = point
        # The meter comes last, so that its control step finds the battery's readings fresh.
        self._polls = [polls[key] for key in sorted(polls)]

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping = True
        self._wake.set()
        self._thread.join(self._link.timeout_s + 1)

    def wake(self, output: str, urgent: bool = False) -> None:
        if urgent:
            self._outputs[output].back_off.until_s = 0.0
        self._wake.set()

    def health(self) -> LinkHealth:
        return LinkHealth(self._connected, self._fault.problem, self._fault.count)

    def reaches(self, output: str) -> bool:
        """Silence counts against a unit until it answers again, and against no other unit."""
        return bool(self._answering) and not self._outputs[output].units & self._silent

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
                self._bus.close()
                time.sleep(_RETRY_S[0])
            due_s = [poll.due_s for poll in self._polls]
            due_s += [out.back_off.until_s for out in self._outputs.values() if out.commander.has_work]
            if not self._stopping:
                self._wake.wait(max(min(due_s) - time.monotonic(), 0) if due_s else None)
        self._bus.close()
        self._connected = False
        self._answering.clear()

    def _read(self, poll: _Poll) -> None:
        every_s, now_s = real_s(self._clock, poll.every_s), time.monotonic()
        poll.next_s = poll.next_s + every_s if now_s - poll.next_s < every_s / 2 else now_s + every_s
        try:
            for name, outcome in self._unit(poll.unit).read(poll.points, self._write_if_due):
                self._deliver(name, outcome)
        except LinkError as error:
            is_needed = any(quantity(name) in _NEEDED for name in poll.points)
            others_answer = self._answering - {poll.unit}
            poll.back_off.fail(_SPARE_RETRY_S if others_answer and not is_needed else _RETRY_S[1])
            poll.problem = str(error)
            self._lose(poll.unit, error)
            return
        if poll.problem:
            for output in self._outputs.values():
                output.back_off.reset()
        poll.back_off.reset()
        poll.problem = None
        self._answered(poll.unit)

    def _deliver(self, name: str, outcome: Outcome) -> None:
        if isinstance(outcome, NoValueError):
            self._readings.put_missing(name, str(outcome))
            if quantity(name) in _BATTERY:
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

    def _write_if_due(self) -> None:
        for output in self._outputs.values():
            if output.commander.has_work and time.monotonic() >= output.back_off.until_s:
                self._flush(output)

    def _flush(self, output: _Output) -> None:
        commander = output.commander
        before_kw = commander.written_kw
        try:
            commander.flush(self._write, self._read_one)
        except (LinkError, RefusedError):
            output.back_off.fail()
        else:
            output.back_off.reset()
            if commander.written_kw != before_kw and self._link.poll_s is None:
                self._read_back_soon()

    def _read_back_soon(self) -> None:
        """A fast meter shows the battery's move at once; its next step needs the battery's reading of it."""
        for poll in self._polls:
            if "battery_kw" in map(quantity, poll.points):
                poll.next_s = min(poll.next_s, time.monotonic() + real_s(self._clock, _READ_BACK_S))

    def _write(self, point: Point, value: float) -> None:
        with self._asking(point.unit or 0) as unit:
            unit.write(point, value)

    def _read_one(self, point: Point) -> float:
        try:
            return self._unit(point.unit or 0).read_one(point)
        except LinkError as error:  # Some devices ignore a read of what is write-only. The write will tell.
            raise NoValueError(str(error)) from None

    @contextmanager
    def _asking(self, unit: int) -> Iterator[Unit]:
        try:
            yield self._unit(unit)
        except LinkError as error:
            self._lose(unit, error)
            raise
        except RefusedError:
            self._answered(unit)
            raise
        self._answered(unit)

    def _unit(self, number: int) -> Unit:
        if number not in self._units:
            self._units[number] = Unit(self._bus, number, self._link.max_registers)
        return self._units[number]

    def _answered(self, unit: int) -> None:
        if not any(poll.problem for poll in self._polls if poll.unit == unit):
            self._answering.add(unit)
            self._silent.discard(unit)
        if not self._silent:
            self._connected = True
            self._fault.clear()

    def _lose(self, unit: int, error: LinkError) -> None:
        self._connected = False
        self._answering.discard(unit)
        self._silent.add(unit)
        self._fault.report(str(error))
        self._unit(unit).forget()
        for output in self._outputs.values():
            if unit in output.units:
                output.commander.forget_device()
