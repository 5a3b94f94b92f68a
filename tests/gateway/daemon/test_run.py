"""The installed commands, as real processes."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from urllib.request import urlopen

import pytest
from click import ClickException

from firmware_bridge._twin.plant import Fault
from gateway._cli import pause
from gateway._control import cycle
from gateway._core.errors import InputError
from gateway._daemon.folder import ask_daemon, set_paused
from gateway._daemon.simulated_clock import SimulatedClock
from gateway._store.reader import open_reader
from tests.support.command import GRIDKEEL, gridkeel
from tests.support.plants import PlainDevice, connected
from tests.support.rig import METER, START_S, Field, Rig, live_site, rows
from tests.support.servers import free_port, wait_until
from tests.support.sites import wind_farm, write_site

PATIENT = {"stale_after_s": 60}  # A busy machine must not pass for a silent meter.


def test_a_day_in_the_life(broker, tmp_path):
    port = free_port()
    dead_uplink = {"url": f"mqtt://127.0.0.1:{free_port()}"}
    site = live_site(broker, control=PATIENT, web={"listen": f"127.0.0.1:{port}"}, uplink=dead_uplink)
    folder = tmp_path / ("deep-" * 20)  # Too long for a socket's address.
    folder.mkdir()
    with Field(site, folder) as field, field.running() as process:
        field.residual_kw = 50
        field.wait_for_battery(50)
        wait_until(lambda: (status := ask_daemon(field.state_dir)) and status.alarms, "the uplink's alarm")
        status = field.status()
        assert (status["running"], status["model"], status["setpoint_kw"]) == (True, None, 50)
        assert [alarm["code"] for alarm in status["alarms"]] == ["uplink"]
        with urlopen(f"http://127.0.0.1:{port}/api/status") as reply:
            assert json.load(reply).keys() == status.keys()
        assert "Covering import" in gridkeel("status", "--state", field.state_dir).stdout
        second = gridkeel("run", field.site_path, "--state", field.state_dir, code=2)
        assert f"already running here, as process {process.pid}" in second.stderr

        assert gridkeel("pause", "--state", field.state_dir).stdout == "Paused.\n"
        assert field.battery_kw == 0
        gridkeel("resume", "--state", field.state_dir)
        field.wait_for_battery(50)
        with open(f"/proc/{process.pid}/maps") as maps:  # noqa: PTH123
            loaded = maps.read()
        assert not [name for name in ("numpy", "onnxruntime", "ortools", "cryptography") if name in loaded]

        process.terminate()
        assert process.wait(60) == 0
        assert field.battery_kw == 0
    assert (field.status()["running"], field.status()["reason"]) == (False, "stopping")
    assert (0, 50, "covering_import") in rows(field.state_dir)
    with open_reader(field.state_dir) as reader:
        assert {"started", "paused", "resumed", "stopped"} <= {event.name for event in reader.events()}


def test_after_a_kill_the_start_releases_the_battery_and_a_pause_still_holds(broker, tmp_path):
    with Field(live_site(broker, control=PATIENT), tmp_path) as field:
        field.residual_kw = 50
        with field.running():
            field.wait_for_battery(50)
        assert field.battery_kw == 50
        assert "not running" in gridkeel("pause", "--state", field.state_dir).stdout
        with field.running():
            field.wait_for_battery(0)
            wait_until(lambda: (status := ask_daemon(field.state_dir)) and status.steps > 2, "steps")
            assert (field.status()["reason"], field.battery_kw) == ("paused", 0)


def test_the_devices_timeout_is_armed_first_and_both_start_and_stop_release_it(broker, tmp_path):
    (tmp_path / "inverter.toml").write_text(
        """title = "An inverter with a timeout"
        points = { soc = { register = 0, scale = 0.01 }, setpoint_kw = { register = 10, type = "int16" } }
        control.take = [{ register = 20, value = 30 }, { register = 21, value = 1 }]
        control.release = [{ register = 21, value = 0 }]"""
    )
    release, take = [(10, [0]), (21, [0])], [(20, [30]), (21, [1]), (10, [50])]
    with PlainDevice({0: 50, 10: 0, 20: 0, 21: 0}) as inverter, connected(broker.url) as meter:
        site = wind_farm(
            links={"bess": inverter.link, "scada": {"url": broker.url}},
            devices={"inverter": {"link": "bess", "profile": "inverter.toml"}},
            points={"grid_kw": METER},
            control={"mode": "active"} | PATIENT,
        )
        command = [GRIDKEEL, "run", write_site(site, tmp_path / "site.toml"), "--state", tmp_path / "state"]
        for ending in (signal.SIGKILL, signal.SIGTERM):
            inverter.writes.clear()
            with subprocess.Popen(command) as process:
                try:
                    wait_until(lambda: meter.publish(METER["topic"], b"50") and len(inverter.writes) >= 5)
                finally:
                    process.send_signal(ending)
            assert inverter.writes[:5] == release + take
        assert inverter.writes[-2:] == release


def test_meter_and_battery_on_one_serial_line(tmp_path):
    site = wind_farm(
        links={"bus": {"url": f"modbus-rtu://{tmp_path}/tty?baud=115200&unit=1", "poll_s": 0.1}},
        points={
            "grid_kw": {"link": "bus", "unit": 2, "register": 52, "table": "input", "type": "float32"},
            "battery_kw": {"link": "bus", "register": 0, "type": "int16"},
            "soc": {"link": "bus", "register": 1, "scale": 0.001},
            "setpoint_kw": {"link": "bus", "register": 10, "type": "int16"},
        },
        control={"mode": "active"} | PATIENT,
    )
    with Field(site, tmp_path) as field, field.running() as process:
        for field.residual_kw, battery_kw in ((40, 40), (-3000, -700)):
            field.wait_for_battery(battery_kw)
        process.send_signal(signal.SIGINT)
        assert (process.wait(60), field.battery_kw) == (0, 0)


def test_a_port_that_is_taken_and_a_log_that_nobody_reads_do_not_stop_control(broker, tmp_path):
    unread, full = os.pipe()
    os.set_blocking(full, False)
    os.write(full, bytes(2**20))
    os.set_blocking(full, True)
    with socket.create_server(("127.0.0.1", 0)) as squatter:
        site = live_site(broker, control=PATIENT, web={"listen": f"127.0.0.1:{squatter.getsockname()[1]}"})
        with Field(site, tmp_path) as field, field.running(stderr=full) as process:
            field.residual_kw = 50
            field.wait_for_battery(50)
            alarms = wait_until(lambda: ask_daemon(field.state_dir).alarms, "the alarm")
            assert [alarm.code for alarm in alarms] == ["web"]
            process.terminate()
            field.wait_for_battery(0)
    os.close(unread)
    os.close(full)


def test_it_runs_as_a_process_on_a_fast_clock_that_jumps(broker, tmp_path):
    clock, clock_path = SimulatedClock.starting(START_S, speed=100), tmp_path / "clock.json"
    clock.save(clock_path)
    with Field(
        live_site(broker, control={"stale_after_s": 6000, "clock": "trusted"}), tmp_path, clock
    ) as field:
        command = [
            sys.executable,
            "-m",
            "gateway._daemon.simulated_clock",
            field.site_path,
            field.state_dir,
            clock_path,
        ]
        with field.running(command):
            wait_until(lambda: (status := ask_daemon(field.state_dir)) and status.steps > 100, "steps")
            assert field.status()["time"].startswith("2026-02-10")
            ahead = SimulatedClock(clock.setting)
            ahead.jump(10 * 86400)
            ahead.save(clock_path)
            wait_until(lambda: ask_daemon(field.state_dir).time.startswith("2026-02-20"), "the jump")


def test_the_watchdog_is_fed_only_while_the_loop_turns(broker, tmp_path, monkeypatch):
    def heard(systemd):
        messages = []
        while True:
            try:
                messages.append(systemd.recv(200, socket.MSG_DONTWAIT))
            except BlockingIOError:
                return messages

    def hang(*_):
        hanging.append(True)
        wait_until(lambda: not hanging, "the release")
        raise TimeoutError

    hanging, name = [], f"gridkeel-test-{os.getpid()}-{free_port()}"
    monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")
    monkeypatch.setenv("WATCHDOG_USEC", "200000")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{name}")
        with Rig(live_site(broker), tmp_path) as rig:
            wait_until(lambda: b"READY=1" in heard(systemd), "READY")
            wait_until(lambda: b"WATCHDOG=1" in heard(systemd), "a first feeding")
            monkeypatch.setattr(cycle, "decide", hang)
            rig.twin.step()
            wait_until(lambda: hanging, "the step to hang")
            time.sleep(0.5)
            assert heard(systemd).count(b"WATCHDOG=1") <= 2  # Those from before the hang.
            hanging.clear()
            wait_until(lambda: b"WATCHDOG=1" in heard(systemd), "feeding to go on")
        assert b"STOPPING=1" in heard(systemd)


def test_only_the_owner_may_pause(tmp_path, monkeypatch):
    (tmp_path / "run.lock").touch()
    monkeypatch.setattr(os, "geteuid", lambda: tmp_path.stat().st_uid + 1)
    with pytest.raises(InputError, match="only its owner"):
        set_paused(tmp_path, True)
    assert not (tmp_path / "paused").exists()


@pytest.mark.parametrize("command", ["status", "pause", "resume"])
def test_a_folder_where_no_gateway_has_run_is_named(tmp_path, command):
    assert "no gateway has run here" in gridkeel(command, "--state", tmp_path / "typo", code=2).stderr
    assert not (tmp_path / "typo").exists()


def test_a_status_of_a_newer_release_is_refused(tmp_path):
    (tmp_path / "status.json").write_text('{"format": 2}')
    assert "Upgrade" in gridkeel("status", "--state", tmp_path, code=2).stderr


def test_missing_points_are_named_with_the_file(broker, tmp_path):
    path = write_site(live_site(broker, points={"soc": None, "setpoint_kw": None}), tmp_path / "site.toml")
    refusal = gridkeel("run", path, "--state", tmp_path / "state", code=2).stderr
    assert f"{path}: [points] lacks soc and setpoint_kw" in refusal


def test_a_pause_is_not_confirmed_while_the_battery_cannot_be_reached(broker, tmp_path, monkeypatch):
    def wait_for_link(connected):
        wait_until(lambda: rig.loop.bridge.health().links["bess"].connected == connected, "the link", 30)

    monkeypatch.setattr(pause, "_PATIENCE_S", 1.0)
    with Rig(live_site(broker), tmp_path) as rig:
        rig.residual_kw = 50
        rig.run(2)
        rig.twin.set_fault(Fault.BATTERY_OFFLINE)
        wait_for_link(False)
        with pytest.raises(ClickException, match="may still hold its setpoint"):
            pause.switch(rig.state_dir, paused=True)
        assert rig.battery_kw == 50
        assert "has not accepted" in gridkeel("status", "--state", rig.state_dir).stdout

        rig.twin.set_fault(Fault.BATTERY_OFFLINE, False)
        rig.wait_for(holds_battery=False)
        assert rig.battery_kw == 0
        rig.twin.set_fault(Fault.BATTERY_OFFLINE)  # A released battery may be switched off.
        wait_for_link(False)
        assert not rig.daemon.status().holds_battery
    assert "Link" not in gridkeel("status", "--state", rig.state_dir).stdout  # A stopped gateway has none.
