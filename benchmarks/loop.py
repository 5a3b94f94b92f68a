"""The control process's memory and reaction time, with everything on and the planner kept busy.

    python -m benchmarks.loop [--seconds 60]

`gridkeel run` and a bare paho-to-pymodbus relay each get ten samples a second, in turn, from one broker, and
each write to a Modbus server of their own. The time is from publishing to the write's arrival.
"""

import argparse
import contextlib
import getpass
import os
import queue
import shutil
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from urllib.request import urlopen

import msgspec

from firmware_bridge._mqtt.client import MqttClient
from firmware_bridge._settings import Table
from firmware_bridge._twin.server import ModbusServer, answer
from firmware_bridge._url import ModbusTcp, parse_url
from gateway._core.time import DAY_S
from gateway._daemon.folder import ask_daemon
from gateway._importer.write import write_table
from gateway._site.load import load_site
from training._demo import farm
from training._demo.broker import free_port
from training._fleet.keys import generate_keys, load_key
from training._fleet.push import push_model
from training._model.fit.train import train_model

MOST_MB, MOST_RATIO = 50.0, 2.0
_GRIDKEEL = str(Path(sys.executable).with_name("gridkeel"))
_EACH_TURN = ("part/now", "part/installer", "api/status", "metrics")
_EVERY_FIFTH_TURN = ("", "part/charts", "part/history?by=day", "download/steps.csv")
_RELAY = """
import sys
import paho.mqtt.client as mqtt
from pymodbus.client import ModbusTcpClient
device = ModbusTcpClient("127.0.0.1", port=int(sys.argv[2]))
client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
client.on_connect = lambda *_: client.subscribe("relay/kw")
client.on_message = lambda _c, _u, message: device.write_registers(
    10, list(divmod(round(float(message.payload) * 1000) % 2**32, 2**16)), device_id=1)
client.connect("127.0.0.1", int(sys.argv[1]))
client.loop_forever()
"""
_SITE = """
site = {{ name = "loop", timezone = "Europe/Berlin" }}
wind = {{ rated_kw = 12600, hub_height_m = 120, standby_kw = 50 }}
battery = {{ capacity_kwh = 700, max_charge_kw = 700, max_discharge_kw = 700 }}
interlock = {{ on_above_export_kw = 1600, off_below_export_kw = 100 }}
tariff = {{ import_eur_per_kwh = 0.17483, export_eur_per_kwh = 0.08, demand_eur_per_kw_year = 22.84 }}
links = {{ scada = {{ url = "{broker}" }}, bess = {{ url = "{battery}" }} }}
control = {{ mode = "active" }}
feeds = {{ weather = {{ source = "file", path = "weather.csv" }} }}
uplink = {{ url = "{broker}", trusted_keys = ["signing.pub"] }}
web = {{ listen = "127.0.0.1:{web_port}", home_assistant_url = "{broker}" }}
alerts = {{ url = "http://127.0.0.1:{web_port}/no-webhook" }}
[points]
grid_kw = {{ link = "scada", topic = "daemon/kw" }}
battery_kw = {{ link = "bess", register = 0, type = "int32", scale = 0.001 }}
soc = {{ link = "bess", register = 2, scale = 0.001 }}
setpoint_kw = {{ link = "bess", register = 10, type = "int32", scale = 0.001 }}
"""


class Battery:
    """It follows at once, and notes when each setpoint came."""

    def __init__(self) -> None:
        self.port = free_port()
        self.url = f"modbus-tcp://127.0.0.1:{self.port}"
        self.written_s: queue.SimpleQueue[float] = queue.SimpleQueue()
        self._words = [0, 0, 600]
        address = parse_url(self.url)
        assert isinstance(address, ModbusTcp)
        self.server = ModbusServer(address, lambda unit, request: answer(self, unit, request))

    @property
    def power_kw(self) -> float:
        return ((self._words[0] * 2**16 + self._words[1] + 2**31) % 2**32 - 2**31) / 1000

    def read(self, unit: int, table: Table, span: range) -> list[int]:
        return self._words[span.start : span.stop]

    def write(self, unit: int, table: Table, start: int, words: list[int]) -> None:
        self.written_s.put(time.perf_counter())
        self._words[:2] = words


@contextlib.contextmanager
def _process(*command: object) -> Iterator["subprocess.Popen[bytes]"]:
    with subprocess.Popen(list(map(str, command)), stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.terminate()


def _prepare(folder: Path, broker: str, battery: str, web_port: int) -> bytes:
    """Write the site and its weather, moved from the sample to today, and return a model."""
    (folder / "site.toml").write_text(_SITE.format(broker=broker, battery=battery, web_port=web_port))
    site = load_site(folder / "site.toml")
    generate_keys(folder)
    history = farm.read_sample(site)
    assert history.weather is not None
    then_s = int(history.power.time_s[0]) + 365 * DAY_S
    weather = history.weather.between(then_s - 2 * DAY_S, then_s + 10 * DAY_S)
    with (folder / "weather.csv").open("w") as file:
        write_table(
            replace(weather, time_s=weather.time_s + int(time.time() - then_s) // DAY_S * DAY_S), file
        )
    return train_model(site, history.power, history.weather, then_s)


def _is_planning(pid: int) -> bool:
    for path in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            is_child = int((path / "stat").read_text().rpartition(")")[2].split()[1]) == pid
            if is_child and b"plan_job" in (path / "cmdline").read_bytes():
                return True
    return False


def _pester(folder: Path, web_port: int, done: threading.Event) -> None:
    """Be an open page, and change the weather all the time so that a plan is always due."""
    weather, turn = folder / "weather.csv", 0
    head, first, rest = weather.read_text().split("\n", 2)
    while not done.wait(1.2):
        turn += 1
        weather.write_text("\n".join((head, f"{first.rpartition(',')[0]},{turn % 30}", rest)))
        for route in (*_EACH_TURN, *_EVERY_FIFTH_TURN * (turn % 5 == 0)):
            with urlopen(f"http://127.0.0.1:{web_port}/{route}") as reply:
                reply.read()


def _time_one(client: MqttClient, topic: str, grid_kw: float, battery: Battery) -> float:
    while not battery.written_s.empty():
        battery.written_s.get()
    sent_s = time.perf_counter()
    client.publish(topic, f"{grid_kw:.3f}".encode())
    return (battery.written_s.get(timeout=30) - sent_s) * 1000


def _measure(
    client: MqttClient, pid: int, ours: Battery, theirs: Battery, seconds: float
) -> list[list[float]]:
    """The daemon's and the relay's times in ms, for the turns in which a planner was running."""
    times_ms: list[list[float]] = [[], []]
    start_s = time.monotonic()
    for turn in range(round(seconds * 10)):
        residual_kw, pair_ms = 40.0 + 20 * (turn // 2 % 3), []
        for half, (topic, battery) in enumerate((("daemon/kw", ours), ("relay/kw", theirs))):
            time.sleep(max(start_s + turn / 10 + half / 20 - time.monotonic(), 0.005))
            pair_ms.append(_time_one(client, topic, residual_kw - ours.power_kw, battery))
        if _is_planning(pid):
            for times, time_ms in zip(times_ms, pair_ms, strict=True):
                times.append(time_ms)
    return times_ms


def run(folder: Path, seconds: float) -> bool:
    port, web_port, ours, theirs = free_port(), free_port(), Battery(), Battery()
    url, state_dir, done = f"mqtt://127.0.0.1:{port}", folder / "state", threading.Event()
    model = _prepare(folder, url, ours.url, web_port)
    settings = (
        f"user {getpass.getuser()}\nlistener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n"
    )
    (folder / "mosquitto.conf").write_text(settings)
    mosquitto = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin") or sys.exit(
        "Install mosquitto."
    )
    client = MqttClient(url)
    with contextlib.ExitStack() as exits:
        exits.enter_context(_process(mosquitto, "-c", folder / "mosquitto.conf"))
        for service in (ours.server, theirs.server, client):
            service.start()
            exits.callback(service.stop)
        client.wait_connected(30)
        exits.enter_context(_process(sys.executable, "-c", _RELAY, port, theirs.port))
        exits.enter_context(_process(_GRIDKEEL, "collect", "--broker", url, "--db", folder / "host.db"))
        daemon = exits.enter_context(_process(_GRIDKEEL, "run", folder / "site.toml", "--state", state_dir))
        push_model(model, "loop", load_key(folder / "signing.key"), url, wait_s=300)
        pest = threading.Thread(target=_pester, args=(folder, web_port, done))
        pest.start()
        exits.callback(pest.join)
        exits.callback(done.set)
        daemon_ms, relay_ms = _measure(client, daemon.pid, ours, theirs, seconds)
        status = ask_daemon(state_dir)
        peak_kb = Path(f"/proc/{daemon.pid}/status").read_text().partition("VmHWM:")[2].split()[0]
    if status is None or status.plan is None or status.plan.basis != "model" or len(daemon_ms) < 50:
        sys.exit(f"Too little planning was seen ({len(daemon_ms)} samples): {msgspec.json.encode(status)!r}")
    peak_mb, ratio = int(peak_kb) * 1024 / 1e6, statistics.median(daemon_ms) / statistics.median(relay_ms)
    print(
        f"{len(daemon_ms)} of {seconds * 10:.0f} samples came while planning; load {os.getloadavg()[0]:.1f}"
    )
    for name, times_ms in (("gridkeel run", daemon_ms), ("bare relay", relay_ms)):
        median_ms, p95_ms = statistics.median(times_ms), statistics.quantiles(times_ms, n=20)[-1]
        print(f"{name:<13} median {median_ms:.2f} ms, 95 % {p95_ms:.2f}, worst {max(times_ms):.1f}")
    print(f"ratio of medians {ratio:.2f} (at most {MOST_RATIO:g})")
    print(f"peak memory {peak_mb:.1f} MB (at most {MOST_MB:g})")
    return ratio <= MOST_RATIO and peak_mb <= MOST_MB


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=float, default=60.0)
    seconds = parser.parse_args().seconds
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(0 if run(Path(folder), seconds) else 1)


if __name__ == "__main__":
    main()
