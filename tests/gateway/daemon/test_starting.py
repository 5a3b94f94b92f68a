"""Nothing but an invalid site file keeps the daemon from taking control."""

import sqlite3
from contextlib import closing

import pytest
from msgspec.structs import replace

from gateway._control.memory import PersistedState
from gateway._daemon.control import second_copy
from gateway._daemon.control.second_copy import FILE_NAME, SecondCopy
from gateway._feeds.service import FeedService
from gateway._planning.fcr import commitments
from tests.support.rig import SIGNAL, Rig, live_site


def assert_in_control(rig, alarm):
    rig.residual_kw = 50
    assert rig.run(2) == [50, 50]
    assert rig.battery_kw == 50
    rig.wait_for_alarm(alarm)


def test_a_missing_uplink_login(broker, tmp_path):
    with Rig(live_site(broker, uplink={"url": f"{broker.url}?credentials=lost.login"}), tmp_path) as rig:
        assert_in_control(rig, "uplink")


def test_a_service_that_fails_in_any_way(broker, tmp_path, monkeypatch):
    monkeypatch.setattr(FeedService, "start", lambda _self: 1 / 0)
    with Rig(live_site(broker), tmp_path) as rig:
        assert_in_control(rig, "feed")


def test_a_newer_releases_files_stay_untouched(broker, tmp_path):
    with Rig(live_site(broker), tmp_path) as rig:
        rig.stop()
        database, blocks = rig.state_dir / "gateway.db", rig.state_dir / commitments.FILE_NAME
        with closing(sqlite3.connect(database)) as connection:
            connection.execute("PRAGMA user_version = 99")
        blocks.write_text('{"version": 99}')
        before = database.read_bytes(), blocks.read_bytes()
        rig.start()
        assert_in_control(rig, "store")
        rig.wait_for_alarm("blocks")
    assert (database.read_bytes(), blocks.read_bytes()) == before


def test_a_ruined_database_forgets_neither_a_curtailment_nor_the_peak(broker, tmp_path):
    with Rig(live_site(broker, points={"export_limit_kw": SIGNAL}), tmp_path) as rig:
        rig.export_limit_kw = 0.0
        rig.run(2)
        rig.wait_for(curtailed=True)
        rig.loop.raise_peak(77)
        rig.stop()
        (rig.state_dir / "gateway.db").write_bytes(b"ruined" * 2000)
        rig.start()
        rig.wait_for(export_limit_kw=0)
        assert rig.loop.cycle.state.demand.peak_kw == 77
        rig.wait_for_alarm("store_damaged")


@pytest.fixture
def written(tmp_path):
    copy = SecondCopy(tmp_path)
    for serial in (1, 2, 3):
        copy.write(PersistedState(serial=serial))
    return tmp_path / FILE_NAME


def test_the_second_copy_needs_no_free_space(written):
    size = written.stat().st_size
    copy = SecondCopy(written.parent)
    copy.write(replace(copy.read(), serial=4, signals={"export_limit_kw": 0.0}))
    assert written.stat().st_size == size
    assert SecondCopy(written.parent).read().signals == {"export_limit_kw": 0}


def test_a_torn_write_leaves_the_state_before_it(written):
    written.write_bytes(written.read_bytes().replace(b'"serial":3', b'"serial":9'))
    assert SecondCopy(written.parent).read().serial == 2


def test_a_newer_second_copy_is_neither_used_nor_overwritten(written, monkeypatch):
    monkeypatch.setattr(second_copy, "FORMAT", 0)
    before, copy = written.read_bytes(), SecondCopy(written.parent)
    assert copy.read() is None
    copy.write(PersistedState(serial=4))
    assert written.read_bytes() == before
