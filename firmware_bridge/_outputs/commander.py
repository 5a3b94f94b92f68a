"""What to write to one output, and when: taking control, setpoints, the watchdog and release."""

import logging
import math
import threading
from collections.abc import Callable

from firmware_bridge._clock import Clock
from firmware_bridge._errors import BusyError, LinkError, NoValueError, RefusedError
from firmware_bridge._fault_log import FaultLog
from firmware_bridge._outputs.bypass import Bypass, BypassLearner
from firmware_bridge._outputs.found import FoundSettings, FoundStore
from firmware_bridge._outputs.remote_mode import Read, RemoteModeWatch
from firmware_bridge._outputs.throttle import Throttle
from firmware_bridge._sequences import Control, Step
from firmware_bridge._settings import SETPOINT, Point

Write = Callable[[Point, float], None]
SETPOINT_LIFE_S = 5.0  # A setpoint that could not be sent for this long gives way to the fallback.
_GIVE_BACK_AFTER_S = 10.0  # Of refused setpoints: the device may still be running on the last one it took.
_ABANDONED_AFTER_S = 30.0  # Without a new setpoint, unless the device's watchdog says how long.
_REST_S = (10.0, 300.0)  # Before control is tried again. It doubles from the first to the second.
_log = logging.getLogger(__name__)


class Commander:
    """Callers state wishes, which never blocks. The link carries them out with `flush`, one call at a time.

    Only a new setpoint feeds the device's watchdog, so that it fires when the control loop stops. Some
    devices have none, and others count our polling as a sign of life, so the commander then releases too.
    The fallback is the value that is safe with nobody watching: zero, but for a generation limit.
    """

    def __init__(
        self,
        setpoint: Point,
        control: Control,
        clock: Clock,
        setpoint_life_s: float = SETPOINT_LIFE_S,
        name: str = SETPOINT,
        store: FoundStore | None = None,
    ) -> None:
        self.fault = FaultLog(name)
        self.fallback = setpoint.fallback or 0.0
        self.in_control = False
        self.written_kw: float | None = None
        self.released = threading.Event()
        self.bypass = Bypass()
        self._setpoint = setpoint
        self._control = control
        self._clock = clock
        self._setpoint_life_s = setpoint_life_s
        self._remote_mode = RemoteModeWatch(control, name)
        self._found = FoundSettings(control, name, store)
        self._throttle = Throttle(setpoint, control.repeat_s)
        restores = any(step.value == "found" for step in control.release)
        self._release_undoes_fallback = restores or bool(setpoint.direction or setpoint.block)
        self._abandoned_after_s = max(control.watchdog_s or _ABANDONED_AFTER_S, 2 * setpoint_life_s)
        self._abandoned_at_s = math.inf
        self._lock = threading.Lock()
        self._wanted = self._retake_asked = False
        self._pending: tuple[float, float] | None = None  # The setpoint, and when it was asked for.
        # A start releases too: the last process may have been killed while discharging.
        self._release_asked = True
        self._release_left: list[Point] = []
        self._fed_s = self._flushed_s = -math.inf
        self._refused_since_s = math.inf
        self._rest_s, self._rests_until_s, self._refusal = 0.0, -math.inf, ""
        self._beats = 0
        self._passed_over: set[Step] = set()

    def take(self) -> None:
        with self._lock:
            self._wanted = True
            self.released.clear()

    def retake(self) -> None:
        """The device does not follow, and may have left remote mode."""
        self._retake_asked = True

    def release(self) -> None:
        with self._lock:
            self._release_asked |= self._wanted
            self._wanted, self._pending, self._abandoned_at_s = False, None, math.inf

    def ask(self, setpoint_kw: float) -> None:
        with self._lock:
            if self._wanted:
                now_s = self._clock.monotonic_s()
                self._pending = (setpoint_kw if math.isfinite(setpoint_kw) else self.fallback, now_s)
                self._abandoned_at_s = now_s + self._abandoned_after_s

    @property
    def has_work(self) -> bool:
        is_abandoned = self._clock.monotonic_s() >= self._abandoned_at_s
        return self._release_asked or bool(self._release_left) or self._pending is not None or is_abandoned

    @property
    def wants_bypass(self) -> bool:
        """Whether the link should read it before the next flush. A release does not wait for that."""
        return self._pending is not None and self.bypass.is_due(self._clock.monotonic_s())

    def forget_device(self) -> None:
        """The device may have restarted: take control anew with the next setpoint."""
        self.in_control, self.written_kw, self._throttle.sent_kw = False, None, None

    def flush(self, write: Write, read: Read | None = None) -> None:
        """Do what is due. After LinkError or RefusedError, it is still due. Not every link can `read`."""
        try:
            self._flush_release(write, read)
            if not self._is_resting:
                self._flush_setpoint(write, read)
        except (LinkError, RefusedError) as error:
            self.fault.report(f"not written: {error}")
            raise
        if self._is_resting:
            self._pending = None
            self.fault.report(f"not written, so the device has its control back for a while: {self._refusal}")
        elif self._wanted and self._remote_mode.problem:
            self.fault.report(self._remote_mode.problem)
        else:
            self.fault.clear()

    @property
    def _is_resting(self) -> bool:
        return self._wanted and self._clock.monotonic_s() < self._rests_until_s

    def _flush_release(self, write: Write, read: Read | None) -> None:
        with self._lock:
            if self._clock.monotonic_s() >= self._abandoned_at_s:
                self._release_asked, self._pending, self._abandoned_at_s = True, None, math.inf
            if self._release_asked:
                self._release_asked, self._release_left = False, [self._setpoint, *self._control.release]
        refusal = self._write_release(write, read) if self._release_left else None
        with self._lock:
            if self._pending and not self._is_resting:
                self._release_left = []
            elif refusal:
                raise refusal
            elif not (self._wanted or self._release_asked):
                self.released.set()

    def _write_release(self, write: Write, read: Read | None) -> RefusedError | None:
        """Every step is tried, as the others may still stop the battery. What is refused stays due."""
        self.in_control, refusal = False, None
        self._found.note_once(read)
        for step in tuple(self._release_left):
            try:
                if isinstance(step, Step):
                    self._write_step(write, read, step)
                else:
                    self._write_fallback(write)
                self._release_left.remove(step)
            except RefusedError as error:
                refusal = error
        if not any(isinstance(step, Step) for step in self._release_left):
            self._found.forget()
        self.bypass.learner = BypassLearner()
        return refusal

    def _write_fallback(self, write: Write) -> None:
        try:
            self._write_setpoint(write, self.fallback)
        except RefusedError as error:
            # Some devices take no setpoint outside remote mode, and there they need none.
            if isinstance(error, BusyError) or not self._found.was_left_alone:
                raise
            self.written_kw = self.fallback

    def _flush_setpoint(self, write: Write, read: Read | None) -> None:
        pending, now_s = self._pending, self._clock.monotonic_s()
        if pending is None:
            return
        setpoint_kw = pending[0] if now_s - pending[1] <= self._setpoint_life_s else self.fallback
        if self._must_retake(read, now_s):
            self.forget_device()
        try:
            self._drive(write, read, setpoint_kw, now_s)
        except RefusedError as error:
            self._note_refusal(write, read, error, now_s)
            raise
        self._flushed_s, self._refused_since_s, self._rest_s = now_s, math.inf, 0.0
        with self._lock:
            if self._pending is pending:
                self._pending = None

    def _must_retake(self, read: Read | None, now_s: float) -> bool:
        # Taking control re-arms the device's timer, which must run out while it refuses setpoints.
        if not self.in_control or self._refused_since_s < math.inf:
            return False
        if now_s - self._flushed_s >= (self._control.watchdog_s or math.inf):
            return True
        asked, self._retake_asked = self._retake_asked, False
        return self._remote_mode.calls_for_retake(now_s, read, suspected=asked)

    def _drive(self, write: Write, read: Read | None, setpoint_kw: float, now_s: float) -> None:
        if not self.in_control:
            self._found.note(read)
            self._found.note_taken()
            for step in self._control.take:
                self._write_step(write, read, step)
            self.in_control, self._fed_s = True, -math.inf
            self._remote_mode.note_taken(now_s)
            if self._release_undoes_fallback:
                self.written_kw = None
                self._throttle = Throttle(self._setpoint, self._control.repeat_s)
        self._write_setpoint(write, setpoint_kw)
        # A tenth of slack, or a loop with the same period would feed at every second step only.
        if now_s - self._fed_s >= 0.9 * self._control.feed_every_s:
            for step in self._control.feed:
                self._write_step(write, read, step)
            self._fed_s = now_s

    def _note_refusal(self, write: Write, read: Read | None, error: RefusedError, now_s: float) -> None:
        """Give control back once refusals have lasted. After a rest, one more refusal is enough."""
        self._refused_since_s = min(self._refused_since_s, now_s)
        if now_s - self._refused_since_s >= _GIVE_BACK_AFTER_S:
            self._rest_s = min(max(2 * self._rest_s, _REST_S[0]), _REST_S[1])
            self._rests_until_s, self._refusal = now_s + self._rest_s, str(error)
            self._release_asked = True
            self._flush_release(write, read)

    def _write_setpoint(self, write: Write, setpoint_kw: float) -> None:
        point, now_s = self._setpoint, self._clock.monotonic_s()
        if setpoint_kw and point.min is not None:
            setpoint_kw = max(setpoint_kw, min(point.min, 0.0))
        if setpoint_kw and point.max is not None:
            setpoint_kw = min(setpoint_kw, max(point.max, 0.0))
        value_kw = self.bypass.ac_setpoint_kw(setpoint_kw)
        if self._throttle.lets_through(
            value_kw, now_s, stops=setpoint_kw == self.fallback != self.written_kw
        ):
            write(point, value_kw)
            self._throttle.note_sent(value_kw, now_s)
            self.bypass.learner.note_sent(value_kw, now_s)
            self.written_kw = setpoint_kw

    def _write_step(self, write: Write, read: Read | None, step: Step) -> None:
        try:
            if (value := self._value_of(step, read)) is not None:
                write(step, value)
        except RefusedError as error:
            # To pass over a busy device's step would leave its watchdog unarmed.
            if not step.optional or isinstance(error, BusyError):
                raise
            if step in self._control.take and step not in self._passed_over:
                self._passed_over.add(step)
                _log.warning(
                    "The device refused an optional step of taking control: %s. "
                    "If that was its timeout, its watchdog may be unarmed: pull the cable once and watch.",
                    error,
                )

    def _value_of(self, step: Step, read: Read | None) -> float | None:
        match step.value:
            case "count":
                self._beats = (self._beats + 1) % 0x7FFF  # It fits any type, and is never a sentinel.
                return self._beats
            case "setpoint":
                return self._throttle.sent_kw
            case "fallback":
                return self.fallback
            case "found":
                return self._found.value_for(step, read)
            case Point() as source:
                try:
                    return read(source) if read else None
                except NoValueError as error:
                    raise RefusedError(f"{source.place} cannot be copied: {error}") from None
        return step.constant
