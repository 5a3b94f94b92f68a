"""Processes, a site and plausible steps."""

import os
import random
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from gateway._control.corridor import WIDEST
from gateway._control.decide import ControlState, Decision
from gateway._control.ledger import StepRecord, book_step
from gateway._control.measurement import Measurement
from gateway._control.reason import Reason

GRIDKEEL = str(Path(sys.executable).with_name("gridkeel"))
_STATE = ControlState()
_SITE = """
site = {{ name = "bench", timezone = "Europe/Berlin" }}
battery = {{ capacity_kwh = 100, max_charge_kw = 50, max_discharge_kw = 50 }}
tariff = {{ import_eur_per_kwh = 0.2, export_eur_per_kwh = 0.08, demand_eur_per_kw_year = 100 }}
control.mode = "active"
uplink.url = "mqtt://127.0.0.1:{uplink_port}"
links.plant.url = "mqtt://127.0.0.1:{plant_port}"
[points]
grid_kw = {{ link = "plant", topic = "grid" }}
battery_kw = {{ link = "plant", topic = "battery" }}
soc = {{ link = "plant", topic = "soc" }}
setpoint_kw = {{ link = "plant", topic = "setpoint" }}
"""


def write_site(folder: Path, plant_port: int, uplink_port: int) -> Path:
    path = folder / "site.toml"
    path.write_text(_SITE.format(plant_port=plant_port, uplink_port=uplink_port))
    return path


def noisy_steps(start_s: float, count: int, seed: int = 0) -> Iterator[StepRecord]:
    """One a second, with noise in every digit, so that they pack no better than real ones."""
    noise = random.Random(seed).random
    for second in range(count):
        time_s = start_s + second + noise() / 100
        measurement = Measurement(
            time_s=time_s,
            grid_kw=40 * noise() - 10,
            battery_kw=20 * noise() - 10,
            energy_kwh=50 + noise(),
            frequency_hz=50 + noise() / 50,
        )
        decision = Decision(setpoint_kw=20 * noise(), reason=Reason.COVERING_IMPORT, state=_STATE)
        yield book_step(
            measurement,
            WIDEST,
            decision,
            decided_s=time_s + noise() / 1000,
            duration_s=0.995 + noise() / 100,
            rates_eur_per_kwh=(0.2, 0.08),
        )


@contextmanager
def process(*command: object) -> Iterator[int]:
    """Run a command for the length of the block, and give its process id."""
    with subprocess.Popen(list(map(str, command)), stderr=subprocess.DEVNULL) as child:
        try:
            yield child.pid
        finally:
            child.terminate()


@contextmanager
def mosquitto(folder: Path) -> Iterator[int]:
    """A broker on loopback; gives its port."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    config = folder / f"mosquitto-{port}.conf"
    config.write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\nmax_queued_messages 20000\n")

    def is_listening() -> bool:
        with socket.socket() as client:
            return client.connect_ex(("127.0.0.1", port)) == 0

    with process(shutil.which("mosquitto") or "/usr/sbin/mosquitto", "-c", config):
        wait_for(is_listening)
        yield port


def wait_for(condition: Callable[[], object], timeout_s: float = 60) -> None:
    until_s = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() > until_s:
            raise TimeoutError
        time.sleep(0.1)


def proc_number(pid: int, file: str, key: str) -> int:
    """A figure from /proc/PID/status or /proc/PID/io."""
    lines = Path(f"/proc/{pid}/{file}").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(f"{key}:"))


def peak_mb(pid: int) -> float:
    return proc_number(pid, "status", "VmHWM") * 1024 / 1e6


def cpu_s(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def percentile(values: list[float], share: float) -> float:
    return sorted(values)[min(int(share * len(values)), len(values) - 1)] if values else float("inf")
