"""The twin, two brokers, the collector and the gateway, moved on one meter sample at a time."""

import logging
import signal
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from benchmarks.soak_checks import Limits, Rows
from benchmarks.soak_clock import START_S, SteppedClock
from benchmarks.soak_faults import NO_GATEWAY, Disturbance, Spell, Upset
from benchmarks.soak_machines import Disk, Process, mosquitto, wait_for
from benchmarks.soak_site import GAIN, SAMPLE_S, WAKE_S, WATCHDOG_S, write_history, write_site
from firmware_bridge._twin.plant import Conditions, Fault, Plant
from firmware_bridge._twin.twin import Twin
from gateway._commission.playback import play
from gateway._commission.twin import twin_hardware
from gateway._daemon.devices import site_layout
from gateway._daemon.folder import ask_daemon
from gateway._ui.status import Status
from training._demo.broker import free_port
from training._fleet.keys import generate_keys, load_key
from training._fleet.push import push_model
from training._model.fit.train import train_model

_READ_AHEAD_S = 1  # Of the meter: more than `meter_delay_s`, and less than the timer's period.
_COMMIT_WITHIN_S = 2.0  # Real seconds: twenty times the site's `commit_s`, for a busy machine.


class _WatchedPlant(Plant):
    polls = 0

    def read(self, name: str) -> float | None:
        self.polls += name == "soc"
        return super().read(name)


class Rig:
    """All that it starts is ended by `exits`."""

    def __init__(self, folder: Path, days: float, exits: ExitStack) -> None:
        self._folder = folder
        meter_port, host_port, self.web_port = free_port(), free_port(), free_port()
        self._host_url = f"mqtt://127.0.0.1:{host_port}"
        self._key_path = generate_keys(folder)[0]
        self.site = site = write_site(
            folder,
            meter_url=f"mqtt://127.0.0.1:{meter_port}",
            uplink_url=self._host_url,
            battery_port=free_port(),
            web_port=self.web_port,
        )
        power, weather = write_history(folder, site, days)
        self._model, self._play = train_model(site, power, weather, START_S), play(power)
        self.disturbances: set[Disturbance] = set()
        self.clock = SteppedClock(folder / "clock")
        self.plant = _WatchedPlant(
            twin_hardware(site, watchdog_s=WATCHDOG_S, gain=GAIN, wake_s=WAKE_S), self._world, START_S
        )
        self._twin = Twin(site_layout(site, folder), self.plant, self.clock)
        self.disk = Disk(folder / "disk")
        exits.callback(self.disk.close, folder / "disk-at-the-end")
        self._state_dir = self.disk.path / "state"
        self.limits, self.rows = Limits(site), Rows(self._state_dir / "gateway.db", folder / "host.db")
        self.answered = self.most_unsaved = 0
        self._unsure_s: list[float] = []  # When each step came that may not be committed yet.
        self._meter_broker = mosquitto(folder, "meter-broker", meter_port)
        self._host_broker = mosquitto(folder, "host-broker", host_port)
        self.collector = self._on_the_clock("collector", self._host_url, folder / "host.db")
        self.gateway = self._on_the_clock("gateway", folder / "site.toml", self._state_dir)
        for process in (self._meter_broker, self._host_broker, self.collector):
            exits.callback(process.kill)
            process.start()
        logging.getLogger("firmware_bridge").setLevel(logging.ERROR)  # Its broker is killed on purpose.
        self._twin.start(free_running=False)
        exits.callback(self._twin.stop)
        exits.callback(self.gateway.kill)

    def commission(self) -> None:
        """Start the gateway and push a model."""
        self.start_gateway()
        self.wait_status("the host", lambda status: bool(status.uplink and status.uplink.last_delivery))
        push_model(self._model, self.site.name, load_key(self._key_path), self._host_url, wait_s=120)

    def wait_status(self, what: str, condition: Callable[[Status], bool] = lambda _: True) -> Status:
        def met() -> Status | None:
            self.gateway.check_alive()
            status = ask_daemon(self._state_dir)
            return status if status and condition(status) else None

        return wait_for(what, met)

    def suffer(self, spells: list[Spell]) -> None:
        """From now on, these are wrong and nothing else."""
        before, now = self.disturbances, {spell.disturbance for spell in spells}
        with self._twin.now():
            self.disturbances = now
        errors_s = [spell.clock_error_s for spell in spells if spell.disturbance is Upset.CLOCK_WRONG]
        self.clock.mislead_gateway(sum(errors_s))
        if now & NO_GATEWAY and self.gateway.pid:
            self.end_gateway(Upset.GATEWAY_KILLED in now, before)
        for fault in Fault:
            if fault in now ^ before:
                self._twin.set_fault(fault, fault in now)
        for upset, process in (
            (Upset.METER_BROKER_KILLED, self._meter_broker),
            (Upset.HOST_BROKER_KILLED, self._host_broker),
            (Upset.COLLECTOR_KILLED, self.collector),
        ):
            if upset in now ^ before:
                (process.kill if upset in now else process.start)()
        if Upset.HOST_BROKER_HUNG in now | before:
            self._host_broker.send(signal.SIGSTOP if Upset.HOST_BROKER_HUNG in now else signal.SIGCONT)
        if Upset.DISK_FULL in now | before:
            self.disk.keep(Upset.DISK_FULL in now, self.gateway)
        if not now & NO_GATEWAY and not self.gateway.pid:
            self.start_gateway()

    def sample(self) -> Status | None:
        """Let one meter period pass, and wait for all that the gateway has to do about it."""
        plant, disturbances = self.plant, self.disturbances
        is_polled = bool(self.gateway.pid) and Fault.BATTERY_OFFLINE not in disturbances
        has_broker = Upset.METER_BROKER_KILLED not in disturbances
        if has_broker:
            wait_for("the twin's broker", lambda: self._twin.wait_connected(1))
        self._pass_period(is_polled)
        status = None
        if self.gateway.pid and has_broker and Fault.METER_DEAD not in disturbances:
            status = self._send_sample(is_polled)
        else:
            self._twin.step()
        with self._twin.now():
            self.limits.observe(plant, disturbances, status)
        return status

    def end_gateway(self, by_force: bool, disturbances: set[Disturbance]) -> None:
        if by_force:
            self.gateway.kill()
        else:
            code = self.gateway.terminate()
            is_zero = self.plant.setpoint_kw == 0 or Fault.BATTERY_OFFLINE in disturbances
            self.limits.judge("stop", is_zero and code == 0, f"code {code}, {self.plant.setpoint_kw} kW")
        if by_force or Upset.DISK_FULL in disturbances:
            self.most_unsaved += len(self._unsure_s)
        self._unsure_s = []
        self.rows.note()

    def _pass_period(self, is_polled: bool) -> None:
        """A real gateway reads the battery and runs its timer all through it. Here it does at both ends."""
        if is_polled:
            self._wait_poll()
        with self._twin.now():
            self.clock.advance(SAMPLE_S - _READ_AHEAD_S)
        if is_polled:
            self._wait_plant("the timer", self.clock.timer_has_run)
            self._wait_poll()
        with self._twin.now():
            self.clock.advance(_READ_AHEAD_S)

    def _wait_poll(self) -> None:
        polls = self.plant.polls  # The second request shows that the first answer has been taken in.
        self._wait_plant("a poll of the battery", lambda: self.plant.polls >= polls + 2)

    def _send_sample(self, is_polled: bool) -> Status:
        def is_linked(status: Status) -> bool:
            return all(link.connected for link in status.links if is_polled or link.name == "scada")

        def is_written(status: Status) -> bool:
            return not is_polled or abs(status.batteries[0].written_kw - self.plant.setpoint_kw) < 0.002

        steps = self.wait_status("the links", is_linked).steps
        self._twin.step()
        time.sleep(0.001)
        # An inverter that is restarting takes no setpoint.
        ignores_writes = Fault.BATTERY_RESTART in self.disturbances
        status = self.wait_status(
            "a step", lambda now: now.steps > steps and (ignores_writes or is_written(now))
        )
        self.answered += 1
        now_s = time.monotonic()
        if Upset.DISK_FULL in self.disturbances:
            self._unsure_s = [now_s] * len(self._unsure_s)
        self._unsure_s = [*(at_s for at_s in self._unsure_s if now_s - at_s < _COMMIT_WITHIN_S), now_s]
        return status

    def _wait_plant(self, what: str, condition: Callable[[], bool]) -> None:
        def is_met() -> bool:
            self.gateway.check_alive()
            return condition()

        wait_for(what, is_met)

    def start_gateway(self) -> None:
        self.gateway.start()
        self.disk.keep(Upset.DISK_FULL in self.disturbances, self.gateway)
        self.wait_status("the gateway to start")

    def _on_the_clock(self, role: str, *arguments: object) -> Process:
        command = (sys.executable, "-m", "benchmarks.soak_clock", role, self.clock.path, *arguments)
        return Process(self._folder / f"{role}.log", *command)

    def _world(self, time_s: float) -> Conditions | None:
        conditions = self._play(time_s)
        return conditions and Conditions(
            conditions.residual_kw, 300.0 if Upset.CURTAILED in self.disturbances else None
        )
