"""Signs that a meter which still talks no longer measures."""

from math import inf, nan

_FROZEN_SHARE = 0.1  # Of rated power: no meter is too coarse to show that.
_STILL_AT_MOST_S = 900.0  # With the battery at work. If the meter is sound, the stop itself moves it.
_LEAST_WORK_SHARE = 0.02
_LATE_AT_MOST_S = 60.0  # After that, it is the meter's clock that has moved.


class FreezeWatch:
    """A frozen reading makes each step ask for the same import again, until the battery is at full power."""

    def __init__(self, rated_kw: float, meter_delay_s: float) -> None:
        self._least_kw = _FROZEN_SHARE * rated_kw
        self._working_kw = _LEAST_WORK_SHARE * rated_kw
        self._delay_s = 1.2 * meter_delay_s + 1
        self.forget()

    def forget(self) -> None:
        self._grid_kw, self._since_s, self._most_kw, self._grown_s = nan, inf, 0.0, inf

    def is_frozen(self, time_s: float, grid_kw: float, battery_kw: float) -> bool:
        """True once the battery's power has grown or long stood while no digit moved, until one moves."""
        if grid_kw != self._grid_kw:
            self.forget()
            self._grid_kw, self._since_s = grid_kw, time_s
        # One move can pass unseen, if the load happened to move as much.
        if time_s - self._since_s <= 1.5 * self._delay_s or self._most_kw == 0:
            self._most_kw = max(self._most_kw, abs(battery_kw))
        elif abs(battery_kw) - self._most_kw > self._least_kw:
            self._grown_s = min(self._grown_s, time_s)
        # Frozen at the value that the controller aims for, it asks for no change at all.
        if time_s - self._since_s > _STILL_AT_MOST_S and abs(battery_kw) > self._working_kw:
            self._grown_s = min(self._grown_s, time_s)
        return time_s - self._grown_s >= self._delay_s


class LatenessWatch:
    """Spots samples that were held up on the way, by their own timestamps. The meter's clock may be wrong."""

    def __init__(self, stale_after_s: float) -> None:
        self._stale_after_s = stale_after_s
        self._offset_s, self._on_time_s = -inf, -inf

    def is_late(self, received_s: float, stamp_s: float) -> bool:
        offset_s = stamp_s - received_s
        if offset_s < self._offset_s - self._stale_after_s and received_s - self._on_time_s < _LATE_AT_MOST_S:
            return True
        # The mark sinks slowly, for a meter whose clock is slower than ours.
        sunk_s = self._offset_s - 0.001 * (received_s - self._on_time_s) if self._on_time_s > -inf else -inf
        self._offset_s = max(offset_s, sunk_s) if offset_s >= sunk_s - self._stale_after_s else offset_s
        self._on_time_s = received_s
        return False
