import json
import signal
import subprocess

import pytest

from gateway._commission.pulse_verdict import Phase, judge_pulse, judge_release
from tests.support.command import GRIDKEEL, gridkeel
from tests.support.homes import BATTERIES, home
from tests.support.mocks import batteries
from tests.support.mocks.house import House
from tests.support.servers import wait_until

QUICK = {"poll_s": 0.1}


def phase(setpoint_kw, grid_kw, battery_kw, late_s=0):
    seconds = range(12)
    return Phase(
        setpoint_kw, [(s, 3 if s < late_s else grid_kw) for s in seconds], [(s, battery_kw) for s in seconds]
    )


@pytest.mark.parametrize(
    ("grid_kw", "battery_kw", "finding"),
    [
        (2, 1.06, None),
        (4, -1, "sign of setpoint_kw"),
        (4, 1, "sign of grid_kw"),
        (2, -1, "sign of battery_kw"),
        (2.5, 0.5, "scale of setpoint_kw"),
        (2, 10, "scale of battery_kw"),
        (3, 1, "meter did not show"),
        (3, 0, "Nothing moved"),
    ],
)
def test_a_pulse_names_what_is_wrong(grid_kw, battery_kw, finding):
    result = judge_pulse(phase(0, 3, 0), phase(1, grid_kw, battery_kw), meter_delay_s=3)
    assert result.ok == (finding is None)
    assert [finding in line for line in result.findings] == ([True] if finding else [])


def test_a_late_meter_is_timed_and_a_restless_load_proves_nothing():
    assert "lags by 5.0 s" in judge_pulse(phase(0, 3, 0), phase(1, 2, 1, late_s=5), 3).findings[0]
    restless = Phase(0, [(s, 3 + s % 2) for s in range(12)], [])
    assert "quieter" in judge_pulse(restless, phase(1, 2, 1), 3).findings[0]


def test_a_battery_that_holds_the_pulse_is_not_released():
    assert judge_release(True, [], phase(-1, 4, -1), phase(None, 0, 3)) == []
    assert "still ran" in judge_release(True, [], phase(-1, 4, -1), phase(None, 4, -1))[0]


def test_nothing_is_written_without_a_yes(tmp_path):
    battery = batteries.GoodWe(House(load_w=700))
    with home(tmp_path, "goodwe-et", battery) as site_path:
        done = gridkeel("check", site_path, "--active", code=1, input="n\n")
    assert "at 0.5 kW" in done.stderr
    assert battery.writes == []


@pytest.mark.slow
@pytest.mark.parametrize("profile", ["sonnen", "sigenergy", "fenecon"])
def test_a_sound_battery_passes_and_its_report_holds_no_secret(tmp_path, profile):
    battery, report_path = BATTERIES[profile](House(load_w=700)), tmp_path / "report.json"
    found = battery.owner_settings()
    with home(tmp_path, profile, battery, QUICK) as site_path:
        done = gridkeel(
            "check", site_path, "--active", "--yes", "--pulse-s", 2, "--report", report_path, "--json"
        )
    pulses = json.loads(done.stdout)["batteries"][0]["pulses"]
    assert [(p["setpoint_kw"], p["battery_gain"], p["grid_gain"]) for p in pulses] == [
        (0.5, 1, 1),
        (-0.5, 1, 1),
    ]
    assert (battery.battery_w, battery.owner_settings()) == (0, found)
    report = report_path.read_text()
    assert json.loads(report)["devices"][0]["profile"] == profile
    assert [word for word in ("127.0.0.1", "token", "factory", "bess", str(tmp_path)) if word in report] == []


@pytest.mark.slow
def test_a_scale_ten_times_too_large_ends_the_test_at_once(tmp_path):
    class Eager(batteries.GoodWe):
        def commanded_w(self):
            return (power_w := super().commanded_w()) and 10 * power_w

    battery = Eager(House(load_w=700))
    with home(tmp_path, "goodwe-et", battery, QUICK) as site_path:
        done = gridkeel("check", site_path, "--active", "--yes", "--pulse-s", 2, code=1)
    assert "10 times the pulse" in done.stderr
    assert 11 not in [values[0] for _, _, values in battery.writes]  # It was never told to charge.
    assert not battery.is_commanded


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_an_interrupted_test_releases(tmp_path, number):
    battery = batteries.GoodWe(House(load_w=700))
    with home(tmp_path, "goodwe-et", battery, QUICK) as site_path:
        command = [GRIDKEEL, "check", site_path, "--active", "--yes", "--pulse-s", "2"]
        with subprocess.Popen(command) as process:
            wait_until(lambda: battery.battery_w > 0)
            process.send_signal(number)
    assert (process.returncode, battery.is_commanded) == (1, False)
