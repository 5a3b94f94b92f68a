"""Standing alarms: each is logged and recorded when it comes and when it goes, not while it lasts."""

import logging
from collections.abc import Callable, Mapping

from gateway._core.clock import Clock
from gateway._core.time import format_time
from gateway._store.entries import Level
from gateway._ui.alarms import alarm_rank, described_alarm
from gateway._ui.status import Alarm

RecordEvent = Callable[[str, str, Level], None]
_QUIET_S = 60.0
_log = logging.getLogger(__name__)


class Alarms:
    def __init__(self, clock: Clock, record_event: RecordEvent) -> None:
        self.standing: tuple[Alarm, ...] = ()
        self._clock, self._record_event = clock, record_event
        self._seen_s: dict[str, float] = {}  # When each alarm that is not yet over was last seen.

    def update(self, messages: Mapping[str, str]) -> None:
        """Take the messages of all that is wrong now, by code.

        One that flaps is logged once, but `since` is always the time of its latest return.
        """
        at_s, now = self._clock.monotonic_s(), format_time(self._clock.now_s())
        since = {alarm.code: alarm.since for alarm in self.standing}
        self.standing = tuple(
            described_alarm(code, messages[code], since.get(code, now))
            for code in sorted(messages, key=alarm_rank)
        )
        for alarm in self.standing:
            if alarm.code not in self._seen_s:
                stop = "" if alarm.message.endswith((".", "?")) else "."
                _log.warning("Alarm %s: %s%s %s", alarm.code, alarm.message, stop, alarm.remedy)
                self._record_event(alarm.code, alarm.message, "alarm")
            self._seen_s[alarm.code] = at_s
        for code, seen_s in list(self._seen_s.items()):
            if at_s - seen_s >= _QUIET_S:
                del self._seen_s[code]
                _log.info("Alarm %s is over.", code)
                self._record_event("alarm_over", f"The alarm {code} is over.", "info")
