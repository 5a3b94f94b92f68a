"""For a setpoint that acts on an inverter's AC side, with PV or loads between it and the battery."""

import math
from collections import deque

# Readings of the two sides are not taken at one instant, so each move of the battery shows as bypass for a
# second or two, and is fed back. Smoothed over longer than that, the loop is stable.
_SMOOTHING_S = 3.0
_EVERY_S, _RETRY_S = 0.5, 10.0  # A reading holds up a setpoint, and one that fails may do so for a timeout.
# Such a setpoint caps the PV as soon as the battery cannot take the rest, and the capped reading would then
# lower the setpoint. So a full battery is made to give a little, which keeps room for the PV to rise.
_FULL_SOC, _MAKING_ROOM_KW = 0.99, 0.1

_FOLLOWS_WITHIN_S = 4.0  # From a write to its full effect in the battery's reading.
_NOISE_KW = 0.03
_TRIAL_AT_REST_KW = 0.3  # A battery at rest may be asleep, and would overshoot by this much on waking.
_TRIAL_PAUSE_S = 30.0


class Bypass:
    """AC setpoint = battery setpoint + bypass, where bypass is generation less load inside the inverter.

    Its readings are smoothed as b += (reading - b) * (1 - exp(-dt / smoothing)). The last value holds.
    """

    def __init__(self) -> None:
        self.soc: float | None = None
        self.learner = BypassLearner()
        self.read_kw = 0.0
        self._read_s = self._due_s = -math.inf

    def is_due(self, now_s: float) -> bool:
        return now_s >= self._due_s

    def note_unread(self, at_s: float) -> None:
        self._due_s = at_s + _RETRY_S

    def take(self, reading_kw: float, at_s: float) -> None:
        self.read_kw += (reading_kw - self.read_kw) * (1 - math.exp((self._read_s - at_s) / _SMOOTHING_S))
        self._read_s, self._due_s = at_s, at_s + _EVERY_S

    def ac_setpoint_kw(self, battery_kw: float) -> float:
        bypass_kw = self.read_kw + self.learner.kw
        if bypass_kw > _MAKING_ROOM_KW and (self.soc or 0) >= _FULL_SOC:
            battery_kw = max(battery_kw, _MAKING_ROOM_KW)
        return battery_kw + bypass_kw


class BypassLearner:
    """The bypass that no reading shows, from battery power + bypass = one of the latest AC setpoints.

    A battery that does more than it was told proves a bypass. One that does less may as well be at a limit
    of its own, so that correction is a trial, and is undone unless the battery answers it.
    """

    def __init__(self) -> None:
        self.kw = 0.0
        self._sent: deque[tuple[float, float]] = deque()  # When, and the AC setpoint.
        self._trial: tuple[float, float] | None = None  # The correction, and the battery's power before it.
        self._next_trial_s = -math.inf
        self._largest_kw = 0.0

    def note_sent(self, ac_kw: float, at_s: float) -> None:
        self._sent.append((at_s, ac_kw))
        self._drop_replaced(at_s)

    def observe(self, battery_kw: float, read_bypass_kw: float, at_s: float) -> None:
        if not self._sent:
            return
        self._drop_replaced(at_s)
        self._judge_trial(battery_kw, at_s)
        sent_kw = [kw for _, kw in self._sent]
        ac_kw = battery_kw + read_bypass_kw + self.kw
        miss_kw = min(max(ac_kw, min(sent_kw)), max(sent_kw)) - ac_kw
        is_at_rest = abs(battery_kw) < _NOISE_KW
        if abs(miss_kw) < _NOISE_KW:
            return
        if miss_kw * battery_kw < 0 and not is_at_rest:
            self.kw, self._trial = self.kw + miss_kw, None
        elif at_s >= self._next_trial_s:
            trial_kw = math.copysign(min(abs(miss_kw), _TRIAL_AT_REST_KW), miss_kw) if is_at_rest else miss_kw
            self.kw, self._trial = self.kw + trial_kw, (trial_kw, battery_kw)
            self._next_trial_s = at_s + _FOLLOWS_WITHIN_S
        # A device that ignores its setpoint would wind it up for ever. PV is seldom over twice the battery.
        self._largest_kw = max(self._largest_kw, 2 * abs(battery_kw), _TRIAL_AT_REST_KW)
        self.kw = min(max(self.kw, -self._largest_kw), self._largest_kw)

    def _judge_trial(self, battery_kw: float, at_s: float) -> None:
        if self._trial and at_s >= self._next_trial_s:
            (trial_kw, before_kw), self._trial = self._trial, None
            if (battery_kw - before_kw) / trial_kw < 0.25:
                self.kw -= trial_kw
                self._next_trial_s = at_s + _TRIAL_PAUSE_S

    def _drop_replaced(self, at_s: float) -> None:
        while len(self._sent) > 1 and at_s - self._sent[1][0] > _FOLLOWS_WITHIN_S:
            self._sent.popleft()
