import math
import re
import subprocess

import pytest

from firmware_bridge._twin.plant import Fault
from firmware_bridge._url import ModbusRtu, parse_url
from gateway._core.clock import Clock
from gateway._daemon.devices import site_bridge
from tests.support.plants import BATTERY_POINTS, modbus_url, running, twin_of, wait_for_value
from tests.support.servers import require, wait_until
from tests.support.sites import wind_farm

METER = {"link": "bess", "unit": 2, "table": "input", "register": 52, "type": "float32", "scale": 0.001}


@pytest.fixture(params=["tcp", "rtu"])
def url(request, tmp_path):
    return modbus_url() if request.param == "tcp" else f"modbus-rtu://{tmp_path}/tty?baud=115200"


def site_on(url, **link):
    return wind_farm(
        links={"bess": {"url": url, "poll_s": 0.02} | link}, points=BATTERY_POINTS | {"grid_kw": METER}
    )


def mbpoll(url, options, *values):
    address = parse_url(url)
    if isinstance(address, ModbusRtu):
        line = ["-m", "rtu", "-b", "115200", "-P", "none", address.device]
    else:
        line = ["-p", str(address.port), address.host]
    command = [require("mbpoll"), "-1", "-0", "-B", "-o", "10", *options.split(), *line, "--", *values]
    done = subprocess.run(command, capture_output=True, text=True)
    return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.M)] or done.stderr


def test_mbpoll_reads_and_drives_the_twin(url):
    with running(twin_of(site_on(url))) as twin:
        assert mbpoll(url, "-r 2 -t 4") == [500]
        mbpoll(url, "-r 10 -t 4:int", "-123456")
        assert twin.plant.battery_kw == pytest.approx(-123.456)
        assert mbpoll(url, "-r 0 -t 4:int") == [-123456]
        assert mbpoll(url, "-a 2 -r 52 -t 3:float") == [163456]
        assert "Illegal data address" in mbpoll(url, "-r 3 -t 4")


@pytest.mark.parametrize("line", ["tcp", "rtu", "rtu over tcp"])
def test_the_bridge_drives_two_units_on_one_line(line, tmp_path):
    url = {"tcp": modbus_url(), "rtu": f"modbus-rtu://{tmp_path}/tty"}.get(line, f"{modbus_url()}&framer=rtu")
    site = site_on(url)
    with running(twin_of(site)) as twin:
        with running(site_bridge(site, Clock(), read_only=False)) as bridge:
            bridge.take_control()
            bridge.write_setpoint(25)
            wait_for_value(bridge, "grid_kw", 15)
            wait_for_value(bridge, "battery_kw", 25)
        assert twin.plant.battery_kw == 0
    assert not (tmp_path / "tty").is_symlink()


def test_an_unplugged_line_and_a_silent_battery_are_survived(url):
    site = site_on(url, timeout_s=0.3)
    with running(site_bridge(site, Clock(), read_only=True)) as bridge:
        with running(twin_of(site, residual_kw=1)):
            wait_for_value(bridge, "grid_kw", 1)
        with running(twin_of(site, residual_kw=2)) as twin:
            wait_for_value(bridge, "grid_kw", 2)
            wait_until(lambda: bridge.health().links["bess"].connected)
            twin.set_fault(Fault.BATTERY_OFFLINE)
            wait_until(lambda: not bridge.health().links["bess"].connected)
            twin.set_fault(Fault.BATTERY_OFFLINE, False)
            wait_until(lambda: bridge.health().links["bess"].connected)


@pytest.mark.parametrize("limit_kw", [None, 3780])
def test_a_plant_that_speaks_only_mqtt(broker, limit_kw):
    points = {
        "grid_kw": {"topic": "meter", "path": ["l1", "l2"], "time_path": "t", "scale": -1},
        "battery_kw": {"topic": "bess", "path": "ac.w", "scale": 0.001},
        "soc": {"topic": "bess", "path": "soc", "scale": 0.01},
        "export_limit_kw": {"topic": "limit", "scale": 126},
        "setpoint_kw": {"topic": "bess/set"},
    }
    points = {name: keys | {"link": "scada"} for name, keys in points.items()}
    site = wind_farm(links={"scada": {"url": broker.url}}, points=points)
    with (
        running(twin_of(site, export_limit_kw=limit_kw)) as twin,
        running(site_bridge(site, Clock(), read_only=False)) as bridge,
    ):
        wait_for_value(bridge, "export_limit_kw", limit_kw or math.inf)
        assert twin.wait_connected(30)
        bridge.take_control()
        bridge.write_setpoint(25)
        wait_for_value(bridge, "grid_kw", 15)
        wait_for_value(bridge, "battery_kw", 25)
        wait_for_value(bridge, "soc", 0.5, tolerance=0.01)
