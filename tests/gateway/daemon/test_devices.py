"""Each battery profile through the installed daemon, in real time, against a mock that has not seen it."""

import json
import subprocess
import time
from contextlib import contextmanager

import pytest

from tests.support.command import GRIDKEEL, gridkeel
from tests.support.homes import BATTERIES, home
from tests.support.mocks.batteries import OlderSungrow
from tests.support.mocks.house import House
from tests.support.servers import wait_until

pytestmark = pytest.mark.slow


@contextmanager
def daemon(site_path):
    with subprocess.Popen([GRIDKEEL, "run", site_path, "--state", site_path.parent / "state"]) as process:
        try:
            yield process
        finally:
            process.terminate()


def wait_for_steady(battery, power_w):
    def is_steady():
        until_s = time.monotonic() + 3
        while abs(battery.battery_w - power_w) < 100:
            if time.monotonic() > until_s:
                return True
            time.sleep(0.05)
        return False

    wait_until(is_steady, f"a steady {power_w} W", timeout_s=70)


@pytest.mark.parametrize(("profile", "mock"), [*BATTERIES.items(), ("sungrow-sh", OlderSungrow)])
def test_it_covers_a_load_stores_a_surplus_and_releases(tmp_path, profile, mock):
    house = House(load_w=2000)
    battery = mock(house)
    found = battery.owner_settings()
    with home(tmp_path, profile, battery) as site_path:
        with daemon(site_path):
            wait_for_steady(battery, 2000)
            house.load_w, house.pv_w = 500, 2000
            wait_for_steady(battery, -1500)
            status = json.loads(gridkeel("status", "--state", tmp_path / "state", "--json").stdout)
        assert (battery.battery_w, battery.owner_settings()) == (0, found)
    assert not battery.is_commanded or hasattr(battery, "timeout_s")  # Some let go only after a silence.
    assert [alarm["code"] for alarm in status["alarms"] if alarm["code"] != "clock"] == []
    assert getattr(battery, "dropped", 0) == 0  # No request came sooner than it can take.


@pytest.mark.parametrize("profile", ["sonnen", "sigenergy"])
def test_what_was_found_is_put_back_after_a_kill(tmp_path, profile):
    battery = BATTERIES[profile](House(load_w=2000))
    found = battery.owner_settings()
    with home(tmp_path, profile, battery) as site_path:
        with daemon(site_path) as first:
            wait_until(lambda: battery.battery_w > 1900)
            first.kill()
        assert battery.owner_settings() != found
        battery.house.load_w = 1000
        with daemon(site_path):
            wait_until(lambda: 900 < battery.battery_w < 1100)
        assert battery.owner_settings() == found
    assert list((tmp_path / "state").glob("found-*")) == []
