"""The clock that the bridge and the twin are given."""

from typing import Protocol

_SHORTEST_WAIT_S = 0.002  # However fast the clock runs, a loop must not spin.


class Clock(Protocol):
    @property
    def speed(self) -> float:
        """Site seconds for each real second."""

    def now_s(self) -> float: ...

    def monotonic_s(self) -> float: ...


def real_s(clock: Clock, site_s: float) -> float:
    """How long to wait for `site_s` to pass on the clock."""
    return max(site_s / clock.speed, _SHORTEST_WAIT_S)


def patience_s(clock: Clock, limit_s: float) -> float:
    """A time limit on real work, in the clock's seconds. Threads and sockets do not speed up with a clock."""
    return limit_s * max(clock.speed, 1)
