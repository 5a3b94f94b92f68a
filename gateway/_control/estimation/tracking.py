"""Whether the battery does what it is told."""

_PATIENCE_S = 15.0
_TOLERANCE = 0.2  # Of the setpoint: a reading may be taken on the DC side.
_LEAST_SHARE = 0.02  # Of rated power.
_PROGRESS_SHARE = 0.02  # Of rated power, in the time allowed: a slow ramp is not a fault.


class TrackingWatch:
    """A tracking fault: the battery has stayed well off its setpoint, on one side, without coming nearer."""

    def __init__(self, rated_kw: float, meter_delay_s: float) -> None:
        self._rated_kw = rated_kw
        self._patience_s = _PATIENCE_S + meter_delay_s
        self._off: tuple[float, float, float] | None = None  # Since when, on which side, at what power.

    def has_fault(self, time_s: float, setpoint_kw: float, battery_kw: float) -> bool:
        short_kw = setpoint_kw - battery_kw
        if abs(short_kw) <= max(_TOLERANCE * abs(setpoint_kw), _LEAST_SHARE * self._rated_kw):
            self._off = None
            return False
        side = 1.0 if short_kw > 0 else -1.0
        off = self._off
        if off is None or off[1] != side or side * (battery_kw - off[2]) > _PROGRESS_SHARE * self._rated_kw:
            self._off = off = time_s, side, battery_kw
        return time_s - off[0] >= self._patience_s
