"""The current problem of one part, logged without flooding."""

import logging
import math
import time

from msgspec import Struct

_QUIET_S = 60.0
_log = logging.getLogger(__name__)


class LinkHealth(Struct, frozen=True):
    connected: bool
    problem: str | None
    errors: int


class FaultLog:
    """Logs a problem when it starts or changes, at most once a minute; and its end, if it was logged."""

    def __init__(self, subject: str) -> None:
        self.problem: str | None = None
        self.count = 0
        self._subject = subject
        self._logged: str | None = None
        self._logged_s = -math.inf

    def report(self, problem: str) -> None:
        self.problem = problem
        self.count += 1
        if problem != self._logged and time.monotonic() - self._logged_s >= _QUIET_S:
            self._logged, self._logged_s = problem, time.monotonic()
            _log.warning("%s: %s", self._subject, problem)

    def clear(self) -> None:
        self.problem = None
        if self._logged is not None:
            self._logged = None
            _log.info("%s: working again", self._subject)
