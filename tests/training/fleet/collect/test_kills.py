"""The real commands and servers, each killed at random again and again."""

import os
import random
import signal
import sqlite3
import subprocess
import time
from contextlib import ExitStack, closing, suppress
from itertools import count

import pytest

from firmware_bridge._mqtt.client import MqttClient
from gateway._store.database import open_to_read
from tests.support.command import GRIDKEEL
from tests.support.influx import InfluxDb
from tests.support.servers import Mosquitto, wait_until
from tests.support.sites import factory, write_site
from tests.support.store import query, running


class Command:
    def __init__(self, log_path, *arguments):
        self._log_path, self._arguments = log_path, [GRIDKEEL, *map(str, arguments)]

    def start(self):
        with self._log_path.open("a") as log:
            self._process = subprocess.Popen(self._arguments, stdout=log, stderr=log, start_new_session=True)

    def kill(self):
        os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()

    stop = kill


def rows(path, sql):
    """Read-only, so that recovery after a kill is left to the product."""
    with suppress(sqlite3.OperationalError), closing(open_to_read(path)) as connection:
        return connection.execute(sql).fetchall()
    return []


@pytest.mark.parametrize(
    "kills_each", [1, pytest.param(25, marks=[pytest.mark.slow, pytest.mark.timeout(1200)])]
)
def test_the_host_ends_with_every_committed_row_exactly_once(tmp_path, kills_each):
    chance, values = random.Random(4), count(1)
    gateway_db, host_db, log_path = tmp_path / "gateway.db", tmp_path / "host.db", tmp_path / "commands.log"
    seen = set()

    with ExitStack() as stack:
        plant, broker = (stack.enter_context(Mosquitto(tmp_path)) for _ in range(2))
        influxd = stack.enter_context(InfluxDb(tmp_path))
        meter = stack.enter_context(running(MqttClient(plant.url)))
        site = factory(
            links={"plant": {"url": plant.url}},
            points={"grid_kw": {"link": "plant", "topic": "grid"}},
            uplink={"url": broker.url, "interval_s": 0.05},
            store={"commit_s": 0.05},
        )
        run = Command(log_path, "run", write_site(site, tmp_path / "site.toml"), "--state", tmp_path)
        to_influx = ("--influx", influxd.url, "--influx-db", "sites")
        collect = Command(log_path, "collect", "--broker", broker.url, "--db", host_db, *to_influx)
        victims = [stack.enter_context(running(run)), stack.enter_context(running(collect)), broker, influxd]

        def feed(duration_s):
            for _ in range(int(duration_s * 100) + 1):
                meter.publish("grid", str(next(values) / 1000))
                time.sleep(0.01)
            seen.update(rows(gateway_db, "SELECT seq, run, grid_kw FROM results"))
            return rows(host_db, "SELECT count(*) FROM steps")

        for round_number in range(kills_each):
            if round_number % 3 == 0:  # Make sure that kills also meet rows under way.
                before = feed(0) or [(0,)]
                wait_until(lambda b=before: feed(0.1) > b, "rows to flow", 120)
            for victim in chance.sample(victims, len(victims)):
                feed(chance.uniform(0, 1))
                victim.kill()
                feed(chance.uniform(0, 0.3))
                victim.start()
        before = len(seen)
        wait_until(lambda: feed(0.1) and len(seen) > before, "the gateway to record again")

        def is_complete():
            committed = rows(gateway_db, "SELECT * FROM results ORDER BY seq")
            stored = [row[1:] for row in rows(host_db, "SELECT * FROM results ORDER BY seq")]
            time.sleep(0.2)
            copied = influxd.query("SELECT seq FROM results")
            return stored == committed and sorted(seq for _, seq in copied) == [row[0] for row in committed]

        wait_until(is_complete, "SQLite and InfluxDB to hold the gateway's rows", 120)

    stored = query(host_db, "SELECT seq, run, grid_kw FROM results ORDER BY seq")
    assert seen <= set(stored)
    assert [row[0] for row in stored] == list(range(1, len(stored) + 1))
    assert query(host_db, "SELECT total(steps) FROM quarter_hours") == [(len(stored),)]
    assert (
        query(host_db, "PRAGMA integrity_check") == query(gateway_db, "PRAGMA integrity_check") == [("ok",)]
    )
    assert "Traceback" not in log_path.read_text()
    print(f"{len(stored)} rows, {len({row[1] for row in stored})} runs, {4 * kills_each} kills")
