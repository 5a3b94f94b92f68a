"""Whether the wall clock can be believed. A board without a clock chip boots hours in the past.

A reference clock is the host's or the meter's. The first row that applies gives the time source:

    Evidence                                                  Time source
    the site file says so                                     operator
    the kernel is synchronised                                ntp
    a reference clock agrees with ours                        host, meter
    ours is earlier than a time that was trusted before       doubtful
    a clock chip agrees with ours                             rtc
    the machine keeps no time while it is off                 doubtful
    ours has just jumped                                      doubtful
    otherwise: a PC or virtual machine, given the time        machine

In a doubtful case, the time of a reference clock is adopted if that clock runs steadily and is not behind
ours: a board that has lost time is always late, never early.
"""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from math import inf
from pathlib import Path

from msgspec import Struct

from gateway._core.clock import Clock
from gateway._core.time import format_time

_AGREES_S = 60.0  # Plans come in quarter-hours, so a minute's error costs little.
_JUMP_S = 60.0  # A smaller step is a correction, and keeps the trust.
_STEADY_S = 600.0  # After an unconfirmed jump: time for a time server to answer, or for a second jump.
_REFERENCE_STEADY_S = 10.0  # Long enough to tell a running clock from a timestamp that is stuck.
_TIME_ERROR = 5  # What adjtimex(2) returns while the clock is not synchronised.
_log = logging.getLogger(__name__)


class MachineClock(Struct, frozen=True):
    """What the operating system says of its clock."""

    time_source: str | None = None  # "ntp" or "rtc".
    forgets_time: bool = False  # A bare board. A PC, virtual machine or container is given the time.


def inspect_machine(root: Path = Path("/")) -> MachineClock:
    """The time is read for real here: this is about the machine, whatever clock the daemon runs on."""
    if (root / "run/systemd/timesync/synchronized").exists() or (root == Path("/") and _kernel_is_synced()):
        return MachineClock("ntp")
    with suppress(OSError, ValueError):
        # A clock chip that has no battery starts in 1970, and so disagrees with the time restored from disk.
        if abs(int((root / "sys/class/rtc/rtc0/since_epoch").read_text()) - time.time()) <= _AGREES_S:
            return MachineClock("rtc")
    return MachineClock(forgets_time=(root / "sys/firmware/devicetree/base").exists())


def _kernel_is_synced() -> bool:
    try:
        import ctypes

        timex = ctypes.create_string_buffer(512)  # All zero: change nothing.
        return bool(0 <= ctypes.CDLL(None).adjtimex(timex) < _TIME_ERROR)
    except (ImportError, OSError, AttributeError):
        return False


class _ReferenceClock(Struct, frozen=True):
    """Another clock, as its distance from our monotonic one, which a jump of our wall clock leaves valid."""

    offset_s: float
    since_s: float
    last_s: float


class SiteClock(Clock):
    """The clock that all services share: the machine's, or a reference clock's if that is doubtful."""

    def __init__(
        self, base: Clock, operator_trusts: bool, inspect: Callable[[], MachineClock] = inspect_machine
    ) -> None:
        self.speed = base.speed
        self.time_source: str | None = None  # None while the clock is doubtful.
        self.doubt = "no time source has confirmed it yet"
        self.latest_trusted_s = 0.0  # Kept across restarts: time cannot be earlier than this.
        self._base, self._operator_trusts, self._inspect = base, operator_trusts, inspect
        self._machine, self._inspected_s = MachineClock(), -inf
        self._references: dict[str, _ReferenceClock] = {}
        self._adopted_s: float | None = None
        self._offset_s = base.now_s() - base.monotonic_s()
        self._jumped_s = -inf
        self._lock = threading.Lock()

    def now_s(self) -> float:
        adopted_s = self._adopted_s
        return self._base.now_s() if adopted_s is None else self._base.monotonic_s() + adopted_s

    def monotonic_s(self) -> float:
        return self._base.monotonic_s()

    def is_trusted(self) -> bool:
        """False from the instant of a jump, even before `review` has seen it."""
        return self.time_source is not None and abs(self._present_offset_s() - self._offset_s) <= _JUMP_S

    def note_reference(self, name: str, their_s: float) -> None:
        """A meter or the host has just said what time it is."""
        at_s = self.monotonic_s()
        offset_s, before = their_s - at_s, self._references.get(name)
        if before and abs(offset_s - before.offset_s) <= _REFERENCE_STEADY_S / 2:
            self._references[name] = _ReferenceClock(before.offset_s, before.since_s, at_s)
        else:
            self._references[name] = _ReferenceClock(offset_s, at_s, at_s)

    def review(self) -> bool:
        """Weigh the evidence again, and say whether the clock has jumped since the last time."""
        with self._lock:
            at_s = self.monotonic_s()
            moved = abs(self._present_offset_s() - self._offset_s) > _JUMP_S
            if moved or at_s - self._inspected_s >= (60 if self.time_source else 5) * self.speed:
                self._machine, self._inspected_s = self._inspect(), at_s
            if moved:
                self._jumped_s = at_s
            time_source = self._find_time_source(at_s)
            offset_s = self._present_offset_s()
            jump_s, self._offset_s, self.time_source = offset_s - self._offset_s, offset_s, time_source
            if time_source:
                self.latest_trusted_s = self.now_s()
        if abs(jump_s) > _JUMP_S:
            _log.warning("The clock jumped by %+.0f s, to %s.", jump_s, format_time(self.now_s()))
        return abs(jump_s) > _JUMP_S

    def _present_offset_s(self) -> float:
        return self.now_s() - self.monotonic_s()

    def _find_time_source(self, at_s: float) -> str | None:
        machine = self._machine
        if self._operator_trusts or machine.time_source == "ntp":
            self._adopted_s = None
            return "operator" if self._operator_trusts else "ntp"
        references = dict(self._references)
        for name, reference in references.items():
            if abs(reference.offset_s - self._present_offset_s()) <= _AGREES_S:
                return name
        if self.now_s() < self.latest_trusted_s - _AGREES_S:
            self.doubt = f"it is earlier than {format_time(self.latest_trusted_s)}, which has already passed"
        elif machine.time_source and self._adopted_s is None:
            return machine.time_source
        elif machine.forgets_time:
            self.doubt = "this machine keeps no time while it is off, and has no time server"
        elif at_s - self._jumped_s < _STEADY_S:
            self.doubt = "it has just jumped"
        elif self._adopted_s is None:
            return "machine"
        return self._adopt(references, at_s)

    def _adopt(self, references: dict[str, _ReferenceClock], at_s: float) -> str | None:
        """Take the time of a reference clock that runs, and is not known to be wrong itself."""
        for name, reference in sorted(references.items()):  # The host before the meter.
            runs = reference.last_s - reference.since_s >= _REFERENCE_STEADY_S
            if (
                runs
                and at_s + reference.offset_s >= max(self.latest_trusted_s, self._base.now_s()) - _AGREES_S
            ):
                self._adopted_s = reference.offset_s
                return name
        return None
