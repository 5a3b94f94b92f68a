import json
from datetime import UTC, datetime

import pytest

from firmware_bridge._readings import Sample
from firmware_bridge._settings import Point
from gateway._commission.hints import value_hints, wiring_hints
from gateway._commission.signs import sign_hints, trend_hints
from gateway._daemon.devices import site_layout
from tests.support.command import gridkeel
from tests.support.plants import BATTERY_POINTS, PlainDevice, connected, running, twin_of
from tests.support.sites import factory, wind_farm, write_site

GRID = {"link": "scada", "topic": "kw", "scale": -1}
NOON_S = datetime(2025, 6, 1, 10, tzinfo=UTC).timestamp()


def live_site(broker, device):
    links = {"scada": {"url": broker.url}, "bess": device.link}
    return wind_farm(links=links, points=BATTERY_POINTS | {"grid_kw": GRID}, control={"mode": "active"})


def test_it_shows_each_value_and_never_writes(broker, tmp_path):
    with PlainDevice({0: 0, 1: 5000, 2: 620, 10: 0, 11: 7000}) as device:
        meter = wind_farm(links={"scada": {"url": broker.url}}, points={"grid_kw": GRID})
        with running(twin_of(meter, residual_kw=-900)):
            done = gridkeel("check", write_site(live_site(broker, device), tmp_path / "site.toml"))
    for shown in ("-900 kW (export)", "5 kW (discharging)", "0.62 (62.0 %)", "7 kW"):
        assert shown in done.stdout
    assert "likely" not in done.stderr
    assert device.writes == []


def test_it_names_each_cause_and_exits_1(broker, tmp_path):
    with PlainDevice({0: 0xFC2D, 1: 0xFFFF, 2: 6200}) as device, connected(broker.url) as scada:
        assert scada.publish("kw", "5", qos=1, retain=True, wait_s=30)
        path = write_site(live_site(broker, device), tmp_path / "site.toml")
        result = json.loads(gridkeel("check", path, "--json", "--timeout", 2, code=1).stdout)
    problems = {point["name"]: point["problem"] for point in result["points"]}
    assert "retained" in problems["grid_kw"]
    assert "write-only" in problems["setpoint_kw"]
    assert 'word_order = "low-first" it is -0.979' in " ".join(result["warnings"])
    assert "scale = 0.0001 it is 0.62" in " ".join(result["warnings"])


def test_a_device_that_is_off_and_a_site_without_points(tmp_path):
    site = wind_farm(links={"bess": PlainDevice({}).link}, points=BATTERY_POINTS)
    assert (
        "Connection refused"
        in gridkeel("check", write_site(site, tmp_path / "a.toml"), "--timeout", 1, code=1).stderr
    )
    assert "nothing to read" in gridkeel("check", write_site(wind_farm(), tmp_path / "b.toml"), code=2).stderr


@pytest.mark.parametrize(
    ("name", "keys", "value", "hint"),
    [
        ("soc", {}, 55, "scale = 0.01 it is 0.55"),
        ("soc", {"scale": 0.0001}, 0.0055, "scale = 0.01 it is 0.55"),
        ("frequency_hz", {}, 5001, "scale = 0.01 it is 50.01"),
        ("battery_kw", {"type": "int16"}, 25000, "scale = 0.001 it is 25"),
        ("battery_kw", {"type": "int32", "scale": 0.001}, 5 * 65.536, "word order"),
        ("frequency_hz", {"type": "float32"}, 2.3777e-41, "word order"),
        ("battery_kw", {"type": "int32", "scale": 0.001}, 327.5, None),
        ("battery_kw", {"type": "int32", "scale": 0.001}, -0.001, None),
        ("grid_kw", {"type": "float32"}, 0, None),
        ("soc", {"scale": 0.01}, 0.05, None),
    ],
)
def test_scale_and_word_order(name, keys, value, hint):
    hints = value_hints(wind_farm(), name, Point(register=0, **keys), Sample(value, 0), NOON_S)
    assert hint in hints[0] if hint else not hints


@pytest.mark.parametrize(
    ("site", "values", "hours", "suspect"),
    [
        (wind_farm(), {"grid_kw": 3000}, 0, "grid_kw"),
        (wind_farm(), {"grid_kw": 650, "battery_kw": -600}, 0, None),
        (factory(), {"grid_kw": -30}, 0, "grid_kw"),
        (factory(), {"grid_kw": -30, "battery_kw": 40}, 0, None),
        (factory(pv={"peak_kw": 100}), {"grid_kw": -30}, 0, None),
        (factory(pv={"peak_kw": 100}), {"grid_kw": -30}, 13, "grid_kw"),
        (factory(), {"battery_kw": -30, "soc": 1}, 0, "battery_kw"),
    ],
)
def test_signs(site, values, hours, suspect):
    hints = sign_hints(site, values, NOON_S + 3600 * hours)
    assert [hint.partition(":")[0] for hint in hints] == ([suspect] if suspect else [])


def test_a_soc_that_rises_on_discharge():
    soc = [Sample(0.5, 0), Sample(0.51, 60)]
    assert "rose" in trend_hints({"soc": soc, "battery_kw": [Sample(90, 0)]})[0]
    assert not trend_hints({"soc": soc, "battery_kw": [Sample(-90, 0)]})


@pytest.mark.parametrize(
    ("keys", "hint"),
    [({"type": "int16"}, "at most 32.767 kW of 700"), ({"type": "uint32"}, "cannot change sign")],
)
def test_a_setpoint_that_cannot_reach_the_batterys_power(keys, hint):
    site = wind_farm(
        links={"bess": PlainDevice({}).link}, points={"setpoint_kw": BATTERY_POINTS["setpoint_kw"] | keys}
    )
    assert hint in " ".join(wiring_hints(site, site_layout(site)))
