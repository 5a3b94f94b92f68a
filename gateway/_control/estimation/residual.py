"""The residual, from a meter that sees the battery late.

A sample that arrives at time t shows the grid at some unknown instant of the last D = `meter_delay_s`:

    grid(t) = residual(t - d) - battery(t - d),    0 <= d <= D

Adding the battery's present power to it would count every move twice, and the loop would hunt. So this keeps
the range [low, high] of the battery's power over that window, and takes from it the value that changes the
residual least:

    battery  = clamp(residual_before - grid, low, high)
    residual = grid + battery

The estimate can fall short of a change for a moment, but never overshoots it. Once the meter shows the
response to a setpoint, older setpoints drop out of the range.
"""

from collections import deque
from math import inf

Range = tuple[float, float]

_DELAY_MARGIN = 1.2  # For the write, and for jitter.
_RESPONSE_TOLERANCE = 0.1  # The share of a move that the meter may be out by: gain error and losses.
_LEAST_SHOWN = 0.25  # Of a rise. The load may hide the rest.
_BENEFIT_OF_DOUBT_S = 60.0  # An unseen rise is believed after this long: slower than any loop could hunt.
_SLOWEST_FULL_RAMP_S = 100.0  # Assumed only while the battery does not report its power.


class _Trace:
    """The recent past of a value that holds until the next one."""

    def __init__(self) -> None:
        self._points: deque[tuple[float, float]] = deque(maxlen=2000)

    def __bool__(self) -> bool:
        return bool(self._points)

    def add(self, time_s: float, kw: float) -> None:
        if not self._points or self._points[-1][1] != kw:
            self._points.append((time_s, kw))

    def forget_before(self, time_s: float) -> None:
        while len(self._points) > 1 and self._points[1][0] <= time_s:
            self._points.popleft()

    def since(self, time_s: float) -> list[tuple[float, float]]:
        """The points in force from `time_s` on, newest first."""
        points = []
        for point in reversed(self._points):
            points.append(point)
            if point[0] <= time_s:
                break
        return points

    def range_since(self, time_s: float) -> Range:
        values = [kw for _, kw in self.since(time_s)]
        return min(values), max(values)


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

    def __init__(self, meter_delay_s: float, rated_kw: float, reading_stands_s: float) -> None:
        self._window_s = meter_delay_s * _DELAY_MARGIN
        self._reading_stands_s = reading_stands_s
        self._setpoints, self._readings = _Trace(), _Trace()
        self._read_s = -inf
        self._sample_s = -inf
        self._grid_kw = self._residual_kw = 0.0
        self._response: tuple[float, float] | None = (
            None  # When the move was ordered, and the power it showed.
        )
        self._response_delay_s = 0.0
        self._low, self._high = _Reached(rated_kw), _Reached(rated_kw)  # The high one is mirrored.

    def command(self, time_s: float, setpoint_kw: float | None) -> None:
        """A setpoint went out. None: the battery is not ours to command."""
        if setpoint_kw is None:
            self._setpoints, self._response = _Trace(), None
            return
        if not self._setpoints:
            self._setpoints.add(-inf, 0.0)
        self._setpoints.add(time_s, setpoint_kw)
        self._setpoints.forget_before(min(time_s, self._sample_s) - self._memory_s)

    def read(self, time_s: float, battery_kw: float) -> None:
        """The battery reported its power."""
        if time_s - self._read_s > self._reading_stands_s:
            self._readings = _Trace()
            for kw in (self._low.kw, -self._high.kw) if self._setpoints and self._sample_s > -inf else ():
                self._readings.add(time_s, kw)
        self._readings.add(time_s, battery_kw)
        self._readings.forget_before(time_s - self._memory_s)
        self._read_s = time_s

    def lose_reading(self) -> None:
        """The battery said that it has no value. It may be restarting, and so have dropped to zero."""
        if self._read_s > -inf:
            self._read_s, self._response = -inf, None
            self._low.restart(min(self._low.kw, 0.0))
            self._high.restart(min(self._high.kw, 0.0))

    def battery_kw(self, time_s: float, grid_kw: float) -> float:
        """The battery's power as it stood when the meter measured `grid_kw`."""
        unchanged_kw = self._residual_kw - grid_kw  # Its power if the residual is what it was.
        self._observe_response(time_s, self._grid_kw - grid_kw, unchanged_kw)
        if time_s - self._read_s <= self._reading_stands_s:
            possible = self._range_by_readings(time_s)
            self._low.restart(possible[0])
            self._high.restart(-possible[1])
        else:
            possible = self._range_by_setpoints(time_s, grid_kw, unchanged_kw)
        battery_kw = _clamp(_clamp(unchanged_kw, self._range_since_response()), possible)
        self._sample_s, self._grid_kw, self._residual_kw = time_s, grid_kw, grid_kw + battery_kw
        return battery_kw

    @property
    def _memory_s(self) -> float:
        return 2 * self._window_s + self._reading_stands_s

    def _range_by_readings(self, time_s: float) -> Range:
        low_kw, high_kw = self._readings.range_since(time_s - self._window_s)
        if not self._setpoints:
            return low_kw, high_kw
        # The reading may lag too, so the battery may be nearer its setpoint than it says. But only as far
        # as either has moved of late allows: one that stands still is believed, which prevents wind-up.
        lately_s = min(time_s - self._window_s, self._read_s) - self._window_s
        reach_kw = _width(self._setpoints.range_since(lately_s))
        reach_kw += 2 * _width(self._readings.range_since(lately_s))
        least_kw, most_kw = self._setpoints.range_since(time_s - self._window_s)
        return _clamp(least_kw, (low_kw - reach_kw, low_kw)), _clamp(most_kw, (high_kw, high_kw + reach_kw))

    def _range_by_setpoints(self, time_s: float, grid_kw: float, unchanged_kw: float) -> Range:
        if not self._setpoints:
            return 0.0, 0.0  # An idle battery may not publish at all.
        least_kw, most_kw = self._setpoints.range_since(time_s - self._window_s)
        shown_low_kw, shown_high_kw = self._range_since_response()
        self._low.follow(time_s, (least_kw, most_kw), shown_low_kw, grid_kw, unchanged_kw)
        self._high.follow(time_s, (-most_kw, -least_kw), -shown_high_kw, -grid_kw, -unchanged_kw)
        return self._low.kw, -self._high.kw

    def _observe_response(self, time_s: float, moved_kw: float, shown_kw: float) -> None:
        """Note the oldest unseen setpoint whose move the meter has just shown."""
        if self._response and time_s - self._response[0] > 2 * self._window_s:
            self._response = None
        since_s = min(time_s, self._sample_s) - self._window_s
        points = self._setpoints.since(max(since_s, self._response[0]) if self._response else since_s)
        for index in range(len(points) - 2, -1, -1):
            ordered_s, setpoint_kw = points[index]
            ordered_kw = setpoint_kw - points[index + 1][1]
            if moved_kw / ordered_kw >= 0.5 and abs(shown_kw - setpoint_kw) <= _RESPONSE_TOLERANCE * abs(
                moved_kw
            ):
                # One that comes much sooner than the last is more likely the load, by coincidence.
                if time_s - ordered_s >= self._response_delay_s / 2:
                    self._response = ordered_s, shown_kw
                self._response_delay_s = time_s - ordered_s
                return

    def _range_since_response(self) -> Range:
        if self._response is None:
            return -inf, inf
        ordered_s, shown_kw = self._response
        least_kw, most_kw = self._setpoints.range_since(ordered_s)
        return min(least_kw, shown_kw), max(most_kw, shown_kw)


def _clamp(kw: float, bounds: Range) -> float:
    return min(max(kw, bounds[0]), bounds[1])


def _width(bounds: Range) -> float:
    return bounds[1] - bounds[0]
