"""gridkeel collect"""

import logging
import os
import signal
import threading
from contextlib import ExitStack
from pathlib import Path

import click

from gateway._core.clock import Clock
from gateway._core.errors import InputError

log = logging.getLogger(__name__)


@click.command()
@click.option(
    "--broker", required=True, metavar="URL", help="mqtt://HOST:1883, or mqtts://HOST:8883?ca=FILE&..."
)
@click.option(
    "--db",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    help="SQLite file; made if missing.",
)
@click.option(
    "--resend", multiple=True, metavar="SITE", help="Ask this site again for all that it still has."
)
@click.option(
    "--keep-days",
    type=click.IntRange(1, 100_000),
    metavar="N",
    help="Delete steps older than this. Their quarter-hours stay. [default: keep all]",
)
@click.option(
    "--settings",
    "settings_path",
    type=click.Path(dir_okay=False, path_type=Path),
    help="A TOML file with [alerts] for silent sites, and [web] for the fleet's page.",
)
@click.option("--influx", metavar="URL", help="Also write to this InfluxDB, such as http://localhost:8086.")
@click.option("--influx-db", metavar="NAME", help="InfluxDB 1: the database.")
@click.option("--influx-org", metavar="NAME", help="InfluxDB 2: the organisation.")
@click.option("--influx-bucket", metavar="NAME", help="InfluxDB 2: the bucket.")
@click.option("--influx-from-start", is_flag=True, help="Copy every row again, as after restoring InfluxDB.")
def collect(
    broker: str,
    db: Path,
    resend: tuple[str, ...],
    keep_days: int | None,
    settings_path: Path | None,
    influx: str | None,
    influx_db: str | None,
    influx_org: str | None,
    influx_bucket: str | None,
    influx_from_start: bool,
) -> None:
    """Receive all sites' results into one database, until stopped.

    A gateway keeps its rows until this command has stored them. InfluxDB's login is read from INFLUX_TOKEN,
    or from INFLUX_USERNAME and INFLUX_PASSWORD.
    """
    from training._fleet.collect.influx import Influx
    from training._fleet.collect.service import Collector
    from training._fleet.watch.alerts import FleetWatch
    from training._fleet.watch.page import serve_fleet
    from training._fleet.watch.settings import HostSettings, load_host_settings

    settings = load_host_settings(settings_path) if settings_path else HostSettings()
    folder = settings_path.resolve().parent if settings_path else Path()
    target = None
    if influx:
        target = Influx.of(influx, os.environ, database=influx_db, org=influx_org, bucket=influx_bucket)
    elif influx_db or influx_org or influx_bucket or influx_from_start:
        raise InputError("The --influx-... options need a server. Add --influx URL.")
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    collector = Collector(
        broker, db, influx=target, influx_from_start=influx_from_start, resend=resend, keep_days=keep_days
    )
    with ExitStack() as running:
        if settings.web:
            page = serve_fleet(settings.web, folder, db, settings.alerts.silent_min)
            running.callback(page.stop)
            log.info("The fleet's page is at %s", page.url)
        collector.start()
        running.callback(collector.stop)
        if settings.alerts.channels:
            watch = FleetWatch(settings.alerts, folder, db, Clock(), lambda: collector.health().connected)
            watch.service.start()
            running.callback(watch.service.stop)
        log.info("Collecting into %s.", db)
        stopping.wait()
    log.info("Stopped after %d batches.", collector.health().batches)
