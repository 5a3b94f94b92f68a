"""How a battery follows its setpoint: its gain, its wake-up, and whether it follows at all."""

from math import exp, inf

from gateway._control.estimation.trace import Trace, width

_PATIENCE_S = 15.0
_WAKE_PATIENCE_S = 35.0  # From stand-by, until a longer wake-up has been seen.
_ASLEEP_AFTER_S = 10.0
_TOLERANCE = 0.2  # Of the setpoint: a reading may be taken on the DC side.
_LEAST_SHARE = 0.02  # Of rated power.
_PROGRESS_SHARE = 0.02  # Of rated power, in the time allowed: a slow ramp is not a fault.
_GAINS = (0.88, 1.12)  # A ratio outside these is a limit or a fault, and no gain.
_GAIN_SHARE = 0.08  # Of rated power. Below it, the reading's own error hides the gain.
_LEAST_TRIM = 0.004  # A restless load makes the learned gain wander by about this much.
_STEADY_S = 2.5
_GAIN_TIME_S = 3.0


class TrackingWatch:
    """A tracking fault: the battery has stayed well off its setpoint, on one side, without coming nearer."""

    def __init__(self, rated_kw: float) -> None:
        self.start_s: float | None = None  # How long the last start from rest took to show.
        self.is_starting = False
        self._rated_kw = rated_kw
        self._off: tuple[float, float, float] | None = None  # Since when, on which side, at what power.
        self._resting_s = self._asked_s = -inf

    def has_fault(
        self, time_s: float, setpoint_kw: float, battery_kw: float, lag_s: float, tapers: bool
    ) -> bool:
        """`tapers` says that the battery is near the end at which a BMS cuts this power back."""
        self._time_start(time_s, setpoint_kw, battery_kw)
        short_kw, least_kw = setpoint_kw - battery_kw, _LEAST_SHARE * self._rated_kw
        is_tapering = tapers and setpoint_kw * short_kw > 0 and setpoint_kw * battery_kw > 0
        if is_tapering or abs(short_kw) <= max(_TOLERANCE * abs(setpoint_kw), least_kw):
            self._off = None
            return False
        side = 1.0 if short_kw > 0 else -1.0
        off = self._off
        if off is None or off[1] != side or side * (battery_kw - off[2]) > _PROGRESS_SHARE * self._rated_kw:
            self._off = off = time_s, side, battery_kw
        waking_s = max(_WAKE_PATIENCE_S, min(1.5 * (self.start_s or 0.0), 90.0)) if self.is_starting else 0.0
        return time_s - off[0] >= max(_PATIENCE_S, waking_s) + lag_s

    def _time_start(self, time_s: float, setpoint_kw: float, battery_kw: float) -> None:
        least_kw = _LEAST_SHARE * self._rated_kw
        if abs(battery_kw) > least_kw / 2:
            if self.is_starting:
                self.start_s = time_s - self._asked_s
            self.is_starting, self._resting_s = False, time_s
        elif abs(setpoint_kw) <= least_kw:
            self.is_starting = False
        elif not self.is_starting and time_s - self._resting_s >= _ASLEEP_AFTER_S:
            self.is_starting, self._asked_s = True, time_s
        elif not self.is_starting:
            self._resting_s = time_s  # It is asked to work, and so is not falling asleep.


class GainEstimator:
    """The power delivered for each kW written, learned in each direction while both stand still."""

    def __init__(self, rated_kw: float) -> None:
        self.charge = self.discharge = 1.0
        self._least_kw = _GAIN_SHARE * rated_kw
        self._written, self._readings = Trace(), Trace()
        self._read_s = -inf

    def trimmed_kw(self, wanted_kw: float) -> float:
        """What to write so that the battery gives `wanted_kw`."""
        return wanted_kw / self._trim(wanted_kw)

    def given_kw(self, written_kw: float) -> float:
        return written_kw * self._trim(written_kw)

    def _trim(self, kw: float) -> float:
        gain = self.discharge if kw > 0 else self.charge
        return gain if abs(gain - 1) > _LEAST_TRIM else 1.0

    def write(self, time_s: float, written_kw: float) -> None:
        self._written.add(time_s, written_kw, 60.0)

    def read(self, time_s: float, battery_kw: float, lag_s: float) -> None:
        elapsed_s, self._read_s = min(time_s - self._read_s, 1.0), time_s
        self._readings.add(time_s, battery_kw, _STEADY_S)
        if not self._written or abs(battery_kw) < self._least_kw:
            return
        written = self._written.range_since(time_s - lag_s - _STEADY_S)
        read = self._readings.range_since(time_s - _STEADY_S)
        if width(written) > 0.1 * abs(battery_kw) or width(read) > 0.03 * abs(battery_kw):
            return
        written_kw = self._written.mean(time_s - lag_s - _STEADY_S / 2, time_s - lag_s + 1e-3)
        ratio = battery_kw / written_kw if written_kw else 0.0
        gain = self.discharge if battery_kw > 0 else self.charge
        # A difference of a thousandth is a register's rounding.
        if _GAINS[0] <= ratio <= _GAINS[1] and abs(ratio - gain) > 0.002:
            gain += (ratio - gain) * (1 - exp(-elapsed_s / _GAIN_TIME_S))
            self.charge, self.discharge = (self.charge, gain) if battery_kw > 0 else (gain, self.discharge)
