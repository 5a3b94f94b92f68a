"""A residual that swings to and fro: too fast to follow, or set swinging by the loop itself.

The battery answers a lag L late. On a square wave of period P, following is wrong for the share 2 L / P of
the time by the whole amplitude, while holding the mean is always wrong by half of it. So the mean is better
where P < 4 L. A limit is held against the swing's extreme much sooner: there one side's error costs more.
"""

from collections import deque
from math import inf

from gateway._control.estimation.trace import Trace
from gateway._control.measurement import Swing

_LEAST_SWING_SHARE = 0.05  # Of rated power.
_AVERAGED_LAGS = 4.0
_BOUNDED_LAGS = 10.0  # Following would break a limit for a fifth of the time.
_LONGEST_PERIOD_S = 120.0
_HUNTING_SHARE = 0.2  # Of rated power.
_HUNTING_TURNS = 6
_SLOWEST_HUNT_S = 600.0  # For a whole period.
_STOP_S = 300.0
_REMEMBERED_S = 3600.0


class SwingWatch:
    """Finds the turns of the residual: where it has come back from an extreme by half of its last swing."""

    def __init__(self, rated_kw: float) -> None:
        self.turns: deque[tuple[float, float]] = deque(maxlen=_HUNTING_TURNS)  # When, and the swing before.
        self.residuals = Trace()
        self._least_kw = _LEAST_SWING_SHARE * rated_kw
        self._side = 0.0  # 1 while it is high, and -1 while it is low.
        self._extreme_kw = self._other_kw = 0.0

    def take(self, time_s: float, residual_kw: float) -> None:
        if not self.residuals:
            self._extreme_kw = self._other_kw = residual_kw
        self.residuals.add(time_s, residual_kw, _SLOWEST_HUNT_S)
        back_kw, swing_kw = self._extreme_kw - residual_kw, abs(self._extreme_kw - self._other_kw)
        is_recent = self.turns and time_s - self.turns[-1][0] < _LONGEST_PERIOD_S / 4
        if self._side * back_kw < 0:
            self._extreme_kw = residual_kw
        elif abs(back_kw) > max(self._least_kw, swing_kw / 2 if is_recent else 0.0):
            self.turns.append((time_s, swing_kw))
            self._side, self._other_kw, self._extreme_kw = (
                -1.0 if back_kw > 0 else 1.0,
                self._extreme_kw,
                residual_kw,
            )

    def swing(self, time_s: float, lag_s: float) -> Swing | None:
        """None while the battery can follow the residual as it comes."""
        if len(self.turns) < 3:
            return None
        period_s = max(self.turns[-1][0] - self.turns[-3][0], 1.0)
        # Once a turn is overdue, the swinging is over.
        overdue_s = time_s - self.turns[-2][0] - period_s
        if period_s > min(_BOUNDED_LAGS * lag_s, _LONGEST_PERIOD_S) or overdue_s > max(period_s / 2, 3.0):
            return None
        is_too_fast = period_s < _AVERAGED_LAGS * lag_s
        mean_kw = self.residuals.mean(time_s - period_s, time_s) if is_too_fast else None
        return Swing(mean_kw, *self.residuals.range_since(time_s - period_s - max(overdue_s, 0.0) - 1))


class HuntingWatch:
    """Large swings that no learned lag explains. Hold the battery: if they cease, it caused them."""

    def __init__(self, swings: SwingWatch, rated_kw: float) -> None:
        self.found_s = -inf  # When hunting was last proved.
        self._swings, self._least_kw = swings, _HUNTING_SHARE * rated_kw
        self._trial: tuple[float, float, float] | None = None  # Its start, the period, and the residual held.
        self._grid = Trace()
        self._next_trial_s = -inf

    def is_stopped(self, time_s: float) -> bool:
        return time_s - self.found_s < _STOP_S

    def is_recent(self, time_s: float) -> bool:
        return time_s - self.found_s < _REMEMBERED_S

    @property
    def held(self) -> Swing | None:
        """The residual to go by during a trial."""
        return Swing(self._trial[2], self._trial[2], self._trial[2]) if self._trial else None

    def take(self, time_s: float, grid_kw: float, is_explained: bool) -> None:
        turns = self._swings.turns
        if self._trial:
            self._judge(time_s, grid_kw, *self._trial[:2])
        elif not is_explained and time_s >= self._next_trial_s and len(turns) == _HUNTING_TURNS:
            period_s = max(turns[-1][0] - turns[-3][0], 1.0)
            is_regular = time_s - turns[0][0] < min(4 * period_s, 3 * _SLOWEST_HUNT_S)
            if is_regular and min(kw for _, kw in turns) >= self._least_kw and period_s < _SLOWEST_HUNT_S:
                self._trial = time_s, period_s, self._swings.residuals.mean(time_s - period_s, time_s)
                self._grid = Trace()

    def _judge(self, time_s: float, grid_kw: float, start_s: float, period_s: float) -> None:
        """The meter needs up to a period to come to rest, and is then watched for another."""
        self._grid.add(time_s, grid_kw, period_s)
        if time_s < start_s + 2 * period_s:
            return
        low_kw, high_kw = self._grid.range_since(time_s - period_s)
        if high_kw - low_kw < self._least_kw / 2:
            self.found_s = time_s
        else:
            self._next_trial_s = time_s + _REMEMBERED_S
        self._trial = None
        self._swings.turns.clear()
