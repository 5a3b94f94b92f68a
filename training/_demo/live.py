"""The real daemon against the twin, in accelerated time, through a lull that the farm really had."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Self

from firmware_bridge._twin.plant import Plant
from firmware_bridge._twin.twin import Twin
from gateway._commission.playback import play
from gateway._commission.twin import twin_hardware
from gateway._core.time import DAY_S, HOUR_S
from gateway._daemon.daemon import Daemon
from gateway._daemon.devices import site_layout
from gateway._daemon.simulated_clock import SimulatedClock
from gateway._importer.write import write_table
from gateway._site.site import Site
from gateway._store.bills import Bill, read_bills
from gateway._store.reader import open_reader
from gateway._ui.status import Status
from training._demo.broker import EmbeddedBroker
from training._fleet.collect.service import Collector
from training._fleet.keys import generate_keys, load_key
from training._fleet.push import push_model
from training._studies.replay.history import History

START_S = 1_409_256_000  # 2014-08-28T20:00Z. The wind dies down four hours later, for nine hours.
HOURS = 18
START_SOC = 0.8
SPEED = 1500.0
_SAMPLE_S = 120.0
_LINE_DOWN_H, _LINE_UP_H = 7, 10
_PATIENCE_S = 120.0  # Real time, for what a busy machine has not finished by the last hour.


class DemoError(Exception):
    """Something that the demo is there to show did not happen."""


class LiveRun:
    """Plant, gateway and host, running for as long as the `with` block lasts."""

    def __init__(
        self, site: Site, folder: Path, history: History, broker: EmbeddedBroker, say: Callable[[str], None]
    ) -> None:
        self.state_dir, self.host_db = folder / "state", folder / "host.db"
        self._site, self._folder, self._history, self._broker, self._say = site, folder, history, broker, say
        self._exits = ExitStack()
        self._row_s = START_S
        self._planned = False

    def __enter__(self) -> Self:
        site, folder = self._site, self._folder
        self._key = load_key(generate_keys(folder)[0])
        if self._history.weather is not None:
            with (folder / "weather.csv").open("w", encoding="utf-8") as file:
                write_table(self._history.weather.between(START_S - DAY_S, None), file)
        self._clock = clock = SimulatedClock.starting(START_S, SPEED)
        plant = Plant(twin_hardware(site), play(self._history.power), START_S, START_SOC)
        twin = Twin(site_layout(site, folder), plant, clock, _SAMPLE_S)
        collector = Collector(self._broker.url, self.host_db, clock=clock)
        with ExitStack() as exits:
            self._pusher = ThreadPoolExecutor(1)
            exits.callback(self._pusher.shutdown, wait=False)
            for service in (collector, twin):
                service.start()
                exits.callback(service.stop)
            collector.wait_connected(_PATIENCE_S)
            self._daemon = exits.enter_context(Daemon(site, folder, self.state_dir, clock))
            self._exits = exits.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    @property
    def url(self) -> str | None:
        return self._daemon.url

    def perform(self, model: bytes) -> None:
        """Push the model, cut and mend the uplink, and report hour by hour."""
        self._say(f"{'local time':<12}{'site kW':>9}{'battery':>9}{'grid':>9}{'SoC':>7}")
        self._play(1, lambda status: bool(status.uplink and status.uplink.connected), "The uplink connects")
        self._note("The host signs the model and pushes it.")
        pushed: Future[int] = self._pusher.submit(
            push_model, model, self._site.name, self._key, self._broker.url, wait_s=_PATIENCE_S
        )
        self._play(1, lambda _: pushed.done(), "The push ends")
        pushed.result()
        if active := self._daemon.status().model:
            self._note(f"Model {active.sha256[:12]} has been checked and is active, with no restart.")

        self._play(_LINE_DOWN_H)
        self._broker.set_line(False)
        self._note("The link to the host drops. Control goes on, and rows wait on the gateway.")
        self._play(max(_LINE_UP_H, (self._clock.now_s() - START_S) / HOUR_S + 1))
        self._broker.set_line(True)
        waiting, mended_s = _backlog(self._daemon.status()), time.monotonic()
        self._note(f"The link is back, with {waiting} rows waiting.")
        self._play(0, lambda status: _backlog(status) < waiting / 2, "The backlog drains")
        self._note(f"The backlog has drained, {time.monotonic() - mended_s:.1f} s later.")
        self._play(HOURS, lambda _: self._planned, "A plan is made with the model")

    def bill(self) -> Bill:
        """From the rows that have reached the host."""
        self._play(HOURS + 0.5)
        with open_reader(self.host_db, self._site.name) as reader:
            return read_bills(reader, "period", START_S, START_S + HOURS * HOUR_S)[0]

    def linger(self) -> None:
        """Go on to the end of the data."""
        while self._clock.now_s() < self._history.power.end_s:
            time.sleep(1)

    def _play(
        self, until_h: float, condition: Callable[[Status], bool] = lambda _: True, what: str = ""
    ) -> None:
        """Report until the hour has come and the condition holds."""
        deadline_s = time.monotonic() + _PATIENCE_S + HOURS * HOUR_S / SPEED
        while True:
            status = self._daemon.status()
            self._report(status)
            if self._clock.now_s() >= START_S + until_h * HOUR_S and condition(status):
                return
            if time.monotonic() > deadline_s:
                alarms = " ".join(alarm.message for alarm in status.alarms)
                raise DemoError(f"This step did not happen in time: {what}. {alarms}")
            time.sleep(0.05)

    def _report(self, status: Status) -> None:
        if not self._planned and status.plan and status.plan.basis == "model":
            self._planned = True
            self._note("The first plan from the forecast is in force.")
        now_s = self._clock.now_s()
        # In the middle of a row of the data, so that the battery has answered it.
        is_due = now_s >= self._row_s + 300 and self._row_s <= START_S + HOURS * HOUR_S
        residual_kw, grid_kw = status.residual_kw, status.grid_kw
        if is_due and residual_kw is not None and grid_kw is not None and status.soc is not None:
            self._row_s = (int(now_s) // HOUR_S + 1) * HOUR_S
            cells = "".join(f"{round(kw):>9}" for kw in (residual_kw, residual_kw - grid_kw, grid_kw))
            local = datetime.fromtimestamp(now_s, self._site.zone)
            self._say(f"{local:%a %H:%M}   {cells}{status.soc:>7.0%}   {status.reason_words}")

    def _note(self, text: str) -> None:
        self._say(f"  * {text}")


def _backlog(status: Status) -> int:
    return status.uplink.backlog_rows if status.uplink else 0
