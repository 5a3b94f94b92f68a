import json
import subprocess

import msgspec
import numpy as np
import pytest

from firmware_bridge._twin.plant import Conditions
from gateway._commission.playback import foreign_links, play
from gateway._core.clock import Clock
from gateway._core.table import Table
from gateway._daemon.devices import site_bridge, site_layout
from gateway._site.load import load_site
from tests.support.command import GRIDKEEL, gridkeel
from tests.support.plants import BATTERY_POINTS, PlainDevice, modbus_url, running, wait_for_value
from tests.support.servers import wait_until
from tests.support.sites import wind_farm, write_site


def arguments(tmp_path, site):
    (tmp_path / "power.csv").write_text(
        "time,residual_kw\n2015-01-01T00:00:00Z,40\n2015-01-01T00:10:00Z,60\n"
    )
    return ["simulate", write_site(site, tmp_path / "site.toml"), "--power", tmp_path / "power.csv"]


def battery_site(url):
    return wind_farm(links={"bess": {"url": url}}, points=BATTERY_POINTS)


def test_it_serves_a_site_file_until_it_is_stopped(broker, tmp_path):
    site = wind_farm(
        links={"scada": {"url": broker.url}, "bess": {"url": modbus_url()}},
        points=BATTERY_POINTS | {"grid_kw": {"link": "scada", "topic": "kw", "scale": -1}},
    )
    options = [
        "--from",
        "2015-01-01T00:10Z",
        "--sample-s",
        "0.05",
        "--fault",
        "soc-stuck",
        "--soc",
        "0.8",
        "--json",
    ]
    with subprocess.Popen(
        [GRIDKEEL, *arguments(tmp_path, site), *options], stdout=subprocess.PIPE
    ) as process:
        try:
            with running(site_bridge(site, Clock(), read_only=False)) as bridge:
                wait_for_value(bridge, "grid_kw", 60)
                bridge.take_control()
                wait_until(lambda: bridge.write_setpoint(500) or bridge.value("grid_kw", 5) == -440)
                wait_for_value(bridge, "soc", 0.8)
        finally:
            process.terminate()
        outcome = json.loads(process.stdout.read())
    assert process.returncode == 0
    assert outcome["discharged_kwh"] > 0 == outcome["battery_kw"]


def test_it_ends_with_the_file_and_keeps_the_timetable(tmp_path):
    done = gridkeel(
        *arguments(tmp_path, battery_site(modbus_url())), "--speed", 2000, "--fault", "meter-dead@0+99"
    )
    assert "meter-dead begins" in done.stderr
    assert "SoC 0.500" in done.stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [(["--fault", "fire"], "meter-dead"), (["--from", "2020-01-01"], "covers 2015"), ([], "cannot serve")],
)
def test_bad_input(tmp_path, options, message):
    with PlainDevice({}) as holder:
        assert message in gridkeel(*arguments(tmp_path, battery_site(holder.url)), *options, code=2).stderr


def test_what_may_be_a_real_plant_needs_consent(tmp_path):
    (tmp_path / "port").touch()
    site = battery_site(f"modbus-rtu://{tmp_path}/port")
    assert "--allow-remote" in gridkeel(*arguments(tmp_path, site), code=2).stderr
    assert foreign_links(site_layout(battery_site("modbus-tcp://bess.invalid"))) == [
        "bess"
    ]  # Only its name is judged.


def test_rows_are_held_and_gaps_are_silent():
    columns = {"residual_kw": np.array([1.0, 2.0]), "export_limit_kw": np.array([np.nan, 0.0])}
    world = play(Table(np.array([600, 1800]), np.array([600, 600]), columns), start_s=0, speed=10)
    assert [world(time_s) for time_s in (-1, 59.9, 60, 120, 180)] == [
        None,
        Conditions(1),
        None,
        Conditions(2, 0),
        None,
    ]


@pytest.mark.slow
def test_several_batteries_stand_behind_one_meter_and_fail_apart(tmp_path):
    def battery(name, unit):
        points = {point: keys | {"unit": unit} for point, keys in BATTERY_POINTS.items()}
        points["standby"] = {"link": "bess", "unit": unit, "register": 30}
        return {
            "name": name,
            "capacity_kwh": 100,
            "max_charge_kw": 50,
            "max_discharge_kw": 50,
            "points": points,
        }

    watts = {"link": "bess", "unit": 9, "type": "int32", "scale": 0.001}
    site = wind_farm(
        links={"bess": {"url": modbus_url(), "poll_s": 0.05}},
        points={name: watts | {"register": 2 * i} for i, name in enumerate(["grid_kw", "load_kw", "pv_kw"])},
    )
    keys = msgspec.to_builtins(site) | {
        "batteries": [battery("old", 1), battery("new", 2), battery("bad", 3)]
    }
    del keys["battery"]
    command = arguments(tmp_path, site)
    write_site(keys, tmp_path / "site.toml")
    with subprocess.Popen([GRIDKEEL, *command, "--fault", "bad.ignore-setpoint"]) as process:
        try:
            with running(site_bridge(load_site(tmp_path / "site.toml"), Clock(), read_only=False)) as bridge:
                wait_for_value(bridge, "load_kw", 40)
                for name, value in {
                    "old.standby": 0,
                    "bad.setpoint_kw": 5,
                    "old.setpoint_kw": 10,
                    "new.setpoint_kw": 20,
                }.items():
                    bridge.take_control(name)
                    bridge.write_setpoint(value, name)
                wait_for_value(bridge, "grid_kw", 10)
                wait_for_value(bridge, "new.battery_kw", 20)
                assert bridge.health("old.standby").write_problem is None
        finally:
            process.terminate()
