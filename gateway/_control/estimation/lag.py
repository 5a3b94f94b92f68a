"""How long a setpoint takes to show in a measurement, learned from the moves that control makes anyway.

Each candidate is a lag L and a spread W, and predicts the battery's power in a sample taken at time t:

    b(t) = mean of the setpoint over [t - L - W / 2, t - L + W / 2]

From one sample to the next, the measurement y should change as b does. What is left over is the load's own
change, which is mostly small and now and then large. So a candidate's loss is Cauchy's, in which one large
miss costs little more than a moderate one:

    loss = log(1 + ((dy - db) / scale) ** 2)

Its evidence is the loss of predicting no response at all, less its own, summed with slow forgetting. One
clean move gives about 3.8. The same with -db gives the evidence that the measurement has the wrong sign.

Wiring can be changed under a long record of the right sign. So a cumulative sum, never below zero,
also adds up by how much the known lag fits the wrong sign better. Two such moves end the record.
"""

from collections import deque
from math import inf, log1p

from msgspec import Struct

from gateway._control.estimation.trace import Trace, width

_LAGS_S = (0, 0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 9, 10, 12, 14, 16, 18, 21, 24, 28, 32, 37, 43, 50)
# Each lag comes with a sharp response, and with one that a ramp or an averaging meter has smeared.
_CANDIDATES = sorted(
    {
        (lag_s, spread_s)
        for lag_s in _LAGS_S
        for spread_s in (max(0.5, lag_s / 5), max(min(2 * lag_s, max(3, 0.8 * lag_s)), 0.5))
    }
)
LONGEST_LAG_S = max(lag_s + spread_s / 2 for lag_s, spread_s in _CANDIDATES)
CLEAR_EVIDENCE = 3.0  # A little under that of one clean move.
_REWIRED_EVIDENCE = 8.0  # One clean move of the wrong sign adds about 5.
_PRIOR_PER_S = 0.04  # A load that cycles makes a lag and that lag plus a cycle look alike. The shorter wins.
_MODEL_ERROR = 0.15  # The share of a move by which gain and shape may differ from any candidate's.
_LEAST_NOISE_SHARE = 0.003  # Of rated power.
_FORGETTING = 0.08  # For each large move, so that a changed plant is learned within a few.
_LEAST_GAP_S = 0.45  # Faster samples would cut a smooth response into pieces smaller than the noise.


class Lag(Struct, frozen=True):
    half_s: float  # Until half of a move shows.
    whole_s: float  # Until all of it does, by the slowest candidate that is still plausible.


class LagEstimator:
    def __init__(self, rated_kw: float) -> None:
        self.lag: Lag | None = None  # The last that was clear.
        self.is_clear = False  # Whether the present evidence bears it out.
        self.evidence = self.reversed_evidence = 0.0  # Of the best candidate of each sign.
        self._least_noise_kw = _LEAST_NOISE_SHARE * rated_kw
        self._misses_kw: deque[float] = deque(maxlen=9)
        self._sample_s, self._sample_kw, self._setpoint_kw = -inf, 0.0, 0.0
        self._predicted_kw: list[float] | None = None
        self.forget()

    def forget(self) -> None:
        self.lag, self.is_clear, self.evidence, self.reversed_evidence = None, False, 0.0, 0.0
        self._evidence, self._reversed = [0.0] * len(_CANDIDATES), [0.0] * len(_CANDIDATES)
        self._best, self.recent_reversal = 0, 0.0

    def skip(self) -> None:
        """The next sample does not follow on from the last."""
        self._sample_s = -inf

    def learn(self, time_s: float, measured_kw: float, setpoints: Trace) -> float:
        """Take a sample that rises with the battery's power. Returns the evidence that it adds."""
        if time_s - self._sample_s < _LEAST_GAP_S:
            return 0.0
        before_s, change_kw, before = self._sample_s, measured_kw - self._sample_kw, self._predicted_kw
        ordered_kw = abs(setpoints.last_kw - self._setpoint_kw)
        self._sample_s, self._sample_kw, self._setpoint_kw = time_s, measured_kw, setpoints.last_kw
        self._predicted_kw = None
        if before_s == -inf:
            return 0.0
        noise_kw = self._least_noise_kw + (sorted(self._misses_kw) or [0.0])[len(self._misses_kw) // 2]
        if width(setpoints.range_since(before_s - LONGEST_LAG_S)) < 2 * noise_kw:
            self._misses_kw.append(abs(change_kw))
            return 0.0
        self._predicted_kw = _predicted_kw(setpoints, time_s)
        pairs = zip(self._predicted_kw, before or _predicted_kw(setpoints, before_s), strict=True)
        moves_kw = [now - then for now, then in pairs]
        self._misses_kw.append(min(abs(change_kw), abs(change_kw - moves_kw[self._best])))

        scale_kw = noise_kw + _MODEL_ERROR * max(map(abs, moves_kw))
        change, moves = change_kw / scale_kw, [kw / scale_kw for kw in moves_kw]
        kept = 1 - _FORGETTING * min(max(ordered_kw / noise_kw - 2, 0) / 8, 1)
        null, added = log1p(change**2), log1p(change**2) - log1p((change - moves[self._best]) ** 2)
        if self.lag:
            turned = null - log1p((change + moves[self._best]) ** 2)
            self.recent_reversal = max(self.recent_reversal + turned - added, 0.0)
        if self.recent_reversal >= _REWIRED_EVIDENCE:
            best = self._best
            self.forget()
            self._reversed[best] = CLEAR_EVIDENCE
        self._evidence = [
            kept * sum_ + null - log1p((change - move) ** 2)
            for sum_, move in zip(self._evidence, moves, strict=True)
        ]
        self._reversed = [
            kept * sum_ + null - log1p((change + move) ** 2)
            for sum_, move in zip(self._reversed, moves, strict=True)
        ]
        self._conclude()
        return added

    def _conclude(self) -> None:
        weighed = [
            sum_ - _PRIOR_PER_S * lag_s for sum_, (lag_s, _) in zip(self._evidence, _CANDIDATES, strict=True)
        ]
        top = max(weighed)
        self._best = weighed.index(top)
        self.evidence, self.reversed_evidence = self._evidence[self._best], max(self._reversed)
        self.is_clear = top >= CLEAR_EVIDENCE
        if self.is_clear:
            plausible = (
                c for c, sum_ in zip(_CANDIDATES, weighed, strict=True) if sum_ > top - CLEAR_EVIDENCE
            )
            half_s, spread_s = _CANDIDATES[self._best]
            whole_s = max(lag_s + spread_s / 2 for lag_s, spread_s in plausible)
            # Far beyond the best candidate lie only its echoes, a cycle later.
            self.lag = Lag(half_s, min(whole_s, 2 * half_s + spread_s + 10))


def _predicted_kw(setpoints: Trace, time_s: float) -> list[float]:
    """b(t) of each candidate. The shortest is the setpoint that stood just before the sample."""
    return [
        setpoints.mean(time_s - lag_s - spread_s / 2, time_s - lag_s + spread_s / 2)
        if lag_s
        else setpoints.at(time_s - 1e-6)
        for lag_s, spread_s in _CANDIDATES
    ]
