"""A gateway with no host, from an empty state folder to its own model, in accelerated time.

The real daemon drives the sample home's battery over MQTT. Time waits for its answer to each sample, and
runs at ten samples a second while it trains. Memory is the resident sum of the daemon and its children.
"""

import json
import re
import shutil
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import click
import numpy as np

from benchmarks._uplink.rig import proc_number
from benchmarks.soak_clock import START_S, SteppedClock
from benchmarks.soak_machines import Process, mosquitto, wait_for
from firmware_bridge._twin.plant import Plant
from firmware_bridge._twin.twin import Twin
from gateway._commission.playback import play
from gateway._commission.twin import twin_hardware
from gateway._core.table import Table
from gateway._core.time import DAY_S
from gateway._daemon.devices import site_layout
from gateway._daemon.folder import ask_daemon
from gateway._importer.write import write_table
from gateway._site.load import load_site
from gateway._ui.status import Status
from training._demo.broker import free_port
from training._demo.samples.synthetic import home_power, home_weather, spot_prices

_SAMPLE_S = 300
_MOST_DAYS = 40
_NUDGE_AFTER_S = 2.0
_UNIT = Path(__file__).parents[1] / "deploy/units/gateway/gridkeel.service"
_SITE = """
site = {{ name = "alone", timezone = "Europe/Berlin", latitude = 52.5, longitude = 13.4 }}
pv.peak_kw = 7.5
battery = {{ capacity_kwh = 10, max_charge_kw = 4, max_discharge_kw = 4 }}
tariff = {{ import_eur_per_kwh = 0.18, export_eur_per_kwh = 0.08, import_follows_spot = true }}
control = {{ mode = "active", clock = "trusted", stale_after_s = 900, meter_delay_s = 0 }}
forecast.self_training = true
planning.replan_minutes = 1440
feeds.weather = {{ source = "file", path = "weather.csv", refresh_minutes = 1440 }}
feeds.prices = {{ source = "file", path = "prices.csv", refresh_minutes = 1440 }}
store.commit_s = 0.1
links.home.url = "mqtt://127.0.0.1:{port}"

[points]
soc = {{ link = "home", topic = "soc" }}
battery_kw = {{ link = "home", topic = "battery" }}
grid_kw = {{ link = "home", topic = "grid" }}
setpoint_kw = {{ link = "home", topic = "setpoint" }}
"""


class _Home:
    """All that it starts is ended by `exits`."""

    def __init__(self, folder: Path, exits: ExitStack) -> None:
        port, self._state_dir = free_port(), folder / "state"
        (folder / "site.toml").write_text(_SITE.format(port=port))
        for name, table in (("weather", home_weather()), ("prices", spot_prices())):
            with (folder / f"{name}.csv").open("w", encoding="utf-8") as file:
                write_table(_in_the_clocks_year(table), file)
        site, self.clock = load_site(folder / "site.toml"), SteppedClock(folder / "clock")
        power = _in_the_clocks_year(home_power(7.5))
        power.columns["residual_kw"] = power["load_kw"] - power["pv_kw"]
        plant = Plant(twin_hardware(site), play(power), START_S)
        self._twin = Twin(site_layout(site, folder), plant, self.clock)
        command = ("benchmarks.soak_clock", "gateway", self.clock.path, folder / "site.toml", self._state_dir)
        self._gateway = Process(folder / "gateway.log", sys.executable, "-m", *command)
        for process in (mosquitto(folder, "broker", port), self._gateway):
            exits.callback(process.kill)
            process.start()
        self._twin.start(free_running=False)
        exits.callback(self._twin.stop)
        wait_for("the twin's broker", lambda: self._twin.wait_connected(1))
        self.status = wait_for("the first step", self._first_step, pause_s=0.1)

    def sample(self, after_s: float) -> float:
        """The real seconds from a sample's publication until its setpoint has reached the battery."""
        steps = self.status.steps

        def answer() -> Status | None:
            if time.monotonic() - began_s > _NUDGE_AFTER_S:  # A write may wait for the site's time to pass.
                with self._twin.now():
                    self.clock.advance(0.1)
            now, plant = self._linked(), self._twin.plant
            is_written = now and now.steps > steps and abs(now.setpoint_kw - plant.setpoint_kw) < 0.002
            return now if is_written else None

        with self._twin.now():
            self.clock.advance(after_s)
        began_s = time.monotonic()
        self._twin.step()
        self.status = wait_for("a setpoint", answer)
        return time.monotonic() - began_s

    def is_training(self) -> bool:
        with suppress(FileNotFoundError):
            return json.loads((self._state_dir / "models/training.json").read_bytes())["reply"] is None
        return False

    def memory_mb(self) -> float:
        pid, total_kb = self._gateway.pid, 0
        with suppress(OSError):
            lists = Path(f"/proc/{pid}/task").glob("*/children")
            for member in (pid, *(child for path in lists for child in path.read_text().split())):
                with suppress(OSError, StopIteration, TypeError):  # It has just ended.
                    total_kb += proc_number(int(member or 0), "status", "VmRSS")
        return total_kb * 1024 / 1e6

    def _first_step(self) -> Status | None:
        """Samples are lost until the gateway has subscribed."""
        with self._twin.now():
            self.clock.advance(0.1)
        self._twin.step()
        status = self._linked()
        return status if status and status.grid_kw is not None else None

    def _linked(self) -> Status | None:
        self._gateway.check_alive()
        status = ask_daemon(self._state_dir)
        return status if status and all(link.connected for link in status.links) else None


def _in_the_clocks_year(table: Table) -> Table:
    """The samples are of 2025, and 574 weeks before that the calendar is nearly the same."""
    moved = Table(table.time_s - 574 * 7 * DAY_S, table.duration_s, table.columns)
    return moved.between(START_S - DAY_S, START_S + (_MOST_DAYS + 5) * DAY_S)


@click.command(help=__doc__)
def main() -> None:
    folder = Path(tempfile.mkdtemp(prefix="gridkeel-self-training-"))
    limit_mb = int(re.findall(r"MemoryMax=(\d+)M", _UNIT.read_text())[0]) * 2**20 / 1e6
    delays_s: dict[bool, list[float]] = {False: [], True: []}
    peak_mb, first_plan_s = 0.0, None
    with ExitStack() as exits:
        home = _Home(folder, exits)
        while home.clock.monotonic_s() < _MOST_DAYS * DAY_S:
            is_training, plan = home.is_training(), home.status.plan
            if plan and plan.basis == "model":
                break
            if plan and plan.basis != "rule" and first_plan_s is None:
                first_plan_s = home.clock.monotonic_s()
            is_slow = is_training or first_plan_s is None
            delays_s[is_training].append(home.sample(0.1 if is_slow else _SAMPLE_S))
            if is_slow:
                peak_mb = max(peak_mb, home.memory_mb())
                time.sleep(0.1)
    print(f"The first plan came after {first_plan_s or 0:.0f} s.")
    for is_training, words in ((False, "Otherwise"), (True, "While it trained")):
        median_ms, rare_ms, most_ms = 1000 * np.percentile(delays_s[is_training] or [np.nan], (50, 99, 100))
        print(
            f"{words}: {len(delays_s[is_training])} samples, answered in {median_ms:.1f} ms (median), "
            f"{rare_ms:.0f} ms (99 %) and {most_ms:.0f} ms at most."
        )
    print(f"Memory peaked at {peak_mb:.0f} MB, of the unit's {limit_mb:.0f} MB.")
    if home.status.model is None or peak_mb > limit_mb:
        sys.exit(f"No model within {_MOST_DAYS} days and that memory. The logs are in {folder}.")
    print(f"It planned on its own model after {home.clock.monotonic_s() / DAY_S:.1f} days.")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
