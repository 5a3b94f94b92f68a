import math
import sqlite3
import subprocess
import sys
import threading

import pytest

from gateway._control.ledger import StepRecord
from gateway._core.clock import Clock
from gateway._core.errors import InputError
from gateway._store.entries import Event
from gateway._store.reader import open_reader
from gateway._store.recorder import Recorder
from gateway._store.replay import replay_store
from gateway._store.rollup import Quarter
from gateway._store.schema import QUARTER_COLUMNS, STEP_COLUMNS
from tests.support.servers import wait_until
from tests.support.sites import factory
from tests.support.store import (
    START_S,
    collecting,
    linked_site,
    plan,
    query,
    record,
    recording,
    seconds,
    step,
    uplinking,
    wait_delivered,
)

OFFLINE = "mqtt://127.0.0.1:1"  # Never dialled: these tests start no uplink.


def event_names(folder):
    return [name for (name,) in query(folder / "gateway.db", "SELECT name FROM events")]


def test_every_field_has_its_column():
    assert StepRecord.__struct_fields__ == STEP_COLUMNS
    assert Quarter.__struct_fields__ == QUARTER_COLUMNS


def test_rows_are_committed_unasked_and_seq_goes_on_after_a_restart(tmp_path):
    for count in (1, 2):
        with recording(factory(store={"commit_s": 0.05}), tmp_path) as recorder:
            recorder.add_step(step(START_S + count))
            wait_until(lambda n=count: len(query(recorder.path, "SELECT * FROM results")) == n)
    assert query(recorder.path, "SELECT seq, time, grid_kw, setpoint_kw, reason FROM results") == [
        (1, "2026-01-01T00:00:01Z", 10, 0, "balanced"),
        (2, "2026-01-01T00:00:02Z", 10, 0, "balanced"),
    ]


def test_stopping_commits_rows_and_state(tmp_path):
    with recording(factory(), tmp_path) as recorder:
        recorder.add_plan(plan(START_S))
        recorder.add_step(step(START_S))
        recorder.remember("peak", {"kw": 12.5})
    with recording(factory(), tmp_path) as recorder, open_reader(tmp_path) as reader:
        assert recorder.recall("peak", dict[str, float]) == {"kw": 12.5}
        assert recorder.recall("peak", int) is recorder.recall("unknown", int) is None
        assert (list(reader.steps()), reader.latest_plan()) == ([step(START_S)], plan(START_S))


def test_a_disk_that_hangs_never_blocks_the_caller_and_memory_is_bounded(tmp_path):
    hanging, released = threading.Event(), threading.Event()

    def hang():
        hanging.set()
        return not released.wait(60)

    recorder = Recorder(factory(store={"commit_s": 0.05}), tmp_path, Clock(), hang)
    recorder.start()
    hanging.wait(60)
    for one in seconds(10_500):
        recorder.add_step(one)
    assert (recorder.health().queued_rows, recorder.health().dropped_rows) == (10_000, 500)
    released.set()
    recorder.stop()
    assert query(recorder.path, "SELECT count(*) FROM results") == [(10_000,)]
    assert "rows_coarsened" in event_names(tmp_path)


def test_absurd_steps_spoil_neither_the_store_nor_the_sums(tmp_path):
    with recording(factory(), tmp_path) as recorder:
        odd = [step(math.nan), step(-1), step(START_S, math.nan), step(START_S, 1e30), step(START_S, None)]
        assert record(
            recorder, [*odd, step(START_S, duration_s=math.nan), step(START_S, 36.0, duration_s=100)]
        )
        assert recorder.health().dropped_rows == 2
    assert query(recorder.path, "SELECT steps, measured_s, import_kwh FROM quarter_hours") == [(5, 100, 1)]


def test_a_file_that_is_no_database_is_set_aside_and_recording_goes_on(tmp_path):
    for number in (1, 2):
        (tmp_path / "gateway.db").write_bytes(bytes([number]) * 5000)
        with recording(factory(), tmp_path) as recorder:
            assert record(recorder, seconds(3))
    assert recorder.health().set_aside == ("gateway.db.corrupt-1", "gateway.db.corrupt-2")
    assert (tmp_path / "gateway.db.corrupt-1").read_bytes() == b"\1" * 5000
    assert query(recorder.path, "SELECT count(*) FROM results") == [(3,)]
    assert "store_corrupt" in event_names(tmp_path)


def test_what_a_damaged_file_still_holds_is_carried_over(tmp_path):
    site = linked_site(OFFLINE)
    with recording(site, tmp_path) as recorder:
        recorder.remember("peak_kw", 80.0)
        record(recorder, seconds(3000))
    data = bytearray(recorder.path.read_bytes())
    page = data.index(b"balanced", len(data) // 2) // 1024 * 1024
    data[page : page + 1024] = b"\xff" * 1024
    recorder.path.write_bytes(data)
    with recording(site, tmp_path) as recorder:
        assert record(recorder, seconds(1, 3000))
        assert recorder.recall("peak_kw", float) == 80
    assert (tmp_path / "gateway.db.corrupt-1").read_bytes() == data
    assert 2970 < query(recorder.path, "SELECT count(*) FROM results")[0][0] < 3001
    assert query(recorder.path, "SELECT total(steps) FROM quarter_hours") == [(3001,)]


def test_a_file_removed_under_the_daemon_is_begun_anew(tmp_path):
    with recording(factory(), tmp_path) as recorder:
        recorder.remember("peak_kw", 80.0)
        record(recorder, seconds(5))
        recorder.path.unlink()
        assert record(recorder, seconds(2, 5))
    assert query(recorder.path, "SELECT count(*) FROM results") == [(2,)]
    assert query(recorder.path, "SELECT value FROM state WHERE key = 'peak_kw'") == [("80.0",)]


def test_a_file_overwritten_under_the_daemon_is_set_aside_when_the_uplink_meets_it(broker, tmp_path):
    site = linked_site(broker.url)
    with recording(site, tmp_path) as recorder:
        record(recorder, seconds(3000))
    with recording(site, tmp_path) as recorder, collecting(broker.url, tmp_path / "host.db"):
        recorder.flush()
        damage = f"f = open({str(recorder.path)!r}, 'r+b'); f.seek(100 * 1024); f.write(bytes(5 * 1024))"
        subprocess.run(
            [sys.executable, "-c", damage], check=True
        )  # Closing it here would drop SQLite's locks.
        with uplinking(site, recorder):
            wait_until(lambda: recorder.health().set_aside)
            wait_delivered(recorder)
    assert 2900 < query(tmp_path / "host.db", "SELECT count(*) FROM results")[0][0] < 3000
    assert query(tmp_path / "host.db", "SELECT total(steps) FROM quarter_hours") == [(3000,)]


def test_on_a_full_disk_the_oldest_steps_make_room(tmp_path):
    with recording(linked_site(OFFLINE), tmp_path) as recorder:
        record(recorder, seconds(5000))
        pages = query(recorder.path, "PRAGMA page_count")[0][0]
        recorder._connection.execute(f"PRAGMA max_page_count = {pages}")  # SQLite now says "disk is full".
        for first in range(5000, 7000, 100):
            record(recorder, seconds(100, first))
        wait_until(recorder.flush)
        kept, last_s = query(recorder.path, "SELECT count(*), max(time_s) FROM results")[0]
        assert (last_s, recorder.health().coarsened_rows) == (START_S + 6999, 7000 - kept)
    assert query(recorder.path, "SELECT total(steps) FROM quarter_hours") == [(7000,)]


_UNWRITABLE = """
import resource, sys
from pathlib import Path
from tests.support.store import *
with recording(factory(), Path(sys.argv[1])) as recorder:
    record(recorder, seconds(10))
    _, most = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, most))
    assert not record(recorder, seconds(5000, 10))
    assert not recorder.health().ok and recorder.health().queued_rows < 3700
    resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))
    assert recorder.flush() and recorder.health().coarsened_rows == 1400
"""


def test_while_nothing_can_be_written_rows_wait_in_memory(tmp_path, pytestconfig):
    command = [sys.executable, "-B", "-c", _UNWRITABLE, tmp_path]
    done = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert query(tmp_path / "gateway.db", "SELECT count(*) FROM results") == [(3610,)]
    assert query(tmp_path / "gateway.db", "SELECT total(steps) FROM quarter_hours") == [(5010,)]
    assert {"store_failed", "store_recovered", "rows_coarsened"} <= set(event_names(tmp_path))


@pytest.mark.parametrize(
    ("change", "message"),
    [("PRAGMA user_version = 3", "Upgrade"), ("PRAGMA application_id = 7", "not a gridkeel")],
)
def test_a_newer_or_foreign_database_is_refused_untouched(tmp_path, change, message):
    with recording(factory(), tmp_path) as recorder:
        recorder.add_event(Event(time_s=START_S, name="started", message=""))
    query(recorder.path, change)
    before = recorder.path.read_bytes()
    with pytest.raises(InputError, match=message):
        Recorder(factory(), tmp_path, Clock()).start()
    with pytest.raises(InputError, match=message), open_reader(tmp_path):
        pass
    assert recorder.path.read_bytes() == before


def test_a_replay_and_a_live_site_never_mix(tmp_path):
    with recording(factory(), tmp_path / "live"), replay_store(factory(), tmp_path / "replay"):
        pass
    with pytest.raises(InputError, match="running site"), replay_store(factory(), tmp_path / "live"):
        pass
    with pytest.raises(InputError, match="a replay"):
        Recorder(factory(), tmp_path / "replay", Clock()).start()


def test_a_replay_replaces_the_last_one_only_if_it_finishes(tmp_path):
    for grid_kw in (1.0, 2.0):
        with replay_store(factory(), tmp_path) as sink:
            sink.add_step(step(START_S, grid_kw))
    with pytest.raises(KeyboardInterrupt), replay_store(factory(), tmp_path) as sink:
        for one in seconds(3000):
            sink.add_step(one)
        raise KeyboardInterrupt
    assert query(tmp_path / "gateway.db", "SELECT seq, grid_kw FROM results") == [(1, 2)]


def test_a_reader_cannot_write(tmp_path):
    with (
        recording(factory(), tmp_path),
        open_reader(tmp_path) as reader,
        pytest.raises(sqlite3.OperationalError),
    ):
        reader.connection.execute("DELETE FROM steps")
