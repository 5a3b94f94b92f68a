"""Months of the real daemon in accelerated time, while links, sensors, the clock and the disk fail at random.

The gateway and the collector are processes of their own, with Mosquitto between them. The meter speaks MQTT
every 180 site seconds, the battery Modbus TCP. Time runs up to 10,800 times too fast, and waits for the
gateway's answer to each sample, so a busy machine makes the run longer and not different.
"""

import shutil
import signal
import sqlite3
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from pathlib import Path

import click

from benchmarks._uplink.rig import cpu_s, peak_mb
from benchmarks.soak_checks import Verdict, flatness
from benchmarks.soak_clock import SPEED
from benchmarks.soak_faults import RESTARTS, Spell, draw_spells
from benchmarks.soak_machines import StallError, Usage, enter_own_mounts
from benchmarks.soak_rig import Rig
from benchmarks.soak_site import MOST_DAYS, SAMPLE_S
from gateway._core.time import DAY_S, HOUR_S
from gateway._store.database import open_to_read
from gateway._ui.status import Status

_GROWTH_MB = 1.5
_COLLECTOR_GROWTH_MB = 16.4 + _GROWTH_MB  # SQLite's page cache fills as the host's database grows.
_HOUR, _DAY = HOUR_S // SAMPLE_S, DAY_S // SAMPLE_S  # In samples.
_PAGES = ("/", "/api/status", "/metrics", "/part/now", "/part/charts")


def _live_through(rig: Rig, spells: list[Spell], samples: int) -> list[Verdict]:
    last_restart = max(spell.samples.stop for spell in spells if spell.disturbance in RESTARTS)
    gateway: list[Usage] = []
    collector: list[Usage] = []
    began_s = time.monotonic()
    for sample in range(samples):
        due_s = time.monotonic() + SAMPLE_S / SPEED
        rig.suffer([spell for spell in spells if sample in spell.samples])
        status = rig.sample()
        if sample % _HOUR == 0:
            rig.rows.note()
        if status and sample % (4 * _HOUR) == 0:
            _visit_page(rig)
        if sample > last_restart + _HOUR and sample % 5 == 0:
            gateway.append(rig.gateway.usage())
            collector.append(rig.collector.usage())
        if sample % (5 * _DAY) == 5 * _DAY - 1:
            print(f"day {(sample + 1) // _DAY} after {time.monotonic() - began_s:.0f} s", file=sys.stderr)
        time.sleep(max(due_s - time.monotonic(), 0))
    assert rig.gateway.pid
    print(
        f"It took {time.monotonic() - began_s:.0f} s. The last gateway process lived for "
        f"{(samples - last_restart) / _DAY:.1f} days, used {cpu_s(rig.gateway.pid):.0f} s of processor time "
        f"and peaked at {peak_mb(rig.gateway.pid):.1f} MB."
    )
    return flatness("gateway", gateway, _GROWTH_MB) + flatness("collector", collector, _COLLECTOR_GROWTH_MB)


def _visit_page(rig: Rig) -> None:
    for path in _PAGES:
        with closing(HTTPConnection("127.0.0.1", rig.web_port, timeout=60)) as connection:
            try:
                connection.request("GET", path)
                reply = connection.getresponse()
                reply.read()
            except ConnectionRefusedError:  # Just after a start. An alarm at the end would tell of worse.
                return
        if reply.status != 200:
            raise StallError(f"the page answered {path} with {reply.status}")


def _wind_down(rig: Rig) -> None:
    """With all faults over, the gateway must come back to full health by itself."""

    def is_well(status: Status) -> bool:
        return _is_delivered(status) and status.degradation == "fresh_plan" and not status.alarms

    rig.wait_status("a fresh plan, no alarm and no backlog at the end", is_well)
    rig.end_gateway(False, set())
    rig.start_gateway()  # What it committed while stopping may go up only now.
    rig.wait_status("the last rows to be delivered", _is_delivered)


def _is_delivered(status: Status) -> bool:
    return bool(status.uplink and status.uplink.last_delivery and status.uplink.backlog_rows == 0)


def _told(folder: Path) -> Verdict:
    with closing(open_to_read(folder / "host.db")) as host:
        plans = dict(host.execute("SELECT basis, count(*) FROM plans GROUP BY 1"))
        events = dict(host.execute("SELECT name, count(*) FROM events GROUP BY 1"))
    print(f"Plans: {_listed(plans)}.\nEvents: {_listed(events)}.")
    crashes = sum(
        (folder / f"{name}.log").read_text().count("Traceback") for name in ("gateway", "collector")
    )
    crashes += events.get("fault", 0) + events.get("store_corrupt", 0)
    return Verdict("errors", not crashes, f"{crashes} exceptions, failed steps or damaged databases")


def _listed(counts: dict[str, int]) -> str:
    return ", ".join(f"{name} {count}" for name, count in counts.items())


def run_soak(folder: Path, days: int, seed: int) -> list[Verdict]:
    spells = draw_spells(days, seed)
    with ExitStack() as exits:
        rig = Rig(folder, days, exits)
        disk = "a full tmpfs" if rig.disk.is_tmpfs else "a file size limit"
        print(f"{days} days with seed {seed}, a sample every {SAMPLE_S} s, and {disk} as the full disk.")
        print(f"Faults: {_listed(dict(Counter(spell.disturbance.value for spell in spells)))}.", flush=True)
        try:
            rig.commission()
            verdicts = _live_through(rig, spells, days * _DAY)
            _wind_down(rig)
            verdicts += [rig.rows.verdict(rig.answered, rig.most_unsaved), _told(folder)]
        except (StallError, sqlite3.Error) as error:
            faults = ", ".join(sorted(rig.disturbances)) or "no fault"
            where = f"day {rig.clock.monotonic_s() / DAY_S:.2f} ({faults})"
            verdicts = [Verdict("progress", False, f"{error}, on {where}")]
        print(f"The battery gave {rig.plant.discharged_kwh / rig.site.battery.capacity_kwh:.0f} full cycles.")
        return rig.limits.verdicts() + verdicts


@click.command(help=__doc__)
@click.option("--days", type=click.IntRange(1, MOST_DAYS), default=90, show_default=True)
@click.option("--seed", type=int, default=1, show_default=True, help="Chooses the faults and their times.")
def main(days: int, seed: int) -> None:
    enter_own_mounts()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that no process is left behind.
    folder = Path(tempfile.mkdtemp(prefix="gridkeel-soak-"))
    verdicts = run_soak(folder, days, seed)
    for verdict in verdicts:
        print(f"{'ok  ' if verdict.passed else 'MISS'} {verdict.name}: {verdict.figures}")
    if not all(verdict.passed for verdict in verdicts):
        sys.exit(f"The logs and databases are in {folder}.")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
