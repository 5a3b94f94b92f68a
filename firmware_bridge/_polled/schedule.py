"""When each point of a polled link is read. Times are real, since they are waited for."""

import time

from firmware_bridge._clock import Clock, real_s
from firmware_bridge._settings import BMS_LIMITS, SIGNALS, Link, Point, quantity
from firmware_bridge._url import ModbusTcp

METER = "grid_kw"
BATTERY_READINGS = ("battery_kw", "soc", "energy_kwh")
RETRY_S = (0.1, 4.0)  # It doubles from the first to the second.
_NEEDED = (METER, *BATTERY_READINGS, *BMS_LIMITS, *SIGNALS)
_METER_POLL_S = 1.0  # Each of its samples is a control step.
_TCP_POLL_S, _RTU_POLL_S, _HTTP_POLL_S = 0.2, 0.5, 1.0


class BackOff:
    def __init__(self, clock: Clock) -> None:
        self.until_s = 0.0
        self._clock = clock
        self._wait_s = 0.0

    def fail(self, longest_s: float = RETRY_S[1]) -> None:
        self._wait_s = min(max(2 * self._wait_s, RETRY_S[0]), longest_s)
        self.until_s = time.monotonic() + real_s(self._clock, self._wait_s)

    def reset(self) -> None:
        self.until_s = self._wait_s = 0.0


class Poll:
    """The points of one unit that are read at one pace."""

    def __init__(self, unit: int, every_s: float, clock: Clock) -> None:
        self.unit = unit
        self.points: dict[str, Point] = {}
        self.back_off = BackOff(clock)
        self.next_s = 0.0
        self.problem: str | None = None
        self._every_s = every_s
        self._clock = clock

    @property
    def due_s(self) -> float:
        return max(self.next_s, self.back_off.until_s)

    @property
    def is_needed(self) -> bool:
        """Whether control waits for one of its points."""
        return any(quantity(name) in _NEEDED for name in self.points)

    def advance(self) -> None:
        """Keep the beat, unless it is half a period late."""
        every_s, now_s = real_s(self._clock, self._every_s), time.monotonic()
        self.next_s = self.next_s + every_s if now_s - self.next_s < every_s / 2 else now_s + every_s


def plan_polls(link: Link, points: dict[str, Point], clock: Clock) -> list[Poll]:
    """The meter comes last, so that its control step finds the battery's readings fresh."""
    address, polls = link.address, dict[tuple[bool, int], Poll]()
    is_http = address.protocol == "HTTP"
    usual_s = _HTTP_POLL_S if is_http else _TCP_POLL_S if isinstance(address, ModbusTcp) else _RTU_POLL_S
    for name, point in sorted(points.items(), key=lambda item: item[0] == METER):
        # Over HTTP one reply tends to hold all points, so they share a poll.
        is_apart, unit = name == METER and not is_http, point.unit or 0
        every_s = link.poll_s or (_METER_POLL_S if is_apart else usual_s)
        polls.setdefault((is_apart, unit), Poll(unit, every_s, clock)).points[name] = point
    return [polls[key] for key in sorted(polls)]
