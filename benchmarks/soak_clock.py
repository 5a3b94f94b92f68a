"""The soak's clock, and the gateway and the collector as processes that run on it.

Time moves only when the soak moves it. On a clock that merely ran 10,000 times too fast, a tenth of a second
without the processor would be a quarter-hour without control, and no limit could be checked.
"""

import logging
import mmap
import signal
import sys
from pathlib import Path

from gateway._core.clock import Clock

START_S = 1_412_121_600  # 2014-10-01. Ninety days from here hold the end of summer time.
SPEED = 10_800.0  # At most.


class SteppedClock(Clock):
    """In a shared file: the seconds since the start, the gateway's error, and when its timer last ran."""

    speed = SPEED

    def __init__(self, path: Path, *, is_gateways: bool = False) -> None:
        self.path, self._is_gateways = path, is_gateways
        if not path.exists():
            path.write_bytes(bytes(24))
        with path.open("r+b") as file:
            self._cells = memoryview(mmap.mmap(file.fileno(), 0)).cast("d")

    def now_s(self) -> float:
        return START_S + self._cells[0] + self._is_gateways * self._cells[1]

    def monotonic_s(self) -> float:
        return self._cells[0]

    def advance(self, by_s: float) -> None:
        self._cells[0] += by_s

    def mislead_gateway(self, by_s: float) -> None:
        self._cells[1] = by_s

    def note_timer(self, at_s: float) -> None:
        self._cells[2] = at_s

    def timer_has_run(self) -> bool:
        return self._cells[2] == self._cells[0]


def _run_gateway(clock_path: str, site_path: str, state_dir: str) -> None:
    from gateway._daemon.control.loop import ControlLoop
    from gateway._daemon.daemon import run_until_signalled

    clock, tick = SteppedClock(Path(clock_path), is_gateways=True), ControlLoop.tick

    def noted_tick(loop: ControlLoop) -> None:
        at_s = clock.monotonic_s()
        tick(loop)
        clock.note_timer(at_s)

    # A tick that changes nothing cannot be seen from outside, and the soak must wait for it all the same.
    ControlLoop.tick = noted_tick  # type: ignore[method-assign, assignment]
    run_until_signalled(Path(site_path), Path(state_dir), clock)


def _run_collector(clock_path: str, broker_url: str, database: str) -> None:
    from training._fleet.collect.service import Collector

    Collector(broker_url, Path(database), clock=SteppedClock(Path(clock_path))).start()
    signal.pause()


if __name__ == "__main__":
    logging.basicConfig(format="%(message)s", level=logging.INFO)
    {"gateway": _run_gateway, "collector": _run_collector}[sys.argv[1]](*sys.argv[2:])
