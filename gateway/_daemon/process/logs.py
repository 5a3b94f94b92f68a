"""The daemon's log: it never floods, and a reader that has stopped reading never holds up control."""

import logging
import queue
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_BURST = 5
_REFILL_S = 120.0
_MOST_SOURCES = 500


class Throttle(logging.Filter):
    """Lets a burst of one message through, then one every two minutes, with the count of those left out."""

    def __init__(self, monotonic_s: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._monotonic_s = monotonic_s
        self._buckets: dict[tuple[str, int, str], tuple[float, float, int]] = {}  # Tokens, when, left out.

    def filter(self, record: logging.LogRecord) -> bool:
        # Messages that differ only in their numbers are the same message.
        words = "".join(letter for letter in record.getMessage()[:60] if letter.isalpha())
        key, now_s = (record.name, record.lineno, words[:30]), self._monotonic_s()
        tokens, then_s, left_out = self._buckets.pop(key, (_BURST, now_s, 0))
        tokens = min(tokens + (now_s - then_s) / _REFILL_S, _BURST)
        passes = tokens >= 1
        self._buckets[key] = (tokens - 1, now_s, 0) if passes else (tokens, now_s, left_out + 1)
        if len(self._buckets) > _MOST_SOURCES:
            del self._buckets[next(iter(self._buckets))]
        if passes and left_out:
            record.msg, record.args = f"{record.getMessage()} ({left_out} like it were left out)", None
        return passes


class _Background(logging.Handler):
    def __init__(self, targets: list[logging.Handler]) -> None:
        super().__init__()
        self._targets = targets
        self._records: queue.Queue[logging.LogRecord | None] = queue.Queue(200)
        self._throttle = Throttle()
        self._thread = threading.Thread(target=self._write, name="log", daemon=True)
        self._thread.start()

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(queue.Full):
            if self._throttle.filter(record):
                self._records.put_nowait(record)

    def drain(self) -> None:
        with suppress(queue.Full):
            self._records.put(None, timeout=1)
        self._thread.join(1)

    def _write(self) -> None:
        while record := self._records.get():
            for target in self._targets:
                target.handle(record)


@contextmanager
def daemon_logging() -> Iterator[None]:
    """Put the throttle and a writing thread in front of the present handlers."""
    root = logging.getLogger()
    targets = root.handlers
    background = _Background(targets)
    root.handlers = [background]
    try:
        yield
    finally:
        background.drain()
        root.handlers = targets
