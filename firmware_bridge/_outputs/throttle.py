"""Which setpoints are worth a write, to a device that is slow or keeps them in flash."""

import math

from firmware_bridge._settings import Point


class Throttle:
    """The fallback never waits, so there are at most two writes in the point's `min_write_s`."""

    def __init__(self, point: Point, repeat_s: float | None) -> None:
        self.sent_kw: float | None = None
        self._sent_s = -math.inf
        self._min_write_s = point.min_write_s or 0.0
        self._min_change_kw = point.min_change_kw or 0.0
        # A tenth of slack, as for feeds. Without `repeat_s`, only a throttled point is spared its repeats.
        is_throttled = point.min_write_s or point.min_change_kw
        self._repeat_s = 0.9 * repeat_s if repeat_s else math.inf if is_throttled else 0.0
        is_whole = point.protocol == "Modbus" and "int" in point.type and point.scale_register is None
        self._resolution_kw = abs(point.scale) if is_whole and not point.percent_of else 0.001

    def lets_through(self, value_kw: float, now_s: float, *, stops: bool) -> bool:
        """`stops` says that it is the fallback, and the device is not known to have that."""
        waited_s = now_s - self._sent_s
        if stops:
            return True
        if waited_s < self._min_write_s:
            return False
        if self.sent_kw is None or waited_s >= self._repeat_s:
            return True
        is_same = round(value_kw / self._resolution_kw) == round(self.sent_kw / self._resolution_kw)
        return not is_same and abs(value_kw - self.sent_kw) >= self._min_change_kw

    def note_sent(self, value_kw: float, now_s: float) -> None:
        self.sent_kw, self._sent_s = value_kw, now_s
