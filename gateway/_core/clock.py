"""The clock that long-running parts are given, so that tests, the demo and the soak can speed it up."""

import time


class Clock:
    """Wall and monotonic time. Timers use `monotonic_s`; wall time may jump."""

    speed = 1.0  # Site seconds for each real second: divide a wait by it.

    def now_s(self) -> float:
        return time.time()

    def monotonic_s(self) -> float:
        return time.monotonic()
