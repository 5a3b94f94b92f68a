"""A clock that runs fast and can jump, for the demo, the tests and the soak.

`python -m gateway._daemon.simulated_clock SITE STATE CLOCK_FILE` is `gridkeel run` on such a clock.
The file holds a `ClockSetting` as JSON. Processes on one machine that share it share the time, and
rewriting it makes the clock jump.
"""

import logging
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Self

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from gateway._core.clock import Clock
from gateway._core.durable import write_durably
from gateway._daemon.daemon import run_until_signalled


class ClockSetting(Struct, frozen=True, kw_only=True):
    """At `origin_s` on the machine's monotonic clock, the wall time was `start_s`."""

    start_s: float
    speed: float
    origin_s: float


class SimulatedClock(Clock):
    def __init__(self, setting: ClockSetting) -> None:
        self.setting = setting
        self.speed = setting.speed

    @classmethod
    def starting(cls, start_s: float, speed: float = 1.0) -> Self:
        return cls(ClockSetting(start_s=start_s, speed=speed, origin_s=time.monotonic()))

    def now_s(self) -> float:
        return self.setting.start_s + self.monotonic_s()

    def monotonic_s(self) -> float:
        return (time.monotonic() - self.setting.origin_s) * self.speed

    def jump(self, by_s: float) -> None:
        self.setting = replace(self.setting, start_s=self.setting.start_s + by_s)

    def save(self, path: Path) -> None:
        write_durably(path, msgspec.json.encode(self.setting))

    def follow(self, path: Path) -> None:
        """Keep taking jumps from a file. This never returns."""
        while True:
            time.sleep(0.05)
            with suppress(OSError, msgspec.DecodeError):
                self.setting = replace(self.setting, start_s=_load(path).start_s)


def _load(path: Path) -> ClockSetting:
    return msgspec.json.decode(path.read_bytes(), type=ClockSetting)


def _main(site_path: Path, state_dir: Path, clock_path: Path) -> None:
    logging.basicConfig(format="%(message)s", level=logging.INFO)
    clock = SimulatedClock(_load(clock_path))
    threading.Thread(target=clock.follow, args=(clock_path,), name="clock", daemon=True).start()
    run_until_signalled(site_path, state_dir, clock)


if __name__ == "__main__":
    _main(*map(Path, sys.argv[1:]))
