"""A long backlog drains from the real daemon to the real collector, while the daemon controls."""

import time
from contextlib import closing
from pathlib import Path

from benchmarks._uplink import rig
from benchmarks._uplink.meter import meter_on
from gateway._core.time import DAY_S
from gateway._site.load import load_site
from gateway._store.database import DATABASE_NAME, open_to_read, open_to_write, transaction
from gateway._store.entries import Profile
from gateway._store.reader import read_contacts
from gateway._store.writer import Writer

_PERIOD_S = 0.2
_LIMIT_S = 300


def fill(site_path: Path, start_s: float, rows: int) -> None:
    """Write steps into the gateway's database beside the site file."""
    site = load_site(site_path)
    writer = Writer(site.name, Profile.of(site, shadow=False))
    with closing(open_to_write(site_path.with_name(DATABASE_NAME), "gateway")) as connection:
        writer.name_site(connection)
        for number, step in enumerate(rig.noisy_steps(start_s, rows), 1):
            writer.add(step)
            if number % 20_000 == 0 or number == rows:
                with transaction(connection):
                    writer.write(connection)
                writer.clear()


def measure_drain(folder: Path, days: float) -> dict[str, bool]:
    rows, host = int(days * DAY_S), folder / "host.db"
    with rig.mosquitto(folder) as plant, rig.mosquitto(folder) as uplink, meter_on(plant) as meter:
        site_path = rig.write_site(folder, plant, uplink)
        fill(site_path, time.time() - rows, rows)
        with rig.process(rig.GRIDKEEL, "run", site_path, "--state", folder) as daemon:
            rig.wait_for(lambda: meter.sample(_PERIOD_S))
            quiet = [meter.sample(_PERIOD_S) for _ in range(100)]
            busy, started_s, before_s = [], time.monotonic(), rig.cpu_s(daemon)
            quiet_mb = rig.peak_mb(daemon)
            collect = ("collect", "--broker", f"mqtt://127.0.0.1:{uplink}", "--db", host)
            with rig.process(rig.GRIDKEEL, *collect) as collector:
                while (left := _backlog(host, rows)) > 50 and time.monotonic() - started_s < 4 * _LIMIT_S:
                    busy += [meter.sample(_PERIOD_S) for _ in range(5)]
                    if left >= 0.75 * rows:
                        early = rig.peak_mb(daemon), rig.peak_mb(collector)
                took_s = time.monotonic() - started_s
                late = rig.peak_mb(daemon), rig.peak_mb(collector)
                used_s = rig.cpu_s(daemon) - before_s, rig.cpu_s(collector)
    with closing(open_to_read(host)) as connection:
        stored = connection.execute("SELECT count(*) FROM steps WHERE seq <= ?", (rows,)).fetchone()[0]
    print(
        f"drain: {stored} of {rows} rows in {took_s:.0f} s; "
        f"CPU {used_s[0]:.0f} s daemon, {used_s[1]:.0f} s collector"
    )
    print(
        f"  daemon's peak memory: {quiet_mb:.1f} MB before, "
        f"{early[0]:.1f} a quarter in, {late[0]:.1f} at the end"
    )
    print(f"  collector's: {early[1]:.1f} MB a quarter in, {late[1]:.1f} at the end")
    print(
        f"  bytes a step: {_size(folder / DATABASE_NAME) / rows:.0f} on the gateway, "
        f"{_size(host) / rows:.0f} on the host"
    )
    _print_delays("before", quiet)
    return {
        "the backlog drains in 5 minutes": stored == rows and took_s <= _LIMIT_S,
        "memory is flat": late[0] - early[0] < 2 and late[1] - early[1] < 10,
        "control is undisturbed": _print_delays("while draining", busy) < 0.1 and None not in busy,
    }


def _backlog(host: Path, rows: int) -> int:
    contacts = read_contacts(host) if Path(f"{host}-wal").exists() and _size(host) > 1e6 else []
    return contacts[0].status.backlog_rows if contacts else rows


def _size(path: Path) -> int:
    return sum(file.stat().st_size for file in path.parent.glob(f"{path.name}*"))


def _print_delays(when: str, delays_s: list[float | None]) -> float:
    answered = [delay_s for delay_s in delays_s if delay_s is not None]
    median_s, high_s, longest_s = (rig.percentile(answered, share) for share in (0.5, 0.99, 1.0))
    print(
        f"  sample to setpoint {when}: median {median_s * 1e3:.1f} ms, 99 % {high_s * 1e3:.1f} ms, "
        f"longest {longest_s * 1e3:.1f} ms, {len(delays_s) - len(answered)} of {len(delays_s)} unanswered"
    )
    return high_s
