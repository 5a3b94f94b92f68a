"""What a day at 1 Hz writes, as the kernel counts it: whole pages, as they are sent to the disk."""

import os
import random
import time
from itertools import islice
from pathlib import Path

from msgspec.structs import replace

from benchmarks._uplink import rig
from benchmarks._uplink.drain import fill
from benchmarks._uplink.meter import meter_on
from gateway._control.corridor import Corridor, Plan, PlanStep
from gateway._core.clock import Clock
from gateway._core.time import DAY_S, HOUR_S
from gateway._site.load import load_site
from gateway._store.entries import Issue
from gateway._store.recorder import Recorder

_LIMIT_MB = 250
_LIVE_S = 300


class _HandClock(Clock):
    time_s = 1_767_225_600.0

    def now_s(self) -> float:
        return self.time_s

    monotonic_s = now_s


def measure_day(folder: Path) -> dict[str, bool]:
    (folder / "live").mkdir()
    store_mb, daemon_mb = _store_day_mb(folder), _daemon_day_mb(folder / "live")
    print(
        f"day: the store writes {store_mb:.0f} MB in a whole day, with hourly plans and weather, and pruning"
    )
    print(f"  the real daemon, from {_LIVE_S} s at 1 Hz with its uplink: {daemon_mb:.0f} MB a day")
    return {f"a day writes at most {_LIMIT_MB} MB": 0 < store_mb <= _LIMIT_MB and 0 < daemon_mb <= _LIMIT_MB}


def _store_day_mb(folder: Path) -> float:
    """The commits of a day, one after the other, while the day before expires."""
    site_path, clock = rig.write_site(folder, 1, 1), _HandClock()
    fill(site_path, clock.time_s - DAY_S, DAY_S)
    site = load_site(site_path)
    per_commit = int(site.store.commit_s)
    site = replace(site, store=replace(site.store, keep_days=1))
    recorder = Recorder(site, folder, clock, lambda: True)
    recorder.start()
    before = rig.proc_number(os.getpid(), "io", "write_bytes")
    steps = rig.noisy_steps(clock.time_s, DAY_S)
    for second in range(0, DAY_S, per_commit):
        if second % HOUR_S == 0:
            _add_plan_and_weather(recorder, int(clock.time_s))
        for step in islice(steps, per_commit):
            recorder.add_step(step)
        clock.time_s += per_commit
        recorder.remember("control", [random.random() for _ in range(20)])
        recorder.flush()
        recorder.mark_delivered(recorder.watermarks.origin, recorder.watermarks.committed)
    recorder.stop()
    return (rig.proc_number(os.getpid(), "io", "write_bytes") - before) / 1e6


def _add_plan_and_weather(recorder: Recorder, now_s: int) -> None:
    noise = random.random
    steps = tuple(
        PlanStep(
            corridor=Corridor(floor_kwh=noise(), ceiling_kwh=noise(), import_limit_kw=noise()),
            mean_kw=noise(),
            p10_kw=noise(),
            p90_kw=noise(),
            battery_kw=noise(),
            energy_kwh=noise(),
        )
        for _ in range(288)
    )
    recorder.add_plan(Plan(made_s=now_s, start_s=now_s, basis="model", steps=steps))
    time_s = [now_s + hour * HOUR_S for hour in range(96)]
    columns = {
        f"wind_{height}m_mps": [round(20 * noise(), 2) for _ in time_s] for height in range(10, 90, 10)
    }
    recorder.add_weather(Issue(issued_s=now_s, time_s=time_s, duration_s=[HOUR_S] * 96, columns=columns))


def _daemon_day_mb(folder: Path) -> float:
    with rig.mosquitto(folder) as plant, rig.mosquitto(folder) as uplink, meter_on(plant) as meter:
        collect = ("collect", "--broker", f"mqtt://127.0.0.1:{uplink}", "--db", folder / "host.db")
        run = ("run", rig.write_site(folder, plant, uplink), "--state", folder)
        with rig.process(rig.GRIDKEEL, *collect), rig.process(rig.GRIDKEEL, *run) as daemon:
            rig.wait_for(lambda: meter.sample(1.0))
            before, started_s = rig.proc_number(daemon, "io", "write_bytes"), time.monotonic()
            while (took_s := time.monotonic() - started_s) < _LIVE_S:
                meter.sample(1.0)
            return (rig.proc_number(daemon, "io", "write_bytes") - before) / 1e6 * DAY_S / took_s
