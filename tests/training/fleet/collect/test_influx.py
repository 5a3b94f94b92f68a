import gzip
import sqlite3
import threading
import time
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from gateway._core.errors import InputError
from gateway._store.database import open_to_read
from tests.support.influx import InfluxDb
from tests.support.servers import wait_until
from tests.support.store import (
    START_S,
    collecting,
    linked_site,
    record,
    recording,
    seconds,
    step,
    uplinking,
    wait_delivered,
)
from training._fleet.collect.influx import Influx, InfluxError


def version_1(url, database="sites", **environment):
    return Influx.of(url, environment, database=database, org=None, bucket=None)


def test_influxdb_gets_every_step_once_through_an_outage_and_a_second_copy(broker, tmp_path):
    site, host = linked_site(broker.url, 'Hof 1, a=b "x"\n\\'), tmp_path / "host.db"

    def totals():
        return influxd.query("SELECT count(seq) FROM results") + influxd.query(
            "SELECT sum(steps) FROM quarter_hours"
        )

    with InfluxDb(tmp_path) as influxd, recording(site, tmp_path) as recorder, uplinking(site, recorder):
        with collecting(broker.url, host, influx=version_1(influxd.url)) as collector:
            record(recorder, [step(START_S, None), step(START_S, float("inf")), step(START_S, 1e-7)])
            wait_until(lambda: totals() == [[0, 3]] * 2)
            influxd.kill()
            record(recorder, seconds(100))
            wait_delivered(recorder)  # The gateway does not wait for InfluxDB.
            wait_until(lambda: collector.health().influx_error)
            influxd.start()
            wait_until(lambda: totals() == [[0, 103]] * 2)
        influxd.query("DROP MEASUREMENT quarter_hours")
        with collecting(broker.url, host, influx=version_1(influxd.url), influx_from_start=True):
            wait_until(lambda: totals() == [[0, 103]] * 2)
        (row,) = influxd.query("SELECT site, grid_kw, reason, curtailed FROM results WHERE seq = 3")
        assert (row[0] // 10**6, *row[1:]) == (
            START_S * 1000,
            'Hof 1, a=b "x"%0A%5C',
            1e-7,
            "balanced",
            False,
        )
        with pytest.raises(InfluxError, match="Create the database"):
            version_1(influxd.url, "missing").write(["results seq=1i"])
        version_1(influxd.url).write([f'results seq="of another type" {START_S}000000000'])  # Skipped.


@contextmanager
def version_2(statuses, reply=b"", retry_after="7"):
    """A stand-in that answers as InfluxDB 2's documentation says."""
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = gzip.decompress(self.rfile.read(int(self.headers["Content-Length"]))).decode()
            requests.append((self.path, self.headers["Authorization"], body))
            self.send_response(statuses.pop(0))
            self.send_header("Retry-After", retry_after)
            self.end_headers()
            self.wfile.write(reply)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/"
        yield Influx.of(url, {"INFLUX_TOKEN": "s3cret"}, database=None, org="My org", bucket="a&b"), requests
        server.shutdown()


def test_version_2_gets_its_route_and_token_and_a_large_write_is_halved():
    with version_2([413, 204, 422], b"partial write: field type conflict") as (influx, requests):
        influx.write(["a", "b"])
    route = "/api/v2/write?org=My+org&bucket=a%26b"
    assert requests == [(route, "Token s3cret", body) for body in ("a\nb", "a", "b")]
    assert "s3cret" not in repr(influx)


@pytest.mark.parametrize("status", [301, 400, 401, 404, 422, 429, 503])
def test_rows_are_kept_for_another_try_unless_they_were_stored(status):
    with version_2([status]) as (influx, _), pytest.raises(InfluxError, match=str(status)) as raised:
        influx.write(["a"])
    assert raised.value.retry_after_s == 7


@pytest.mark.parametrize(
    ("status", "reply"),
    [
        (422, b"Adding a new database would exceed limit of 5 databases"),
        (400, b"partial write: max-series-per-database limit exceeded: (1000000) dropped=1"),
    ],
)
def test_rows_wait_while_the_server_is_at_a_limit(status, reply):
    with version_2([status], reply) as (influx, _), pytest.raises(InfluxError, match="limit"):
        influx.write(["a"])


def test_the_collector_alone_writes_and_prunes_only_what_is_copied(broker, tmp_path, monkeypatch):
    site, host, now_s = linked_site(broker.url), tmp_path / "host.db", time.time()
    statuses, writers, connect = [503] * 100, [], sqlite3.connect

    def counting(target, **options):
        writers.extend([target] * (target == host))
        return connect(target, **options)

    monkeypatch.setattr(sqlite3, "connect", counting)
    monkeypatch.setattr("training._fleet.collect.service._PRUNE_EVERY_S", 0)

    def stored(sql):
        with closing(open_to_read(host)) as connection:
            return connection.execute(sql).fetchall()

    with (
        version_2(statuses, retry_after="0") as (influx, _),
        recording(site, tmp_path) as recorder,
        uplinking(site, recorder),
        collecting(broker.url, host, influx=influx, keep_days=30),
    ):
        for age_days in (31, 29):
            record(recorder, [step(now_s - age_days * 86400, age_days)])
            wait_delivered(recorder)
        assert stored("SELECT grid_kw FROM results") == [(31,), (29,)]
        statuses[:] = [204] * 100
        wait_until(lambda: stored("SELECT grid_kw FROM results") == [(29,)])
    assert stored("SELECT count(*) FROM quarter_hours") >= [(2,)]
    assert stored("SELECT value ->> 'steps' FROM state WHERE key LIKE 'influx.%'") == [(2,)]
    assert writers == [host]


def test_a_batch_that_is_wholly_too_old_is_skipped(caplog):
    with version_2([400], b"data is outside of the retention period") as (influx, _):
        influx.write(["a 1"])
    assert "retention period" in caplog.text


@pytest.mark.parametrize("status", [400, 403, 422])
@pytest.mark.parametrize("edge", [1, 37, 99, 100])
def test_old_points_do_not_take_the_rest_of_their_batch_with_them(monkeypatch, status, edge):
    batches = []

    def post(_, body):
        batches.append([int(line.split()[1]) for line in body.splitlines()])
        return (
            (status, "is outside of the retention period", "") if min(batches[-1]) < edge else (204, "", "")
        )

    monkeypatch.setattr(Influx, "_post", post)
    Influx("unused").write([f"a {time * 7 % 100}" for time in range(100)])
    assert sorted(time for batch in batches if min(batch) >= edge for time in batch) == list(range(edge, 100))
    assert len(batches) <= 8


def test_early_version_2_reports_old_points_as_its_own_failure():
    with version_2([500], b"partial write: points beyond retention policy dropped=1") as (influx, requests):
        influx.write(["a 1", "a 2"])
    assert len(requests) == 1


def test_a_login_comes_from_the_environment_only():
    login = {"INFLUX_USERNAME": "me", "INFLUX_PASSWORD": "pw"}
    assert version_1("http://127.0.0.1:8086", **login).authorization == "Basic bWU6cHc="
    for url in ("http://me:pw@127.0.0.1:8086", "127.0.0.1:8086", "http://127.0.0.1:port", "ftp://127.0.0.1"):
        with pytest.raises(InputError, match="--influx"):
            version_1(url)
