"""Standing alarms: each is logged and recorded when it comes and when it goes, not while it lasts."""

import logging
from collections.abc import Callable, Mapping

from gateway._core.clock import Clock
from gateway._core.time import format_time
from gateway._store.entries import Level
from gateway._ui.status import Alarm

Tell = Callable[[str, str, Level], None]
_QUIET_S = 60.0
_log = logging.getLogger(__name__)


class Alarms:
    def __init__(self, clock: Clock, tell: Tell) -> None:
        self.standing: tuple[Alarm, ...] = ()
        self._clock, self._tell = clock, tell
        self._told: dict[str, tuple[str, float]] = {}  # Since when, and when it was last seen.

    def update(self, messages: Mapping[str, str]) -> None:
        """Take the messages of all that is wrong now, by code. One that flaps is told of once."""
        at_s = self._clock.monotonic_s()
        for code, message in messages.items():
            if code not in self._told:
                _log.warning("Alarm %s: %s", code, message)
                self._tell(code, message, "alarm")
                self._told[code] = format_time(self._clock.now_s()), at_s
            self._told[code] = self._told[code][0], at_s
        for code, (_, seen_s) in list(self._told.items()):
            if at_s - seen_s >= _QUIET_S:
                del self._told[code]
                _log.info("Alarm %s is over.", code)
                self._tell("alarm_over", f"The alarm {code} is over.", "info")
        self.standing = tuple(
            Alarm(code=code, message=message, since=self._told[code][0]) for code, message in messages.items()
        )
