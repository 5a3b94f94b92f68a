"""The real daemon against the twin, over real links: in lock-step on a hand-moved clock, or as a process."""

import json
import math
import sqlite3
import subprocess
import time
from contextlib import ExitStack, closing, contextmanager

from firmware_bridge._twin.plant import Conditions, Plant
from firmware_bridge._twin.twin import Twin
from gateway._commission.twin import twin_hardware
from gateway._core.clock import Clock
from gateway._daemon.clock_trust import MachineClock
from gateway._daemon.daemon import Daemon
from gateway._daemon.devices import site_layout
from tests.support.command import GRIDKEEL, gridkeel
from tests.support.plants import BATTERY_POINTS, modbus_url
from tests.support.servers import wait_until
from tests.support.sites import wind_farm, write_site

START_S = 1_770_681_600  # 2026-02-10T00:00Z
METER = {"link": "scada", "topic": "park/kw"}
SIGNAL = {"link": "scada", "topic": "park/limit"}
FREQUENCY = {"link": "scada", "topic": "park/hz"}


class HandClock(Clock):
    """It stands still until it is moved. Its speed only shortens the waits of polls and timers."""

    speed = 50.0

    def __init__(self, start_s=START_S):
        self.start_s, self.elapsed_s = start_s, 0.0

    def now_s(self):
        return self.start_s + self.elapsed_s

    def monotonic_s(self):
        return self.elapsed_s


def live_site(broker, base=wind_farm, *, points=None, control=None, bess=None, **changes):
    """An active site with its meter on MQTT and its battery on Modbus. A point of None is left out."""
    points = {"grid_kw": METER} | BATTERY_POINTS | (points or {})
    return base(
        links={"scada": {"url": broker.url}, "bess": {"url": bess or modbus_url()}},
        points={name: point for name, point in points.items() if point},
        control={"mode": "active"} | (control or {}),
        store={"commit_s": 0.1},
        **changes,
    )


def rows(state_dir, columns="grid_kw, setpoint_kw, reason"):
    with closing(sqlite3.connect(state_dir / "gateway.db")) as connection:
        return connection.execute(f"SELECT {columns} FROM results ORDER BY seq").fetchall()


class Bench:
    """A twin whose conditions a test sets as attributes."""

    def __init__(self, site, folder, clock, soc=0.5, twin_site=None, **hardware):
        self.site, self.folder, self.state_dir, self.clock = site, folder, folder / "state", clock
        self.residual_kw, self.export_limit_kw, self.frequency_hz = 0.0, None, 50.0
        self.plant = Plant(twin_hardware(site, **hardware), self.conditions, clock.now_s(), soc)
        self.twin = Twin(site_layout(twin_site or site), self.plant, clock, sample_s=0.1)

    def conditions(self, _time_s):
        return Conditions(self.residual_kw, self.export_limit_kw, self.frequency_hz)

    @property
    def battery_kw(self):
        with self.twin.now() as plant:
            return plant.battery_kw


class Rig(Bench):
    """Lock-step: no time passes while a message is under way, so a busy machine changes nothing."""

    def __init__(self, site, folder, machine=None, start_s=START_S, **options):
        super().__init__(site, folder, HandClock(start_s), **options)
        self.own_clock = self.clock  # The daemon's; a test may give it one that is wrong.
        self.machine = machine or MachineClock("ntp")
        self._exits, self._running = ExitStack(), ExitStack()

    def __enter__(self):
        with ExitStack() as exits:
            self.twin.start(free_running=False)
            exits.callback(self.twin.stop)
            exits.callback(self.stop)
            self.start()
            self._exits = exits.pop_all()
        return self

    def __exit__(self, *_):
        self._exits.close()

    def start(self):
        daemon = Daemon(self.site, self.folder, self.state_dir, self.own_clock, lambda: self.machine)
        self.daemon = self._running.enter_context(daemon)
        self.loop = daemon.services.loop
        self.wait_for_links()

    def stop(self):
        self._running.close()

    def wait_for_links(self):
        assert self.twin.wait_connected(60)
        wait_until(lambda: all(link.connected for link in self.daemon.status().links), "the links")

    def pass_time(self, duration_s, polled=True):
        """With no meter sample."""
        self.clock.elapsed_s += duration_s
        self.own_clock.elapsed_s = self.clock.elapsed_s
        if polled:
            self._wait_for_poll()

    def sample(self, after_s=1.0, polled=True):
        """Publish one sample, wait until its setpoint has arrived, and return it."""
        self.pass_time(after_s, polled)
        self.twin.step()
        _spin(lambda: self.loop.estimator.sample_s == self.clock.elapsed_s, "a control step")
        self.loop.tick()  # It returns once the step is over.
        if polled:
            self.wait_written()
        return self.loop.snapshot.decision.setpoint_kw

    def run(self, count, after_s=1.0):
        return [self.sample(after_s) for _ in range(count)]

    def wait_written(self):
        def is_written():
            health, setpoint_kw = self.loop.bridge.health(), self.loop.snapshot.outputs["setpoint_kw"]
            return not (health.in_control or setpoint_kw) or health.written_kw == setpoint_kw

        if self.site.control.mode == "active":
            _spin(is_written, "the setpoint to be written")

    def alarms(self):
        return {alarm.code for alarm in self.daemon.status().alarms}

    def wait_for_alarm(self, code):
        wait_until(lambda: code in self.alarms(), f"the alarm {code}", 30)

    def wait_for(self, **expected):
        def matches():
            status = self.daemon.status()
            return all(getattr(status, name) == value for name, value in expected.items())

        wait_until(matches, expected, 30)

    def _wait_for_poll(self):
        bridge = self.loop.bridge
        for name, point in bridge.points.items():
            if not point.topic and name != "setpoint_kw":
                _spin(lambda name=name: bridge.age_s(name) == 0, f"a poll of {name}")


def _spin(condition, what):
    deadline_s = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline_s, f"gave up waiting for {what}"
        time.sleep(0.001)


class Field(Bench):
    """`gridkeel run` as a process, in real time, with a twin that publishes ten times a second."""

    def __init__(self, site, folder, clock=None, **options):
        super().__init__(site, folder, clock or Clock(), **options)
        self.site_path = write_site(site, folder / "site.toml")
        self.log_path = folder / "run.log"

    def __enter__(self):
        self.twin.start()
        return self

    def __exit__(self, *_):
        self.twin.stop()

    @contextmanager
    def running(self, command=None, **options):
        command = command or [GRIDKEEL, "run", self.site_path, "--state", self.state_dir]
        with self.log_path.open("a") as log:
            process = subprocess.Popen(command, **{"stderr": log} | options)
        try:
            yield process
        finally:
            process.kill()
            process.wait()

    def wait_for_battery(self, battery_kw):
        wait_until(lambda: math.isclose(self.battery_kw, battery_kw, abs_tol=0.01), f"{battery_kw} kW", 60)

    def status(self):
        return json.loads(gridkeel("status", "--state", self.state_dir, "--json").stdout)
