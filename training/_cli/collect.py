"""gridkeel collect"""

import logging
import os
import signal
import threading
from pathlib import Path

import click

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
@click.option("--influx", metavar="URL", help="Also write to this InfluxDB, such as http://localhost:8086.")
@click.option("--influx-db", metavar="NAME", help="InfluxDB 1: the database.")
@click.option("--influx-org", metavar="NAME", help="InfluxDB 2: the organisation.")
@click.option("--influx-bucket", metavar="NAME", help="InfluxDB 2: the bucket.")
@click.option("--influx-from-start", is_flag=True, help="Copy every row again, as after restoring InfluxDB.")
def collect(
    broker: str,
    db: Path,
    resend: tuple[str, ...],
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

    target = None
    if influx:
        target = Influx.of(influx, os.environ, database=influx_db, org=influx_org, bucket=influx_bucket)
    elif influx_db or influx_org or influx_bucket or influx_from_start:
        raise InputError("The --influx-... options need a server. Add --influx URL.")
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    collector = Collector(broker, db, influx=target, influx_from_start=influx_from_start, resend=resend)
    collector.start()
    log.info("Collecting into %s.", db)
    stopping.wait()
    collector.stop()
    log.info("Stopped after %d batches.", collector.health().batches)
