"""Install, upgrade and rollback, against a scripted systemd. test_first_boot.py has the real one."""

import inspect
import json
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import msgspec
import pytest

from deploy._installer import actions, health, probe
from deploy._installer.release import Release
from deploy._installer.system import InstallError
from gateway._store.database import open_to_write
from gateway._ui.status import Status
from tests.support.cards import SITE
from tests.support.machine import ARCH, hollow_bundle


def sql(path, statement):
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        return database.execute(statement).fetchall()


@pytest.fixture
def database(machine):
    """Release 1 is running, and has stored a row."""
    machine.install("1")
    path = machine.state / "gateway.db"
    open_to_write(path, "gateway").close()
    sql(path, "CREATE TABLE rows AS SELECT 'old' AS writer")
    return path


def leftovers(machine):
    beside = [path.name for path in machine.state.parent.iterdir() if path != machine.state]
    return beside + [path.name for path in machine.trial_units.iterdir()]


def test_installing_twice_changes_nothing(machine):
    def files():
        return {
            p: p.stat().st_mtime_ns for p in machine.root.rglob("*") if p.is_file() and not p.is_symlink()
        }

    machine.install("1")
    before = files()
    machine.install("1")
    assert files() == before
    assert (machine.starts, machine.enabled, machine.groups) == (["1"], {"gridkeel.service"}, ("dialout",))
    assert (machine.root / "usr/local/bin/gridkeel").exists()
    assert "SystemMaxUse" in (machine.root / "etc/systemd/journald.conf.d/60-gridkeel.conf").read_text()


def test_without_systemd_running_it_is_enabled_and_not_started(machine):
    machine.trial_units.rmdir()
    machine.install("1")
    machine.install("2")
    assert (machine.versions(), machine.enabled) == ((None, "2", "1"), {"gridkeel.service"})


def test_upgrade_and_rollback_keep_the_data_and_two_releases(machine, database):
    machine.install("2")
    machine.on_start["3"] = lambda: sql(database, "INSERT INTO rows VALUES ('new')")
    machine.install("3")
    assert machine.versions() == ("3", "3", "2")
    actions.rollback(machine, 0.01)
    assert machine.versions() == ("2", "2", "3")
    assert sql(database, "SELECT * FROM rows") == [("old",), ("new",)]
    assert (len(list(machine.releases.iterdir())), leftovers(machine)) == (2, [])


@pytest.mark.parametrize(
    ("status", "words"),
    [
        ({"running": False}, "Job for gridkeel.service failed"),
        ({"crashes": 1}, "did not keep running"),
        ({"steps": 0}, "does not take control steps"),
        ({"store": {"error": "no such column"}}, "does not store its rows"),
        ({"alarms": [{"code": "planner"}]}, "does not plan"),
    ],
)
def test_a_release_that_fails_its_trial_is_rolled_back_with_what_it_stored(machine, database, status, words):
    machine.on_start["2"] = lambda: sql(database, "INSERT INTO rows VALUES ('new')") or status
    with pytest.raises(InstallError, match=f"stays in use.\n.*{words}"):
        machine.install("2")
    assert (machine.versions(), machine.starts) == (("1", "1", None), ["1", "2", "1"])
    assert sql(database, "SELECT * FROM rows") == [("old",), ("new",)]
    assert (len(list(machine.releases.iterdir())), leftovers(machine)) == (1, [])


def test_a_meter_that_was_down_before_does_not_block_an_upgrade(machine):
    machine.on_start["1"] = machine.on_start["2"] = lambda: {"steps": 0, "sample_age_s": None}
    machine.install("1")
    machine.install("2")
    assert machine.versions() == ("2", "2", "1")


@pytest.mark.parametrize("check", ["libraries", "data", "site", "model"])
def test_a_release_that_fails_a_check_never_interrupts_control(machine, database, check):
    machine.site.mkdir()
    (machine.site / "site.toml").write_text(SITE)
    machine.refuses["2"] = check
    with pytest.raises(InstallError, match=f"its {check} check fails"):
        machine.install("2")
    assert (machine.versions(), machine.starts) == (("1", "1", None), ["1"])


def test_data_converted_by_a_failed_release_is_set_aside_and_the_copy_is_back(machine, database):
    (machine.state / "paused").touch()
    machine.on_start["2"] = lambda: sql(database, "PRAGMA user_version = 99") or {"crashes": 1}
    with pytest.raises(InstallError):
        machine.install("2")
    assert (sql(database, "SELECT * FROM rows"), machine.running) == ([("old",)], "1")
    assert sql(database, "PRAGMA user_version") != [(99,)] and (machine.state / "paused").exists()
    assert sql(machine.state.with_name("gridkeel.failed-1") / "gateway.db", "PRAGMA user_version") == [(99,)]


@pytest.mark.parametrize("how", ["reboot", "install again"])
def test_a_trial_that_is_broken_off_returns_to_the_old_release(machine, database, how):
    if (child := os.fork()) == 0:
        try:
            machine.on_start["2"] = lambda: sql(database, "PRAGMA user_version = 99") or os._exit(7)
            machine.install("2")
        finally:
            os._exit(1)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 7
    machine.reboot() if how == "reboot" else machine.install("1")
    assert (machine.versions(), leftovers(machine)) == (("1", "1", None), ["gridkeel.failed-1"])
    assert sql(database, "PRAGMA user_version") != [(99,)]


def test_a_rollback_to_a_release_that_cannot_read_the_data_is_refused(machine, database):
    machine.install("2")
    sql(database, "PRAGMA user_version = 99")
    with pytest.raises(InstallError, match="its format is 99"):
        actions.rollback(machine, 0.01)
    assert (machine.versions(), machine.starts) == (("2", "2", "1"), ["1", "2"])


def test_a_service_that_was_stopped_by_hand_stays_stopped(machine):
    machine.install("1")
    machine.systemctl("stop", "gridkeel.service")
    machine.install("2")
    assert machine.versions() == (None, "2", "1")


def test_a_damaged_release_is_repaired_by_its_bundle(machine):
    machine.install("1")
    Release.at(machine.current).gridkeel.with_name("python").unlink()
    machine.install("1")
    assert Release.at(machine.current).gridkeel.with_name("python").exists()
    assert machine.starts == ["1", "1"]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (
            lambda folder: (folder / "units/gridkeel.service").write_text(""),
            "gridkeel.service does not match",
        ),
        (lambda folder: (folder / "LICENSE").unlink(), "LICENSE does not match"),
        (lambda folder: (folder / "wheels/extra.whl").touch(), "extra.whl does not match"),
        (lambda folder: (folder / "SHA256SUMS").unlink(), "damaged"),
        (lambda folder: (folder / "bundle.json").write_text('{"format": 2}'), "format 2 is newer"),
        (lambda folder: (folder / "bundle.json").write_text("[]"), "cannot be read"),
    ],
)
def test_a_damaged_bundle_is_refused_before_anything_is_touched(machine, spoil, words):
    spoil(hollow_bundle(machine.root / "bundles/1", "1"))
    with pytest.raises(InstallError, match=words):
        machine.install("1")
    assert not machine.opt.exists()


@pytest.mark.parametrize(
    ("bundle", "words"),
    [
        ({"arch": "arm64" if ARCH == "x86-64" else "x86-64"}, "the right --arch"),
        ({"pythons": ["3.99"]}, "Make one with --python"),
        ({"role": "host"}, "is a gateway, and the bundle is for a host"),
    ],
)
def test_a_bundle_for_another_machine_is_refused(machine, bundle, words):
    machine.install("1")
    with pytest.raises(InstallError, match=words):
        machine.install("2", **bundle)
    assert machine.versions() == ("1", "1", None)


def test_no_room_for_the_copy_refuses_the_upgrade(machine, database, monkeypatch):
    usage = shutil.disk_usage(machine.root)._replace(free=10**6)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(InstallError, match="has 1 MB free"):
        machine.install("2")
    assert machine.starts == ["1"]


def test_one_installer_at_a_time(machine):
    with machine.locked(), pytest.raises(InstallError, match="Another gridkeel-admin"):
        machine.install("1")


def test_a_host_gets_the_collector_and_the_timer(machine):
    machine.install("1", role="host")
    machine.install("2", role="host")
    assert machine.enabled == {"gridkeel-collect.service", "gridkeel-retrain.timer"}
    assert machine.versions() == ("2", "2", "1")
    assert (machine.current / "mosquitto/acl").exists()


def test_the_trial_reads_the_real_status_format(machine):
    machine.install("1")
    status = Status(site="north", time="", steps=1, sample_age_s=1)
    (machine.root / "status.json").write_bytes(msgspec.json.encode(status))
    able = health.abilities(machine, Release.at(machine.current))
    assert able == {"answer `gridkeel status`", "take control steps", "store its rows", "plan"}


def test_the_installer_needs_only_the_standard_library(tmp_path):
    bundle = hollow_bundle(tmp_path, "1")
    command = [sys.executable, "-SB", "-c", "from installer.main import main; main()", "install", "--help"]
    assert "--trial-s" in subprocess.run(command, cwd=bundle, capture_output=True, text=True).stdout
    assert json.loads((bundle / "bundle.json").read_text())["format"] == 1
    subprocess.run(["sha256sum", "--quiet", "--check", "SHA256SUMS"], cwd=bundle, check=True)


def test_the_probe_keeps_the_checks_that_released_installers_call():
    """An installer runs the other release's probe in an upgrade or rollback, so these calls are fixed."""
    released = {"libraries": 1, "site": 1, "model": 2, "data": 1, "snapshot": 3}  # By count of arguments.
    for check, count in released.items():
        inspect.signature(getattr(probe, check)).bind(*["argument"] * count)
