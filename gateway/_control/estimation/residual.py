"""The residual, from a meter that sees the battery late.

A sample that arrives at time t shows the grid at some unknown instant of a window D before it:

    grid(t) = residual(t - d) - battery(t - d),    0 <= d <= D

Adding the battery's present power to it would count every move twice, and the loop would hunt. So this keeps
the range [low, high] of the battery's power over that window, and takes from it the value that changes the
residual least:

    battery  = clamp(residual_before - grid, low, high)
    residual = grid + battery

The estimate can fall short of a change for a moment, but never overshoots it, so a window that is too long is
safe. Once the meter shows the response to a setpoint, older setpoints drop out of the range.

Without a reading of the battery's power, a move counts once the meter has shown some of it, and a ramp of 1
% of the rating a second has had time for it.
"""

from itertools import pairwise
from math import inf
from typing import NamedTuple

from gateway._control.estimation.lag import LONGEST_LAG_S
from gateway._control.estimation.trace import Range, Trace, clamp, width

_RESPONSE_TOLERANCE = 0.1  # The share of a move that the meter may be out by: gain error and losses.
_STRAY_SHARE = 0.02  # Of rated power: more than a reading's noise.
_LEAST_SHOWN = 0.25  # Of a rise. The load may hide the rest.
_BENEFIT_OF_DOUBT_S = 60.0  # An unseen rise is believed after this long: slower than any loop could hunt.
_SLOWEST_FULL_RAMP_S = 100.0  # Assumed only while the battery does not report its power.


class Windows(NamedTuple):
    """How far each measurement may lag behind a setpoint."""

    meter_s: float
    reading_s: float
    soonest_s: float = 0.0  # A response that comes sooner than this is the load's doing.


class _Reached:
    """The power that a battery which does not report it has reached at least.

    A rise counts once the slowest ramp has had time for it, and only if the meter has shown some of it.
    The load may have hidden it, so one unseen rise in a row is believed after a while.
    """

    def __init__(self, rated_kw: float) -> None:
        self._ramp_kw_per_s = rated_kw / _SLOWEST_FULL_RAMP_S
        self._in_good_standing = True
        self.restart(0.0)

    def restart(self, kw: float) -> None:
        self.kw = kw
        self._target_kw = self._since_s = inf
        self._top_grid_kw, self._fall_kw = -inf, 0.0

    def follow(
        self, time_s: float, setpoints: Range, shown_kw: float, grid_kw: float, unchanged_kw: float
    ) -> None:
        self.kw = min(max(self.kw, shown_kw), setpoints[0])
        if setpoints[1] <= self.kw:
            self.restart(self.kw)
        self._top_grid_kw = max(self._top_grid_kw, grid_kw)
        self._fall_kw = max(self._fall_kw, self._top_grid_kw - grid_kw)
        self._target_kw, self._since_s = min(self._target_kw, setpoints[0]), min(self._since_s, time_s)
        rise_kw = self._target_kw - self.kw
        overdue_s = time_s - self._since_s - rise_kw / self._ramp_kw_per_s
        shown = max(self._fall_kw, unchanged_kw - self.kw) >= _LEAST_SHOWN * rise_kw
        if rise_kw <= 0:
            self._target_kw = self._since_s = inf
        elif overdue_s >= 0 and (shown or (self._in_good_standing and overdue_s >= _BENEFIT_OF_DOUBT_S)):
            self._in_good_standing = shown
            self.restart(self._target_kw)


class ResidualEstimator:
    """Feed it setpoints, battery readings and meter samples, in the order of monotonic time."""

    def __init__(self, rated_kw: float, windows: Windows) -> None:
        self.windows = windows
        self.setpoints = Trace()  # Empty while the battery is not ours to command.
        self.possible: Range = (0.0, 0.0)  # The battery's power at the last meter sample lay in here.
        self.is_off_setpoint = False  # For so long that no lag of the reading explains it.
        self._readings, self._grid = Trace(), Trace()
        self._has_reading = False
        self._sample_s = -inf
        self._grid_kw = self._residual_kw = 0.0
        # When the last move that the meter has shown was ordered, and the power that it showed.
        self._response: tuple[float, float] | None = None
        self._response_delay_s = 0.0
        self._nearest_kw = inf  # The nearest that a reading has come to the setpoints since that response.
        self._stray_kw = _STRAY_SHARE * rated_kw
        self._low, self._high = _Reached(rated_kw), _Reached(rated_kw)  # The high one is mirrored.

    def command(self, time_s: float, setpoint_kw: float | None) -> None:
        """A setpoint went out. None: the battery is not ours to command."""
        if setpoint_kw is None:
            self.setpoints, self._response = Trace(), None
            return
        if not self.setpoints:
            self.setpoints.add(time_s - self._memory_s, 0.0, inf)
        self.setpoints.add(time_s, setpoint_kw, self._memory_s)

    def read(self, time_s: float, battery_kw: float) -> None:
        """The battery reported its power."""
        if not self._has_reading:
            self._readings, self._has_reading = Trace(), True
            if self.setpoints and self._sample_s > -inf:  # The meter may still show what it did until now.
                self._readings.add(time_s, self._residual_kw - self._grid_kw, inf)
        self._readings.add(time_s, battery_kw, self._memory_s)
        # A battery that leaves its setpoints, as when its BMS trips, makes a move that we did not order.
        off_kw = self._reading_off_kw()
        self._nearest_kw = min(self._nearest_kw, off_kw)
        if off_kw > self._nearest_kw + self._stray_kw:
            self._response = None

    def lose_reading(self, may_have_stopped: bool) -> None:
        """Go by the setpoints from here on. A battery that says it has no value may be restarting."""
        if self._has_reading and may_have_stopped:
            self._response = None
            self._low.restart(min(self._low.kw, 0.0))
            self._high.restart(min(self._high.kw, 0.0))
        self._has_reading = False

    def battery_kw(self, time_s: float, grid_kw: float, is_copy: bool = False) -> float:
        """The battery's power as it stood when the meter measured `grid_kw`. A copy of a value is no news."""
        unchanged_kw = self._residual_kw - grid_kw  # Its power if the residual is what it was.
        self._grid.add(time_s, grid_kw, self._memory_s)
        if not is_copy:
            self._observe_response(time_s, self._grid_kw - grid_kw, unchanged_kw)
        if self._has_reading:
            self.possible = self._range_by_readings(time_s, grid_kw)
            self._low.restart(self.possible[0])
            self._high.restart(-self.possible[1])
        elif is_copy and self.setpoints:
            self.possible = self.setpoints.range_since(time_s - self.windows.meter_s)
        else:
            self.possible = self._range_by_setpoints(time_s, grid_kw, unchanged_kw)
        if is_copy:
            return unchanged_kw
        battery_kw = clamp(clamp(unchanged_kw, self._range_since_response()), self.possible)
        self._sample_s, self._grid_kw, self._residual_kw = time_s, grid_kw, grid_kw + battery_kw
        return battery_kw

    def is_still_since(self, time_s: float) -> bool:
        """By its own reading, the battery has not moved since then."""
        return self._has_reading and width(self._readings.range_since(time_s)) < self._stray_kw

    @property
    def _memory_s(self) -> float:
        return LONGEST_LAG_S + 2 * max(self.windows)

    def _range_by_readings(self, time_s: float, grid_kw: float) -> Range:
        low_kw, high_kw = self._readings.range_since(time_s - self.windows.meter_s)
        if not self.setpoints or self.is_off_setpoint:
            return low_kw, high_kw
        # The reading may lag too, so the battery may be nearer its setpoint than it says. But only by as much
        # as setpoint or meter have moved within that lag: a lasting shortfall is believed, with no wind-up.
        lately_s = time_s - self.windows.reading_s
        ordered_kw, (least_grid_kw, most_grid_kw) = (
            width(self.setpoints.range_since(lately_s)),
            self._grid.range_since(lately_s),
        )
        down_kw, up_kw = max(ordered_kw, grid_kw - least_grid_kw), max(ordered_kw, most_grid_kw - grid_kw)
        least_kw, most_kw = self.setpoints.range_since(time_s - self.windows.meter_s)
        return clamp(least_kw, (low_kw - down_kw, low_kw)), clamp(most_kw, (high_kw, high_kw + up_kw))

    def _range_by_setpoints(self, time_s: float, grid_kw: float, unchanged_kw: float) -> Range:
        if not self.setpoints:
            return 0.0, 0.0  # An idle battery may not publish at all.
        least_kw, most_kw = self.setpoints.range_since(time_s - self.windows.meter_s)
        shown_low_kw, shown_high_kw = self._range_since_response()
        self._low.follow(time_s, (least_kw, most_kw), shown_low_kw, grid_kw, unchanged_kw)
        self._high.follow(time_s, (-most_kw, -least_kw), -shown_high_kw, -grid_kw, -unchanged_kw)
        return self._low.kw, -self._high.kw

    def _observe_response(self, time_s: float, moved_kw: float, shown_kw: float) -> None:
        """Note the oldest unseen setpoint whose move the meter has just shown."""
        window_s = self.windows.meter_s
        if self._response and time_s - self._response[0] > 2 * window_s:
            self._response = None
        if not self.setpoints:
            return
        since_s = min(time_s, self._sample_s) - window_s
        points = self.setpoints.points_since(max(since_s, self._response[0]) if self._response else since_s)
        for (_, before_kw), (ordered_s, setpoint_kw) in pairwise(points):
            is_near = abs(shown_kw - setpoint_kw) <= _RESPONSE_TOLERANCE * abs(moved_kw)
            # While the battery stands off its setpoint, a tiny move that fits is the meter's noise.
            is_noise = abs(moved_kw) < self._stray_kw and self._has_strayed(setpoint_kw)
            if is_near and not is_noise and moved_kw / (setpoint_kw - before_kw) >= 0.5:
                # One that comes much sooner than the last is more likely the load, by coincidence.
                if time_s - ordered_s >= max(self._response_delay_s / 2, self.windows.soonest_s):
                    self._response = ordered_s, shown_kw
                    self._nearest_kw = self._reading_off_kw()
                self._response_delay_s = time_s - ordered_s
                return

    def _has_strayed(self, setpoint_kw: float) -> bool:
        tolerance_kw = self._stray_kw + _RESPONSE_TOLERANCE * abs(setpoint_kw)
        return self._has_reading and abs(self._readings.last_kw - setpoint_kw) > tolerance_kw

    def _reading_off_kw(self) -> float:
        """How far the last reading lies from the setpoints since the last response."""
        reading_kw = self._readings.last_kw if self._has_reading else inf
        return abs(clamp(reading_kw, self._range_since_response()) - reading_kw)

    def _range_since_response(self) -> Range:
        if self._response is None:
            return -inf, inf
        ordered_s, shown_kw = self._response
        least_kw, most_kw = self.setpoints.range_since(ordered_s)
        return min(least_kw, shown_kw), max(most_kw, shown_kw)
