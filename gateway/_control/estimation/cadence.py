"""How often a source sends, and how often its value is really renewed."""

from collections import deque
from math import inf, nan

SLOWEST_PERIOD_S = 16.0  # A source that sends every 15 s needs no setting.
LEAST_STALE_S = 5.0
_UNKNOWN_STALE_S = SLOWEST_PERIOD_S + 2


class Cadence:
    """A SCADA system or a polled register repeats its last value, so sending and renewing can differ."""

    def __init__(self, stated_stale_s: float | None) -> None:
        self.sample_s = self.changed_s = -inf
        self.gap_s = 1.0  # Between the last two samples, and at least 1 s.
        self.stale_after_s = stated_stale_s or _UNKNOWN_STALE_S
        # The longest that a repeated value may be a mere copy. One quick change proves a quick source.
        self.renewal_s = SLOWEST_PERIOD_S
        self.period_s: float | None = None  # Between two real measurements, once that is known.
        self._stated_stale_s = stated_stale_s
        self._value, self._has_changed = nan, False
        self._gaps_s: deque[float] = deque(maxlen=32)
        self._stands_s: deque[float] = deque(maxlen=8)  # How long each of the last values stood.

    def is_fresh(self, at_s: float) -> bool:
        return at_s - self.sample_s <= self.stale_after_s

    def take(self, at_s: float, value: float | None) -> None:
        gap_s, self.sample_s = at_s - self.sample_s, at_s
        if gap_s <= (self._stated_stale_s or _UNKNOWN_STALE_S):
            self.gap_s = max(gap_s, 1.0) if gap_s <= self.stale_after_s else self.gap_s
            self._gaps_s.append(gap_s)
        if value is not None and value != self._value:
            # The first value was not seen from its beginning.
            if self._has_changed:
                self._stands_s.append(at_s - self.changed_s)
                self.renewal_s = min(SLOWEST_PERIOD_S, *self._stands_s)
            self._has_changed = self.changed_s > -inf
            self._value, self.changed_s = value, at_s
        if len(self._gaps_s) >= 2:
            self._judge_gaps(sorted(self._gaps_s))

    def _judge_gaps(self, gaps_s: list[float]) -> None:
        sent_s = gaps_s[len(gaps_s) // 2]
        is_cached = len(self._stands_s) >= 2 and self.renewal_s < SLOWEST_PERIOD_S
        self.period_s = max(sent_s, self.renewal_s) if is_cached else sent_s
        if self._stated_stale_s is None:
            # One sample may go missing. The longest gap is left out, since it may have been an outage.
            self.stale_after_s = max(2 * gaps_s[-2] + 2, LEAST_STALE_S)
