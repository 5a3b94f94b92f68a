"""The SunSpec profiles against pysunspec2's definitions, device file and client."""

import json
import struct
from pathlib import Path

import pytest
import sunspec2
from sunspec2.file.client import FileClientDevice
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from firmware_bridge._profile import load_profile
from firmware_bridge._settings import several
from firmware_bridge._url import parse_url
from gateway._core.clock import Clock
from gateway._daemon.devices import site_bridge
from tests.support.plants import PlainDevice, modbus_url, running, twin_of, wait_for_value
from tests.support.servers import wait_until
from tests.support.sites import factory

THEIRS = Path(sunspec2.__file__).parent
MEANT = {
    "grid_kw": {"W"},
    "battery_kw": {"W", "DCW"},
    "pv_kw": {"DCW"},
    "soc": {"SoC", "ChaState"},
    "energy_kwh": {"WHAvail"},
    "frequency_hz": {"Hz"},
    "max_charge_kw": {"WChaRteMax"},
    "max_discharge_kw": {"WDisChaRteMax"},
    "setpoint_kw": {"WSet", "OutWRte", "InWRte", "WChaMax"},
}
STEPS_124 = [("InOutWRte_RvrtTms", 30), ("ChaGriSet", "GRID"), ("StorCtl_Mod", 3)]
STEPS_124 += [
    (name, "found") for name in ("StorCtl_Mod", "OutWRte", "InWRte", "InOutWRte_RvrtTms", "ChaGriSet")
]
STEPS = {
    "sunspec": [
        ("WSetRvrt", 0),
        ("WSetEnaRvrt", "DISABLED"),
        ("WSetRvrtTms", 30),
        ("WSetMod", "WATTS"),
        ("WSetEna", "ENABLED"),
        ("CtrlHb", "count"),
        ("WSetEna", "DISABLED"),
    ],
    "sunspec-124": STEPS_124,
    "fronius-gen24": STEPS_124,
    "sunspec-meter": [],
}


def definition(model):
    """Each point of a model by its offset, with four modules for 160."""
    group = json.loads((THEIRS / f"models/json/model_{model}.json").read_text())["group"]
    points, offset = {}, 0
    for point in group["points"] + (group["groups"][0]["points"] * 4 if model == 160 else []):
        points[offset] = point
        offset += point["size"]
    return points


def plain_type(theirs):
    return {"enum16": "uint16", "bitfield16": "uint16"}.get(theirs["type"], theirs["type"])


def with_stand_ins(point):
    return [point, *with_stand_ins(point.otherwise), *with_stand_ins(point.percent_of)] if point else []


@pytest.mark.parametrize("profile", STEPS)
def test_every_point_is_where_the_definition_puts_it(profile):
    for name, first in load_profile(profile).points.items():
        for point in with_stand_ins(first):
            assert several(point.model)
            for defined in map(definition, several(point.model)):
                end = max(defined) + defined[max(defined)]["size"]
                for theirs in (defined[end - at if point.from_end else at] for at in point.registers):
                    assert theirs["name"] in MEANT[name]
                    assert plain_type(theirs) == point.type
                    assert theirs.get("sf") == defined.get(point.scale_register, {}).get("name")
                    to_ours = {"W": 0.001, "WH": 0.001, "Hz": 1}.get(theirs["units"])
                    assert point.scale == (to_ours or (0.01 if name == "soc" else 1))


@pytest.mark.parametrize("profile", STEPS)
def test_every_control_step_writes_what_it_means_to(profile):
    control, found = load_profile(profile).control, []
    for step in control.take + control.feed + control.release:
        theirs = definition(step.model)[step.register]
        assert (plain_type(theirs), theirs["access"]) == (step.type, "RW")
        symbols = {s["value"]: s["name"] for s in theirs.get("symbols", []) if theirs["type"] == "enum16"}
        found.append((theirs["name"], symbols.get(step.value, step.value)))
    assert found == STEPS[profile]


def registers_of_device_file(base, change=lambda device: None):
    device = FileClientDevice(str(THEIRS / "tests/test_data/device_1547.json"))
    device.scan()
    change(device)
    words = [0x5375, 0x6E53]
    for model in device.model_list:
        data = model.get_mb()
        words += [model.model_id, len(data) // 2 - 2, *struct.unpack(f">{len(data) // 2}H", data)[2:]]
    return dict(enumerate([*words, 0xFFFF, 0], base))


def site_with(link, profile="sunspec", **device):
    return factory(links={"bess": link}, devices={"bess": {"link": "bess", "profile": profile} | device})


@pytest.mark.parametrize("base", [40000, 0, 50000])
def test_the_device_file_is_discovered_and_read(base):
    with PlainDevice(registers_of_device_file(base)) as device:
        site = site_with(device.link, points=["battery_kw", "frequency_hz", "soc"])
        with running(site_bridge(site, Clock(), read_only=True)) as bridge:
            wait_for_value(bridge, "battery_kw", 9.8)
            wait_for_value(bridge, "frequency_hz", 60.01)
            assert wait_until(lambda: bridge.latest("soc")).value is None  # The file leaves it unimplemented.


def test_a_setpoint_waits_for_a_scale_factor_but_release_does_not():
    with PlainDevice(registers_of_device_file(40000)) as device:
        with running(site_bridge(site_with(device.link), Clock(), read_only=False)) as bridge:
            bridge.take_control()
            bridge.write_setpoint(5)
            wait_until(lambda: "scale factor" in (bridge.health().write_problem or ""))
        assert [words for _, words in device.writes[-2:]] == [[0, 0], [0]]
        assert [0, 5000] not in [words for _, words in device.writes]


def test_a_missing_model_is_named():
    with PlainDevice(registers_of_device_file(40000)) as device:
        with running(site_bridge(site_with(device.link, "sunspec-meter"), Clock(), read_only=True)) as bridge:
            problem = wait_until(lambda: bridge.health().problems.get("grid_kw"))
        assert "model 203 or" in problem
        assert "It has 1, 701, 702" in problem


def test_a_float_meter_stands_in_for_an_integer_one():
    registers = dict(enumerate([0x5375, 0x6E53, 213, 124, *[0] * 124, 0xFFFF, 0], 40000))
    registers[40030], registers[40031] = struct.unpack(">2H", struct.pack(">f", -1500.0))
    with PlainDevice(registers) as device:
        site = site_with(device.link, "sunspec-meter")
        with running(site_bridge(site, Clock(), read_only=True)) as bridge:
            wait_for_value(bridge, "grid_kw", -1.5)


def test_their_client_sees_our_setpoint_and_the_armed_timer():
    url = modbus_url()
    site = site_with({"url": url})
    theirs = SunSpecModbusClientDeviceTCP(1, "127.0.0.1", parse_url(url).port, timeout=30)
    with running(twin_of(site)) as twin, running(site_bridge(site, Clock(), read_only=False)) as bridge:
        bridge.take_control()
        bridge.write_setpoint(-42.5)
        wait_until(lambda: twin.plant.battery_kw == -42.5)
        theirs.scan()
        theirs.close()
    control = theirs.models[704][0]
    assert (control.WSet.cvalue, control.WSetEna.value, control.WSetMod.value) == (-42500, 1, 1)
    assert (control.WSetRvrtTms.value, control.WSetEnaRvrt.value) == (30, 0)
    assert theirs.models[701][0].W.cvalue == -42500
    assert theirs.models[713][0].SoC.cvalue == pytest.approx(50, abs=1)
