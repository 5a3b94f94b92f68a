"""Standing alarms: each is logged and recorded when it comes and when it goes, not while it lasts."""

import logging
from collections.abc import Callable, Mapping

from gateway._core.clock import Clock
from gateway._core.time import format_time
from gateway._store.entries import Level
from gateway._ui.status import Alarm

RecordEvent = Callable[[str, str, Level], None]
_QUIET_S = 60.0
_log = logging.getLogger(__name__)


class Alarms:
    def __init__(self, clock: Clock, record_event: RecordEvent) -> None:
        self.standing: tuple[Alarm, ...] = ()
        self._clock, self._record_event = clock, record_event
        self._raised: dict[str, tuple[str, float]] = {}  # Since when, and when it was last seen.

    def update(self, messages: Mapping[str, str]) -> None:
        """Take the messages of all that is wrong now, by code. One that flaps is raised once."""
        at_s = self._clock.monotonic_s()
        for code, message in messages.items():
            if code not in self._raised:
                _log.warning("Alarm %s: %s", code, message)
                self._record_event(code, message, "alarm")
                self._raised[code] = format_time(self._clock.now_s()), at_s
            self._raised[code] = self._raised[code][0], at_s
        for code, (_, seen_s) in list(self._raised.items()):
            if at_s - seen_s >= _QUIET_S:
                del self._raised[code]
                _log.info("Alarm %s is over.", code)
                self._record_event("alarm_over", f"The alarm {code} is over.", "info")
        self.standing = tuple(
            Alarm(code=code, message=message, since=self._raised[code][0])
            for code, message in messages.items()
        )
