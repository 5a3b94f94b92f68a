"""Faults that last, with nobody there to see the alarm."""

import os
import shutil
import subprocess
import sys

import pytest

from gateway._control.estimation.energy import EnergyTracker
from gateway._control.estimation.meter import FreezeWatch
from tests.support.sites import wind_farm

BATTERY = wind_farm().battery


def tracker_stuck_at(energy_kwh, battery_kw, seconds):
    tracker = EnergyTracker(BATTERY)
    tracker.report(0, energy_kwh)
    for time_s in range(seconds):
        tracker.flow(battery_kw, 1)
        tracker.report(time_s, energy_kwh)
    return tracker


def test_a_stuck_report_hides_neither_limit():
    """The count errs toward the limit by 2 % of what has flowed."""
    assert tracker_stuck_at(350, 665, 1620).energy_kwh == pytest.approx(35 - 0.02 * 315)
    assert tracker_stuck_at(350, -700, 1800).energy_kwh == pytest.approx(682.5 + 0.02 * 350)


def test_a_report_that_comes_unstuck_is_believed_at_once():
    tracker = tracker_stuck_at(350, 665, 1620)
    tracker.report(1620, 36)
    assert (tracker.energy_kwh, tracker.disputed, tracker.stuck) == (36, False, False)


def test_standby_power_that_charges_nothing_does_not_refill_an_empty_battery():
    assert tracker_stuck_at(BATTERY.min_kwh, -5, 3600).energy_kwh == BATTERY.min_kwh


@pytest.mark.parametrize(("battery_kw", "is_noticed"), [(300, True), (-300, True), (0, False)])
def test_a_meter_that_freezes_on_target_is_noticed_if_the_battery_works(battery_kw, is_noticed):
    watch = FreezeWatch(700)

    def is_frozen(time_s, grid_kw, kw):
        return watch.is_frozen(time_s, grid_kw, kw, (kw, kw), renewal_s=1)

    assert not any(is_frozen(time_s, 0.0, battery_kw) for time_s in range(900))
    assert any(is_frozen(time_s, 0.0, battery_kw) for time_s in range(900, 910)) == is_noticed
    assert is_frozen(920, 0.0, 0) == is_noticed
    assert not is_frozen(921, 300.0, 0)


ON_READ_ONLY_DISK = """
import os, subprocess, sys, time
from pathlib import Path
from gateway._core.clock import Clock
from gateway._daemon.daemon import Daemon
from gateway._site.load import load_site

folder = Path(sys.argv[1])
site, state = load_site(folder / "site.toml"), folder / "state"
subprocess.run(["mount", "-t", "tmpfs", "none", state], check=True)
with Daemon(site, folder, state, Clock()):
    pass
subprocess.run(["mount", "-o", "remount,ro", state], check=True)
with Daemon(site, folder, state, Clock()) as daemon:
    while "store" not in [alarm.code for alarm in daemon.status().alarms]:
        time.sleep(0.05)
"""
SITE = """
site = { name = "worn", timezone = "UTC" }
battery = { capacity_kwh = 10, max_charge_kw = 5, max_discharge_kw = 5 }
tariff = { import_eur_per_kwh = 0.2, export_eur_per_kwh = 0.08 }
links.meter.url = "modbus-rtu://%s/absent"
points.grid_kw = { link = "meter", register = 0, type = "int16" }
"""


def test_the_daemon_starts_on_a_card_that_has_turned_read_only(tmp_path):
    alone = ["unshare", "--map-root-user", "--mount"]
    probe = [*alone, "mount", "-t", "tmpfs", "none", os.fspath(tmp_path)]
    if not shutil.which("unshare") or subprocess.run(probe, capture_output=True, check=False).returncode:
        pytest.skip("this system allows no private mounts")
    (tmp_path / "state").mkdir()
    (tmp_path / "site.toml").write_text(SITE % tmp_path)
    command = [*alone, sys.executable, "-c", ON_READ_ONLY_DISK, tmp_path]
    run = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert run.returncode == 0, run.stderr
