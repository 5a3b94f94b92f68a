import shutil
import sqlite3
import time
from contextlib import closing

import pytest

from firmware_bridge._mqtt.client import MqttClient
from gateway._core.errors import InputError
from gateway._store.bills import read_bills
from gateway._store.entries import Event, Issue, Profile, Status
from gateway._store.reader import open_reader, read_contacts
from gateway._uplink.messages import Batch, MessageError, Slice, pack, pack_rows
from gateway._uplink.topics import ROWS, topic
from tests.support.command import gridkeel
from tests.support.servers import free_port, wait_until
from tests.support.store import (
    START_S,
    amqtt_broker,
    collecting,
    linked_site,
    plan,
    query,
    record,
    recording,
    running,
    seconds,
    uplinking,
    wait_delivered,
)
from training._fleet.collect.intake import check_batch


def deliver(url, folder, steps, name="factory", **store):
    site = linked_site(url, name, **store)
    with recording(site, folder) as recorder:
        record(recorder, steps)
        with uplinking(site, recorder) as uplink:
            wait_until(lambda: uplink.health().host_answers)
            wait_delivered(recorder)
        return recorder.health()


def count(path):
    return query(path, "SELECT count(*) FROM results")[0][0]


def test_every_kind_of_row_arrives_once_the_collector_is_there(broker, tmp_path):
    site, host, host_times = linked_site(broker.url, "O'Neil; DROP/#"), tmp_path / "host.db", []
    options = {"active_model": lambda: ("ab" * 32, 3), "on_host_time": host_times.append}
    with recording(site, tmp_path) as recorder, uplinking(site, recorder, **options) as uplink:
        recorder.add_plan(plan(START_S))
        recorder.add_event(Event(time_s=START_S, name="started", message="Grüezi"))
        recorder.add_weather(
            Issue(issued_s=START_S, time_s=[START_S], duration_s=[900], columns={"a": [1.5]})
        )
        record(recorder, seconds(4500))
        wait_until(lambda: "does not answer" in (uplink.health().error or ""))
        assert uplink.health().backlog_rows == 4503  # The broker alone confirms nothing.
        started_s = time.time()
        with collecting(broker.url, host):
            wait_delivered(recorder)
            assert uplink.health().error is None
    for view in ("results", "quarter_hours", "utc_days", "events", "plans", "plan_steps", "weather"):
        rows = query(recorder.path, f"SELECT * FROM {view}")
        assert rows and query(host, f"SELECT * FROM {view}") == [(site.name, *row) for row in rows]
    (contact,) = read_contacts(host)
    assert (contact.site, contact.status.model_sha256, contact.status.backlog_rows) == (
        site.name,
        "ab" * 32,
        0,
    )
    assert started_s <= contact.contact_s <= time.time()
    assert started_s <= host_times[0] <= time.time() + 5
    with open_reader(host) as there, open_reader(tmp_path) as here:
        assert read_bills(there, "day") == read_bills(here, "day")


def test_a_reflashed_or_restored_gateway_loses_and_overwrites_nothing(broker, tmp_path):
    host = tmp_path / "host.db"
    with collecting(broker.url, host):
        deliver(broker.url, tmp_path / "card", seconds(10))
        shutil.copytree(tmp_path / "card", tmp_path / "backup")
        deliver(broker.url, tmp_path / "card", seconds(10, 10))
        deliver(broker.url, tmp_path / "backup", seconds(10, 20))
        deliver(broker.url, tmp_path / "blank", seconds(10, 30))
    assert query(host, "SELECT time_s FROM results ORDER BY 1") == [(START_S + i,) for i in range(40)]
    assert query(host, "SELECT steps FROM quarter_hours") == [(40,)]


def test_a_restored_host_gets_the_rest_again_unasked_and_deleted_rows_when_it_asks(broker, tmp_path):
    host, site = tmp_path / "host.db", linked_site(broker.url)
    with collecting(broker.url, host):
        deliver(broker.url, tmp_path, seconds(10))
    shutil.copy(host, tmp_path / "backup.db")
    with collecting(broker.url, host):
        deliver(broker.url, tmp_path, seconds(10, 10))
    shutil.copy(tmp_path / "backup.db", host)
    with collecting(broker.url, host), recording(site, tmp_path) as recorder, uplinking(site, recorder):
        wait_until(lambda: count(host) == 20)
    with closing(sqlite3.connect(host)) as connection, connection:
        connection.execute("DELETE FROM steps WHERE seq < 5")
    with (
        collecting(broker.url, host, resend=["factory"]),
        recording(site, tmp_path) as recorder,
        uplinking(site, recorder),
    ):
        wait_until(lambda: count(host) == 20)


def test_coarsened_steps_arrive_as_quarter_hours_and_the_host_knows(broker, tmp_path):
    host = tmp_path / "host.db"
    with collecting(broker.url, host):
        health = deliver(broker.url, tmp_path / "site", seconds(8000), budget_mb=2)
    assert count(host) == 8000 - health.coarsened_rows < 8000
    assert query(host, "SELECT total(steps) FROM quarter_hours") == [(8000,)]
    assert read_contacts(host)[0].status.coarsened_rows == health.coarsened_rows


def test_a_copied_card_under_another_name_touches_no_row_of_the_first(broker, tmp_path):
    host = tmp_path / "host.db"
    with collecting(broker.url, host):
        deliver(broker.url, tmp_path / "a", seconds(10), "a")
        before = query(host, "SELECT * FROM quarter_hours")
        shutil.copytree(tmp_path / "a", tmp_path / "b")
        deliver(broker.url, tmp_path / "b", seconds(10, 10), "b")
    assert query(host, "SELECT * FROM quarter_hours WHERE site = 'a'") == before
    assert query(host, "SELECT count(*) FROM results WHERE site = 'a'") == [(10,)]
    with pytest.raises(InputError, match="'a', 'b'"), open_reader(host):
        pass


def test_nothing_is_confirmed_while_the_host_cannot_store_it(broker, tmp_path):
    site, host = linked_site(broker.url), tmp_path / "host.db"
    with collecting(broker.url, host) as collector, recording(site, tmp_path) as recorder:
        query(host, "CREATE TRIGGER broken BEFORE INSERT ON quarters BEGIN SELECT raise(ABORT, 'full'); END")
        record(recorder, seconds(10))
        with uplinking(site, recorder):
            wait_until(lambda: "full" in (collector.health().error or ""))
            assert (recorder.health().backlog_rows, count(host)) == (10, 0)
            query(host, "DROP TRIGGER broken")
            wait_delivered(recorder)
    assert count(host) == 10


def test_junk_on_one_sites_topic_stops_no_other(broker, tmp_path):
    with collecting(broker.url, tmp_path / "host.db") as collector, running(MqttClient(broker.url)) as client:
        assert collector.wait_connected(60) and client.wait_connected(60)
        client.publish(topic("noisy", ROWS), b"\1 not a batch")
        deliver(broker.url, tmp_path, seconds(3))
        assert collector.health().refused == 1
    assert [contact.site for contact in read_contacts(tmp_path / "host.db")] == ["factory"]


@pytest.mark.parametrize(
    ("rows", "profile"),
    [
        ([[1, 1, START_S]], Profile()),
        ([[1, 1, "noon", "event", 0, 0, 2, "{}"]], Profile()),
        ([[1, 1, 1e300, "event", 0, 0, 2, "{}"]], Profile()),
        ([[2**63, 1, START_S, "event", 0, 0, 2, "{}"]], Profile()),
        ([[1, 1, START_S, "event", 0, 0, 2, "{}"]] * 2001, Profile()),
        ([], Profile(timezone="Nowhere/Town")),
    ],
)
def test_a_batch_of_bad_rows_is_refused_whole(rows, profile):
    streams = {"records": Slice(0, 1, pack_rows(rows))}
    with pytest.raises(MessageError):
        check_batch("a", pack(Batch(origin=1, nonce=1, status=Status(), profile=profile, streams=streams)))


def test_a_garbled_row_blocks_no_other(broker, tmp_path, caplog):
    with recording(linked_site(broker.url), tmp_path) as recorder:
        record(recorder, seconds(10))
    with closing(sqlite3.connect(recorder.path)) as connection, connection:
        connection.execute("UPDATE steps SET grid_kw = CAST(x'ff41' AS TEXT) WHERE seq = 4")
    with collecting(broker.url, tmp_path / "host.db"):
        deliver(broker.url, tmp_path, [])
    assert count(tmp_path / "host.db") == 9
    assert "1 garbled rows from 'factory'" in caplog.text


def test_other_messages_share_the_connection(broker, tmp_path):
    site, down, up = linked_site(broker.url), [], []
    host = MqttClient(broker.url)
    host.subscribe("gridkeel/factory/up/model", lambda message: up.append(message.payload))
    with running(host), recording(site, tmp_path) as recorder, uplinking(site, recorder) as uplink:
        uplink.subscribe("down/model", down.append)
        wait_until(lambda: host.publish("gridkeel/factory/down/model", b"offer") and down)
        wait_until(lambda: uplink.publish("up/model", b"active") and up)
    assert (down[0], up[0]) == (b"offer", b"active")


def test_the_demos_broker_carries_a_backlog_too(tmp_path):
    with amqtt_broker() as url, collecting(url, tmp_path / "host.db"):
        deliver(url, tmp_path, seconds(4500))
    assert count(tmp_path / "host.db") == 4500


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--broker", "broker:1883"], "--broker"),
        (["--influx-db", "sites"], "--influx URL"),
        (["--influx", "http://127.0.0.1:1"], "--influx-db"),
        (["--db", "gateway.db"], "must not mix"),
        (["--db", "notes.txt"], "not a database"),
    ],
)
def test_the_command_refuses_bad_input(tmp_path, arguments, message):
    (tmp_path / "notes.txt").write_text("Not a database.\n" * 100)
    with recording(linked_site(None), tmp_path):
        pass
    usual = ["--broker", f"mqtt://127.0.0.1:{free_port()}", "--db", "host.db"]
    assert message in gridkeel("collect", *usual, *arguments, code=2, cwd=tmp_path, timeout=60).stderr
