"""Signs that a meter which still talks no longer measures, or measures backward."""

from collections import deque
from math import inf, nan

from gateway._control.estimation.lag import CLEAR_EVIDENCE, LagEstimator
from gateway._control.estimation.trace import Range, clamp

_FROZEN_SHARE = 0.1  # Of rated power: no meter is too coarse to show that.
_LEAST_WORK_SHARE = 0.02
# How long a value may stand while the battery works. If the meter is sound, the stop itself moves it.
_STILL_AT_MOST_S = (30.0, 900.0)
_LATE_AT_MOST_S = 60.0  # After that, it is the meter's clock that has moved.
_SURE_EVIDENCE = 6.0  # More than one move can give.
_SUSPICION_S = 20.0  # Time for a late meter to show the true response after all.
_SATURATED_S = 600.0
_RETRY_S = (600.0, 6 * 3600.0)  # It doubles from the first to the second.


class FreezeWatch:
    """A value that stands still although the battery has moved, or far longer than this meter's values do."""

    def __init__(self, rated_kw: float) -> None:
        self._least_kw = _FROZEN_SHARE * rated_kw
        self._working_kw = _LEAST_WORK_SHARE * rated_kw
        self._flickers_s: deque[float] = deque(maxlen=32)  # How long values stood before they flickered.
        self._change_kw = 0.0
        self.forget()

    def forget(self) -> None:
        self._grid_kw, self._since_s, self._moved_s, self._is_frozen = nan, inf, inf, False

    def is_frozen(
        self, time_s: float, grid_kw: float, shown_kw: float, possible: Range, renewal_s: float
    ) -> bool:
        """`shown_kw` is the battery's power that the value stands for; `possible` is its recent range."""
        if grid_kw != self._grid_kw:
            # Noise goes to and fro, where the tail of a move does not. A value that stood so long that it
            # was taken for frozen, and now moves, shows that this meter's values can stand so long.
            change_kw = grid_kw - self._grid_kw
            if self._is_frozen or (abs(change_kw) < self._working_kw and change_kw * self._change_kw < 0):
                self._flickers_s.append(time_s - self._since_s)
            self._change_kw = change_kw
            self.forget()
            self._grid_kw, self._since_s = grid_kw, time_s
        has_moved = abs(clamp(shown_kw, possible) - shown_kw) > self._least_kw
        self._moved_s = min(self._moved_s, time_s) if has_moved else inf
        usual_s = max(self._flickers_s) if len(self._flickers_s) >= 8 else inf
        # Frozen at the value that the controller aims for, it asks for no change at all.
        is_too_still = time_s - self._since_s > clamp(10 * usual_s, _STILL_AT_MOST_S)
        is_working = max(map(abs, possible)) > self._working_kw
        self._is_frozen |= time_s - self._moved_s > renewal_s or (is_too_still and is_working)
        return self._is_frozen


class SignWatch:
    """A meter that moves with the battery is wired backward, and would drive it to full power.

    Suspicion stops the battery. That stop is a move too, and so settles the matter.
    """

    def __init__(self, lag: LagEstimator) -> None:
        self.is_reversed = False  # It stays so until a move shows the right sign.
        self._lag = lag
        self._suspected_s = self._retry_s = self._tried_s = inf
        self._wait_s = _RETRY_S[0]

    def must_stop(self, time_s: float, period_s: float, is_working: bool) -> bool:
        lag, suspicion_s = self._lag, max(_SUSPICION_S, 1.5 * period_s)
        # A load that cycles fits the wrong sign too, half a cycle later. But then both signs fit.
        fits_reversed = lag.reversed_evidence >= max(CLEAR_EVIDENCE, 3 * lag.evidence)
        is_suspect = fits_reversed or lag.recent_reversal >= CLEAR_EVIDENCE
        if lag.is_clear and not is_suspect:
            self.is_reversed, self._wait_s, self._retry_s = False, _RETRY_S[0], inf
        if self.is_reversed:
            return self._between_trials(time_s, fits_reversed, is_working, 3 * suspicion_s)
        if fits_reversed and lag.reversed_evidence >= _SURE_EVIDENCE:
            self.is_reversed, self._suspected_s = True, inf
            return self._between_trials(time_s, True, is_working, 0.0)
        self._suspected_s = min(self._suspected_s, time_s) if is_suspect else inf
        if time_s >= self._suspected_s + 2 * suspicion_s:
            lag.forget()  # The stop proved nothing.
            return False
        return time_s >= self._suspected_s + suspicion_s

    def _between_trials(self, time_s: float, has_failed: bool, is_working: bool, trial_s: float) -> bool:
        """The wiring may have been mended. A trial ends when it fails, or has proved nothing in its time."""
        if time_s >= self._retry_s:
            if has_failed:
                self._lag.forget()
            self._retry_s = self._tried_s = inf
        elif self._retry_s == inf:
            self._tried_s = min(self._tried_s, time_s) if is_working else inf
            if has_failed:
                self._retry_s, self._wait_s = time_s + self._wait_s, min(2 * self._wait_s, _RETRY_S[1])
            elif time_s - self._tried_s > trial_s:  # The next one adds to what this one has shown.
                self._retry_s = time_s + _RETRY_S[0]
        return self._retry_s < inf


class SignCheck:
    """At full charge the battery makes no moves, which could show a reversed meter. So it dips at times."""

    def __init__(self) -> None:
        self._since_s, self._until_s = inf, -inf

    def is_dipping(self, time_s: float, is_saturated: bool, settling_s: float) -> bool:
        self._since_s = min(self._since_s, time_s) if is_saturated else inf
        if time_s - self._since_s >= max(_SATURATED_S, 3 * settling_s):
            self._since_s, self._until_s = inf, time_s + settling_s / 2
        return time_s < self._until_s


class LatenessWatch:
    """Spots samples that were held up on the way, by their own timestamps. The meter's clock may be wrong."""

    def __init__(self) -> None:
        self._offset_s, self._on_time_s = -inf, -inf

    def is_late(self, received_s: float, stamp_s: float, stale_after_s: float) -> bool:
        offset_s = stamp_s - received_s
        if offset_s < self._offset_s - stale_after_s and received_s - self._on_time_s < _LATE_AT_MOST_S:
            return True
        # The mark sinks slowly, for a meter whose clock is slower than ours.
        sunk_s = self._offset_s - 0.001 * (received_s - self._on_time_s) if self._on_time_s > -inf else -inf
        self._offset_s = max(offset_s, sunk_s) if offset_s >= sunk_s - stale_after_s else offset_s
        self._on_time_s = received_s
        return False
