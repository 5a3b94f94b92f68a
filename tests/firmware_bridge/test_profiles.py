import time

import msgspec
import pytest

from firmware_bridge._profile import load_profile, shipped_profiles
from firmware_bridge._twin.plant import Fault
from gateway._core.clock import Clock
from gateway._core.errors import InputError
from gateway._daemon.devices import site_bridge, site_layout
from tests.support.plants import PlainDevice, SkippingClock, modbus_url, running, twin_of, wait_for_value
from tests.support.servers import wait_until
from tests.support.sites import factory

SIMULATED = {
    name: load_profile(name) for name in shipped_profiles() if load_profile(name).protocol == "Modbus"
}
BATTERIES = [name for name, profile in SIMULATED.items() if "setpoint_kw" in profile.points]
METERS = [name for name, profile in SIMULATED.items() if "grid_kw" in profile.points]
HURRIED = {"poll_s": 0.02, "connect_wait_s": 0, "request_gap_s": 0}


def site_with(profile, link=None, own_points=None, **device):
    return factory(
        links={"bess": link or {"url": modbus_url()} | HURRIED},
        devices={"it": {"link": "bess", "profile": profile} | device},
        points=own_points,
    )


def drive(bridge, twin, setpoint_kw, clock=None):
    def follows():
        if clock:
            clock.skipped_s += 0.5  # Past the profile's pace.
        bridge.write_setpoint(setpoint_kw)
        return twin.plant.battery_kw == pytest.approx(setpoint_kw, abs=0.01)

    bridge.take_control()
    wait_until(follows, f"the battery to give {setpoint_kw} kW")


@pytest.mark.parametrize("profile", shipped_profiles())
def test_each_profile_names_its_sources(profile):
    assert load_profile(profile).sources


@pytest.mark.parametrize("profile", METERS)
def test_each_meter_is_read(profile):
    points = sorted({"grid_kw", "frequency_hz"} & SIMULATED[profile].points.keys())
    site = site_with(profile, points=points)
    with (
        running(twin_of(site, residual_kw=-12.3)),
        running(site_bridge(site, Clock(), read_only=True)) as bridge,
    ):
        wait_for_value(bridge, "grid_kw", -12.3, tolerance=0.01)
        if "frequency_hz" in points:
            wait_for_value(bridge, "frequency_hz", 50.02, tolerance=0.03 if "gavazzi" in profile else 0.001)


@pytest.mark.parametrize("profile", BATTERIES)
def test_each_battery_is_driven_watched_and_released(profile):
    site, clock = site_with(profile), SkippingClock()
    watchdog_s = site_layout(site).control_of("setpoint_kw").watchdog_s
    with running(twin_of(site, clock=clock, watchdog_s=watchdog_s)) as twin:
        with running(site_bridge(site, clock, read_only=False)) as bridge:
            drive(bridge, twin, -1.2, clock)
            wait_for_value(bridge, "battery_kw", -1.2, tolerance=0.01)
            wait_for_value(bridge, "soc", 0.5, tolerance=0.01)
            drive(bridge, twin, 2.1, clock)
            wait_for_value(bridge, "battery_kw", 2.1, tolerance=0.01)
            clock.skipped_s += (watchdog_s or 30) + 1  # The control loop hangs, while polling goes on.
            wait_for_value(bridge, "battery_kw", 0)
            drive(bridge, twin, 0.9, clock)
        assert twin.plant.battery_kw == 0


def test_control_is_taken_anew_after_the_inverter_restarts():
    site = site_with("victron-gx")
    with running(twin_of(site)) as twin, running(site_bridge(site, Clock(), read_only=False)) as bridge:
        drive(bridge, twin, 9)
        twin.set_fault(Fault.BATTERY_RESTART)
        wait_until(lambda: "soc" in bridge.health().problems)
        twin.set_fault(Fault.BATTERY_RESTART, False)
        wait_for_value(bridge, "soc", 0.5, tolerance=0.01)
        assert not bridge.health().in_control
        drive(bridge, twin, 9)


@pytest.mark.parametrize(
    ("profile", "expected"),
    [
        ("sma", [(40149, [0, 3000]), (40151, [0, 802]), (40149, [0, 0]), (40151, [0, 803])]),
        (
            "victron-gx",
            [(2902, [3]), (37, [0xFC18]), (40, [0xFC18] * 2), (37, [0]), (40, [0, 0]), (2902, [1])],
        ),
    ],
)
def test_the_vendors_registers_for_a_discharge_of_3_kw(profile, expected):
    with PlainDevice(dict.fromkeys([40149, 40151, 2902, 37, 40], 0)) as device:
        site = site_with(profile, device.link, points=["setpoint_kw"])
        with running(site_bridge(site, Clock(), read_only=False)) as bridge:
            bridge.take_control()
            wait_until(lambda: len(device.writes) == len(expected) // 2)
            time.sleep(SIMULATED[profile].points["setpoint_kw"].min_write_s or 0)
            bridge.write_setpoint(3)
            wait_until(lambda: len(device.writes) == len(expected))
        assert device.writes == expected[len(expected) // 2 :] + expected


def test_a_point_of_the_site_replaces_the_profiles_and_keeps_its_control():
    own = {"setpoint_kw": {"link": "bess", "register": 37, "type": "int16", "scale": -0.001}}
    layout = site_layout(site_with("victron-gx", own_points=own, unit=227))
    assert layout.points["setpoint_kw"].register == 37
    assert (layout.points["soc"].otherwise.unit, layout.control_of("setpoint_kw").take[0].unit) == (227, 100)


def test_a_users_profile_is_found_beside_the_site_file(tmp_path):
    (tmp_path / "mine.toml").write_text('title = "Mine"\n[points]\nsoc = { register = 5, scale = 0.01 }')
    assert site_layout(site_with("mine.toml"), tmp_path).points["soc"].register == 5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('version = 3\ntitle = "x"', "newer"),
        ('title = "x"\n[points]\nvolts = { register = 1 }', "volts is unknown"),
        ('title = "x"\n[points]\nsoc = { topic = "a" }', "needs a register"),
        ("title = ", "mine.toml"),
        ("#" * 200_000, "at most"),
        (None, "No such file"),
    ],
    ids=range(6),
)
def test_a_bad_profile_is_refused(tmp_path, text, message):
    if text:
        (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        site_layout(site_with("mine.toml"), tmp_path)


def test_two_devices_must_not_give_one_point():
    meter = {"link": "bus", "profile": "eastron-sdm630"}
    with pytest.raises(InputError, match="another device gives grid_kw"):
        site_layout(factory(links={"bus": {"url": modbus_url()}}, devices={"a": meter, "b": meter}))


def test_an_unknown_profile_lists_the_known():
    with pytest.raises(msgspec.ValidationError, match="victron-gx"):
        site_with("victron")


@pytest.mark.parametrize("profile", ["sunspec-pv", "sunspec-pv-123", "sigenergy"])
def test_a_generation_limit_is_accepted(profile):
    site = factory(
        links={"it": {"url": modbus_url()} | HURRIED},
        devices={"it": {"link": "it", "profile": profile, "points": ["pv_kw", "generation_limit_kw"]}},
        pv={"peak_kw": 50},
        control={"curtail_generation": True},
    )
    with running(twin_of(site, -20)), running(site_bridge(site, Clock(), read_only=False)) as bridge:
        wait_for_value(bridge, "pv_kw", 20, tolerance=0.01)
        bridge.take_control("generation_limit_kw")
        wait_until(
            lambda: (
                bridge.write_setpoint(10, "generation_limit_kw")
                or bridge.health("generation_limit_kw").written_kw == 10
            ),
            timeout_s=20,
        )
