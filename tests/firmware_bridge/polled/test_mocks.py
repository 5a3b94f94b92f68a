"""The shipped profiles against mocks that have not seen them, without the daemon."""

import time
from contextlib import contextmanager

import pytest

from gateway._core.clock import Clock
from gateway._daemon.devices import site_bridge, site_layout
from tests.support.homes import BATTERIES, METERS, served
from tests.support.mocks import batteries, meters
from tests.support.mocks.house import House
from tests.support.mocks.modbus import text, words
from tests.support.plants import running, wait_for_value
from tests.support.servers import wait_until
from tests.support.sites import factory

HURRIED = {"connect_wait_s": 0, "poll_s": 0.05}


@contextmanager
def bridge_to(mock, profile, link=None, **device):
    with served(mock) as url:
        links = {"it": {"url": url} | HURRIED | (link or {})}
        site = factory(links=links, devices={"it": {"profile": profile, "link": "it"} | device})
        with running(site_bridge(site, Clock(), read_only=False)) as bridge:
            yield bridge


@pytest.mark.parametrize("profile", METERS)
def test_each_meter_shows_import_and_export(profile):
    house = House(load_w=1234)
    with bridge_to(METERS[profile](batteries.GoodWe(house)), profile) as bridge:
        wait_for_value(bridge, "grid_kw", 1.234)
        house.pv_w = 4000
        wait_for_value(bridge, "grid_kw", -2.766)
        if "frequency_hz" in bridge.points:
            wait_for_value(bridge, "frequency_hz", 50.02, tolerance=0.001)


def test_abbs_own_sentinel_is_no_value():
    meter = meters.Abb(batteries.GoodWe(House()))
    meter.has_value = False
    with bridge_to(meter, "abb") as bridge:
        assert "no value" in wait_until(lambda: bridge.latest("grid_kw")).problem


def test_a_sleeping_solaredge_battery_is_not_empty():
    class Asleep(batteries.SolarEdge):
        def holding(self):
            return super().holding() | {0xE184: words("f", float("nan"))}  # In the wrong word order.

    with bridge_to(Asleep(House()), "solaredge") as bridge:
        assert wait_until(lambda: bridge.latest("soc")).value is None


def test_a_device_that_is_plainly_another_is_neither_read_nor_written():
    mock = batteries.Kostal(House())
    with bridge_to(mock, "solaredge", unit=71) as bridge:
        bridge.take_control()
        bridge.write_setpoint(1)
        wait_until(lambda: "its maker is 'KOSTAL'" in bridge.health().problems.get("soc", ""))
        assert "does not fit" in bridge.health().write_problem
        assert bridge.latest("soc") is None
        bridge._release_wait_s = 0
    assert mock.writes == []


def test_a_device_with_none_of_the_readings_is_not_written():
    mock = batteries.Marstek(House())
    mock.is_strict, mock.gap_s = True, 0
    with bridge_to(mock, "goodwe-et", unit=1) as bridge:
        wait_until(lambda: "none of its readings" in (bridge.health().write_problem or ""))
        bridge._release_wait_s = 0


@pytest.mark.parametrize(("name", "device"), [("", {}), ("Other Inverter", {"check_identity": False})])
def test_a_blank_or_waived_identity_is_driven(name, device):
    class Renamed(batteries.Huawei):
        deaf_s = gap_s = 0

        def holding(self):
            return super().holding() | {30000: text(name, 15)}

    mock = Renamed(House())
    with bridge_to(mock, "huawei-sun2000", {"request_gap_s": 0}, **device) as bridge:
        bridge.take_control()
        wait_until(lambda: bridge.write_setpoint(1) or mock.battery_w == 1000)
        assert bridge.fits()["it"].verdict == "unknown"


def test_a_device_that_ignores_the_question_of_its_identity_is_driven():
    class Mute(batteries.GoodWe):
        def answer(self, unit, request):
            if int.from_bytes(request[1:3]) == 35011:
                time.sleep(0.12)
            return super().answer(unit, request)

    mock = Mute(House())
    with bridge_to(mock, "goodwe-et", {"timeout_s": 0.1}) as bridge:
        bridge.take_control()
        wait_until(lambda: bridge.write_setpoint(-1) or mock.battery_w == -1000)


@pytest.mark.parametrize("profile", [name for name, mock in BATTERIES.items() if mock.has_meter])
def test_a_meter_of_its_own_goes_before_an_inverters(profile):
    links = {"a": {"url": "http://127.0.0.1" if profile == "sonnen" else "modbus-tcp://127.0.0.1"}}
    links["b"] = {"url": "modbus-tcp://127.0.0.1:5020"}
    devices = {"inverter": {"profile": profile, "link": "a"}, "meter": {"profile": "abb", "link": "b"}}
    assert site_layout(factory(links=links, devices=devices)).points["grid_kw"].link == "b"


def test_a_links_own_pace_and_unit_go_before_the_profiles():
    links = {"a": {"url": "modbus-tcp://127.0.0.1?unit=1", "timeout_s": 1}}
    layout = site_layout(factory(links=links, devices={"it": {"profile": "goodwe-et", "link": "a"}}))
    assert (layout.links["a"].timeout_s, layout.links["a"].poll_s, layout.points["soc"].unit) == (1, 1, 1)
