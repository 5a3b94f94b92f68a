"""The latest sample of each point."""

import math
from collections.abc import Callable

from msgspec import Struct

from firmware_bridge._clock import Clock
from firmware_bridge._fault_log import FaultLog
from firmware_bridge._settings import SIGNALS, Point, quantity


class Sample(Struct, frozen=True):
    """A value of None was a sentinel, unreadable or implausible; `problem` says which."""

    value: float | None
    received_s: float  # On the monotonic clock.
    time_s: float | None = None  # The sender's own timestamp. Its differences hold, whatever its zone.
    problem: str | None = None
    implausible: float | None = None  # The value that was refused.
    zoned: bool = True  # False where the timestamp named no zone, and may be off by hours.

    @property
    def utc_s(self) -> float | None:
        """The sender's timestamp, if it can vouch for a clock."""
        return self.time_s if self.zoned else None


class Readings:
    """Links put samples in, from their own threads; each is checked, kept and passed on."""

    def __init__(
        self, points: dict[str, Point], clock: Clock, listener: Callable[[str, Sample], None]
    ) -> None:
        self._points = points
        self._clock = clock
        self._listener = listener
        self._latest: dict[str, Sample] = {}
        self._faults = {name: FaultLog(name) for name in points}
        self._listener_fault = FaultLog("handling a sample")

    def latest(self, name: str) -> Sample | None:
        return self._latest.get(name)

    def problems(self) -> dict[str, str]:
        return {name: problem for name, fault in self._faults.items() if (problem := fault.problem)}

    def put(self, name: str, value: float, time_s: float | None = None, zoned: bool = True) -> None:
        point = self._points[name]
        if point.when_on is not None and math.isfinite(value):
            value = point.when_on if value else math.inf
        low = -math.inf if point.min is None else point.min
        high = math.inf if point.max is None else point.max
        if low <= value <= high or (quantity(name) in SIGNALS and value == math.inf):
            self._faults[name].clear()
            # A BMS may report a little past empty or full.
            value = min(max(value, 0.0), 1.0) if quantity(name) == "soc" else value + 0.0
            self._keep(name, Sample(value, self._clock.monotonic_s(), time_s, zoned=zoned))
        else:
            self.put_missing(
                name,
                f"implausible: outside {low:g} to {high:g}. Check its scale, type and word_order, "
                "or set its min and max",
                value,
            )

    def put_missing(self, name: str, problem: str, implausible: float | None = None) -> None:
        """The device answered, but with no usable value."""
        self.note(name, problem)
        self._keep(name, Sample(None, self._clock.monotonic_s(), None, problem, implausible))

    def note(self, name: str, problem: str) -> None:
        """Say why no sample came. The last one ages."""
        self._faults[name].report(problem)

    def _keep(self, name: str, sample: Sample) -> None:
        self._latest[name] = sample
        try:
            self._listener(name, sample)
        except Exception as error:  # The link must live on, to carry the zero that follows.
            self._listener_fault.report(repr(error))
