"""Notice that a device has left remote mode, and limit how often control is taken again."""

import logging
import math
from collections import Counter, deque
from collections.abc import Callable

from firmware_bridge._errors import LinkError, NoValueError, RefusedError
from firmware_bridge._sequences import Control, Step
from firmware_bridge._settings import Point

Read = Callable[[Point], float]
_READ_BACK_EVERY_S = 10.0
_SETTLING_S = 30.0  # An inverter that was just taken may need this long to wake, and is not suspected.
# More would be a fight with the owner or another controller, and a mode register may be kept in flash.
_MOST_RETAKES, _WITHIN_S = 3, 3600.0
_log = logging.getLogger(__name__)


class RemoteModeWatch:
    """Reads back the mode switches: the registers that `take` sets and `release` sets back."""

    def __init__(self, control: Control, name: str) -> None:
        self.problem: str | None = None
        self._name = name
        released = {step.place for step in control.release}
        self._switches = [
            s for s in control.take if s.place in released and s.constant is not None and not s.optional
        ]
        self._seen_set: set[Step] = set()
        self._misses = Counter[Step]()
        self._retakes_s = deque([-math.inf] * _MOST_RETAKES, _MOST_RETAKES)
        self._taken_s = self._read_s = -math.inf

    def note_taken(self, now_s: float) -> None:
        # The first reading comes with the next step, to learn which switches can be read back.
        self._taken_s, self._read_s, self.problem = now_s, now_s - _READ_BACK_EVERY_S + 1, None

    def calls_for_retake(self, now_s: float, read: Read | None, *, suspected: bool) -> bool:
        """`suspected` says that the device does not follow its setpoint."""
        has_left = False
        if read and now_s - self._read_s >= _READ_BACK_EVERY_S:
            self._read_s, self.problem = now_s, None
            has_left = any(self._is_unset(switch, read) for switch in self._switches)
        if not (has_left or (suspected and now_s - self._taken_s >= _SETTLING_S)):
            return False
        if now_s - self._retakes_s[0] < _WITHIN_S:
            if has_left:
                self.problem = (
                    f"the device has left remote mode again, after {_MOST_RETAKES} retakes in an hour. "
                    "Switch off any other controller, schedule or app that sets its mode"
                )
            return False
        self._retakes_s.append(now_s)
        cause = "has left remote mode" if has_left else "does not follow"
        _log.warning("%s: the device %s, so control is taken again.", self._name, cause)
        return True

    def _is_unset(self, switch: Step, read: Read) -> bool:
        # One that has never shown our value gets one more write, and is then taken to be write-only.
        if self._misses[switch] >= 2 and switch not in self._seen_set:
            return False
        try:
            if switch.is_held_by(read(switch)):
                self._seen_set.add(switch)
                return False
        except (RefusedError, NoValueError, LinkError):
            self._misses[switch] += 1
            return False
        self._misses[switch] += 1
        return switch in self._seen_set or self._misses[switch] < 2
