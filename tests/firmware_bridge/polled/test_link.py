import socketserver
import threading
from types import SimpleNamespace

import pytest

from firmware_bridge._twin.registers import SilenceError, UnmappedError
from gateway._core.clock import Clock
from gateway._daemon.devices import site_bridge
from tests.support.plants import BATTERY_POINTS, PlainDevice, running, wait_for_value
from tests.support.servers import wait_until
from tests.support.sites import wind_farm

BATTERY = {0: 0, 1: 5000, 2: 500, 10: 0, 11: 0}
ZERO, FORTY_KW = (10, [0, 0]), (10, [0, 40000])


def bridge_to(device, points, read_only=True, link=None, **callbacks):
    points = {name: {"link": "bess"} | keys for name, keys in points.items()}
    site = wind_farm(links={"bess": device.link | (link or {})}, points=points)
    return running(site_bridge(site, Clock(), read_only=read_only, **callbacks))


def test_the_wrong_word_order_is_refused_as_implausible():
    watts = {"register": 0, "type": "int32", "scale": 0.001}
    points = {"battery_kw": watts | {"word_order": "low-first"}, "grid_kw": watts}
    with PlainDevice({0: 0xFC2D, 1: 0xFFFF}) as device, bridge_to(device, points) as bridge:
        wait_for_value(bridge, "battery_kw", -0.979)
        sample = wait_until(lambda: bridge.latest("grid_kw"))
    assert sample.value is None
    assert "implausible" in sample.problem


@pytest.mark.parametrize("has_gap", [False, True])
def test_a_value_is_never_paired_with_another_scale_factor(has_gap):
    seen = []
    point = {"register": 0, "type": "int16", "scale_register": 3}
    filler = {} if has_gap else {1: 0, 2: 0}
    states = [{0: 5000, 3: 0xFFFF} | filler, {0: 500, 3: 0} | filler]  # Both are 500.
    with PlainDevice(states[0]) as device:
        device.before_read = lambda _: setattr(device, "registers", states[len(device.reads) // 5 % 2])
        with bridge_to(device, {"grid_kw": point}, on_grid=lambda sample: seen.append(sample.value)):
            wait_until(lambda: len(seen) > 15)
    assert set(seen) == ({500, None} if has_gap else {500})
    assert has_gap or set(device.reads) == {range(4)}


def test_a_changing_scale_factor_is_followed():
    point = {"register": 0, "type": "int16", "scale_register": 1, "scale": 0.001}
    with PlainDevice({0: 5000, 1: 0xFFFF}) as device, bridge_to(device, {"battery_kw": point}) as bridge:
        wait_for_value(bridge, "battery_kw", 0.5)
        device.registers[1] = 0xFFFE
        wait_for_value(bridge, "battery_kw", 0.05)


def test_sentinels_during_a_restart_replace_the_last_value():
    with PlainDevice(BATTERY) as device, bridge_to(device, BATTERY_POINTS) as bridge:
        wait_for_value(bridge, "soc", 0.5)
        device.registers = {0: 0x8000, 1: 0, 2: 0xFFFF}
        wait_until(lambda: bridge.value("soc", 60) is None)
        assert bridge.value("battery_kw", 60) is None
        assert bridge.health().problems.keys() == {"soc", "battery_kw"}


def test_neighbours_are_read_in_one_request():
    with PlainDevice(BATTERY) as device, bridge_to(device, BATTERY_POINTS):
        wait_until(lambda: len(device.reads) > 3)
    assert set(device.reads) == {range(3)}


@pytest.mark.parametrize("on_gap", [UnmappedError, SilenceError])
def test_a_gap_in_the_map_is_tried_once(on_gap):
    points = {"soc": {"register": 0, "scale": 0.001}, "frequency_hz": {"register": 5, "scale": 0.01}}
    with (
        PlainDevice({0: 500, 5: 5001}, on_gap) as device,
        bridge_to(device, points, link={"timeout_s": 0.3}) as bridge,
    ):
        wait_for_value(bridge, "frequency_hz", 50.01)
        wait_until(lambda: len(device.reads) > 8)
    assert device.reads.count(range(6)) == 1


def test_a_wrong_register_or_a_dead_unit_spares_the_other_points():
    points = {
        "soc": {"register": 2, "scale": 0.001},
        "energy_kwh": {"register": 3},
        "grid_kw": {"register": 0, "unit": 9},
    }
    with PlainDevice(BATTERY) as device:
        device.silent_units = {9}
        with bridge_to(device, points, link={"timeout_s": 0.3}) as bridge:
            wait_for_value(bridge, "soc", 0.5)
            wait_until(lambda: bridge.health().links["bess"].problem == "unit 9 did not answer")
            assert "illegal address" in bridge.health().problems["energy_kwh"]


def test_start_and_stop_write_zero():
    with PlainDevice(BATTERY) as device, bridge_to(device, BATTERY_POINTS, read_only=False) as bridge:
        bridge.take_control()
        bridge.write_setpoint(40)
        wait_until(lambda: FORTY_KW in device.writes)
    assert device.writes == [ZERO, FORTY_KW, ZERO]


def test_a_read_only_bridge_never_writes():
    with PlainDevice(BATTERY) as device, bridge_to(device, BATTERY_POINTS) as bridge:
        bridge.take_control()
        bridge.write_setpoint(40)
        reads = len(device.reads)
        wait_until(lambda: len(device.reads) > reads + 2)
        bridge.release_control()
    assert device.writes == []


def test_a_write_goes_ahead_of_the_rest_of_a_round():
    names = ["soc", "energy_kwh", "max_charge_kw"]
    points = {name: {"register": 100 * (i + 1)} for i, name in enumerate(names)}
    points["setpoint_kw"] = BATTERY_POINTS["setpoint_kw"]
    asked, written_by = threading.Event(), {}

    def before_read(span):
        asked.wait(30)
        written_by.setdefault(span.start, list(device.writes))

    with PlainDevice(BATTERY | {100: 0, 200: 0, 300: 0}) as device:
        device.before_read = before_read
        with bridge_to(device, points, read_only=False, link={"timeout_s": 30}) as bridge:
            wait_until(lambda: device.reads)
            bridge.take_control()
            bridge.write_setpoint(40)
            asked.set()
            wait_until(lambda: 200 in written_by)
    assert written_by[200] == [ZERO, FORTY_KW]


def test_the_link_waits_for_its_device_and_survives_its_restart():
    device = PlainDevice(BATTERY)
    with bridge_to(device, BATTERY_POINTS, read_only=False) as bridge:
        wait_until(lambda: "refused" in (bridge.health().links["bess"].problem or ""))
        with device:
            wait_until(lambda: device.writes == [ZERO])
        wait_until(lambda: not bridge.health().links["bess"].connected)
        device.registers[2] = 600
        with device:
            wait_for_value(bridge, "soc", 0.6)
            wait_until(lambda: bridge.health().links["bess"].problem is None)


def test_a_device_without_function_16_is_written_with_function_6():
    class OldDevice(PlainDevice):
        def respond(self, unit, request):
            return bytes([0x90, 1]) if request[0] == 16 else super().respond(unit, request)

    points = {"setpoint_kw": {"register": 10, "type": "int16"}}
    with OldDevice(BATTERY) as device, bridge_to(device, points, read_only=False) as bridge:
        bridge.take_control()
        bridge.write_setpoint(-2)
        wait_until(lambda: (10, [0xFFFE]) in device.writes)


def test_a_failing_callback_does_not_end_the_link():
    calls = []

    def fail(sample):
        calls.append(sample)
        raise RuntimeError

    with PlainDevice(BATTERY) as device, bridge_to(device, {"grid_kw": {"register": 1}}, on_grid=fail):
        wait_until(lambda: len(calls) > 2)


def test_a_contact_can_be_the_curtailment_signal():
    point = {"register": 4, "table": "discrete", "scale": -12600, "offset": 12600}
    with PlainDevice({4: 0}) as device, bridge_to(device, {"export_limit_kw": point}) as bridge:
        wait_for_value(bridge, "export_limit_kw", 12600)
        device.registers[4] = 1
        wait_for_value(bridge, "export_limit_kw", 0)


def test_a_silent_unit_does_not_make_the_battery_unreachable():
    points = BATTERY_POINTS | {"frequency_hz": {"unit": 30, "register": 1, "scale": 0.01}}
    with PlainDevice(BATTERY) as device:
        device.silent_units = {30}
        with bridge_to(device, points, read_only=False, link={"timeout_s": 0.2}) as bridge:
            wait_until(lambda: bridge.health().links["bess"].problem == "unit 30 did not answer")
            wait_until(lambda: bridge.health().reachable)
            device.silent_units = {1}
            wait_until(lambda: not bridge.health().reachable)


def test_a_device_that_is_deaf_after_a_connect_comes_online():
    class Dongle(socketserver.StreamRequestHandler):
        def handle(self):
            self.rfile.read(3 * 12)  # It swallows the first three requests of each connection.
            while request := self.rfile.read(12):
                self.wfile.write(request[:4] + bytes([0, 5, 1, 3, 2, 0, 50]))

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Dongle) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        device = SimpleNamespace(link={"url": f"modbus-tcp://127.0.0.1:{server.server_address[1]}"})
        try:
            with bridge_to(
                device, {"soc": {"register": 0, "scale": 0.01}}, link={"timeout_s": 0.1}
            ) as bridge:
                wait_for_value(bridge, "soc", 0.5)
        finally:
            server.shutdown()
