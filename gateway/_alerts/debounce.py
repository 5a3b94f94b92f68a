"""Which changes among the standing alarms are worth telling. Times are monotonic seconds."""

from collections.abc import Iterable

from msgspec import Struct
from msgspec.structs import replace

from gateway._alerts.alert import Alert
from gateway._core.time import DAY_S, HOUR_S

_SETTLE_S = 5.0  # A link that reconnects by itself wakes nobody.
# An alarm is cleared once it has stayed away for 10 s, and six times as long after each return: 1 min,
# 6 min, 36 min, 3.6 h, then 6 h. However it flaps, it is then raised nine times in the first day at most.
_FIRST_HOLD_S, _HOLD_FACTOR, _LONGEST_HOLD_S = 10.0, 6, 6 * HOUR_S
_REDETECT_S = 120.0  # After a restart, a fault that still stands takes up to this long to be found again.


class ToldAlarm(Struct, kw_only=True):
    """What outlasts a restart."""

    alert: Alert  # The last one sent.
    hold_s: float = _FIRST_HOLD_S


class Debouncer:
    def __init__(self, told: Iterable[ToldAlarm], at_s: float) -> None:
        self._told = {_key(each.alert): each for each in told}
        self._seen_s = dict.fromkeys(self._told, at_s)
        self._first_seen_s: dict[tuple[str, str], float] = {}  # Of those that have yet to settle.
        self._not_found_again = set(self._told)

    @property
    def told(self) -> list[ToldAlarm]:
        return list(self._told.values())

    def update(self, standing: Iterable[Alert], at_s: float, time: str) -> list[Alert]:
        """Take all that is wrong now, and give what is to be sent. `time` is the present, for the alerts."""
        raised = [alert for alert in standing if self._raise(alert, at_s)]
        cleared = []
        for key, seen_s in list(self._seen_s.items()):
            away_s, told = at_s - seen_s, self._told.get(key)
            if away_s >= _FIRST_HOLD_S:
                self._first_seen_s.pop(key, None)
            if told and told.alert.state == "raised":
                if away_s >= max(told.hold_s, _REDETECT_S if key in self._not_found_again else 0.0):
                    told.alert = replace(told.alert, state="cleared", time=time, remedy="")
                    cleared.append(told.alert)
            elif away_s >= (DAY_S if told else _FIRST_HOLD_S):  # A quiet day forgives the flapping.
                del self._seen_s[key]
                self._told.pop(key, None)
        return raised + cleared

    def _raise(self, alert: Alert, at_s: float) -> bool:
        key = _key(alert)
        self._seen_s[key] = at_s
        self._not_found_again.discard(key)
        told = self._told.get(key)
        if told and told.alert.state == "raised":
            return False
        if at_s - self._first_seen_s.setdefault(key, at_s) < _SETTLE_S:
            return False
        del self._first_seen_s[key]
        hold_s = min(told.hold_s * _HOLD_FACTOR, _LONGEST_HOLD_S) if told else _FIRST_HOLD_S
        self._told[key] = ToldAlarm(alert=alert, hold_s=hold_s)
        return True


def _key(alert: Alert) -> tuple[str, str]:
    return alert.site, alert.code
