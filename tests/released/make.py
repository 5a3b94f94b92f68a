"""Keep a file of each stored format, as this release's own commands write it. Run it once for a release:

    python -m tests.released.make 1.0

Then add the release to the `folder` fixture in test_released.py.
A folder that is released is never made again or edited. All data in it are synthetic.
"""

import gzip
import json
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from gateway._importer.write import write_table
from tests.released.readings import readings
from tests.support import rivers
from tests.support.command import GRIDKEEL, gridkeel
from tests.support.models import wind_history
from tests.support.servers import Mosquitto, free_port, require, wait_until

LIVE = """
[forecast]
trees = 8

[planning]
horizon_h = 12

[fcr]
power_kw = 100
blocks = ["NEGPOS_00_04", "NEGPOS_08_12", "NEGPOS_16_20"]
eur_per_mw_block = 48

[links.scada]
url = "{broker}"

[links.bess]
url = "modbus-tcp://127.0.0.1:{port}?unit=1"

[points]
grid_kw = {{ link = "scada", topic = "park/substation/kw", scale = -1 }}
frequency_hz = {{ link = "scada", topic = "park/substation/hz" }}
battery_kw = {{ link = "bess", register = 0, type = "int32", scale = 0.001 }}
soc = {{ link = "bess", register = 2, type = "uint16", scale = 0.001 }}
setpoint_kw = {{ link = "bess", register = 10, type = "int32", scale = 0.001 }}

[control]
mode = "active"
clock = "trusted"

[feeds.weather]
source = "file"
path = "weather.csv"

[feeds.prices]
source = "file"
path = "prices.csv"

[store]
commit_s = 1

[uplink]
url = "{broker}"
interval_s = 1
trusted_keys = ["signing.pub"]
"""
KEPT = (
    "site.toml", "factory.toml", "home.toml", "hydro.toml", "weather.csv", "prices.csv", "signing.pub",
    "site.model", "site.signed", "state", "fleet.db", "batch.message", "ack.message",
)  # fmt: skip


def write_inputs(folder, broker):
    for kind in ("wind-farm", "factory", "home", "hydro"):
        gridkeel("init", kind, "--out", folder / f"{kind}.toml")
    live = LIVE.format(broker=broker.url, port=free_port())
    unwired = (folder / "wind-farm.toml").read_text().split("[links.")[0]
    (folder / "site.toml").write_text(unwired + live)
    today_s = int(time.time()) // 86400 * 86400
    power, weather = wind_history(start_s=today_s - 40 * 86400)
    for name, table in (("power", power), ("history", weather), ("weather", weather.between(today_s, None))):
        with (folder / f"{name}.csv").open("w") as file:
            write_table(table, file)
    rivers.write_series(folder / "prices.csv", "price_eur_per_mwh", [*rivers.DAY_PRICES] * 2, 3600, today_s)
    rivers.write_series(folder / "lull.csv", "residual_kw", [750] * 4, 900, today_s)


def run_site(folder, broker):
    def start(*command, **options):
        process = stack.enter_context(subprocess.Popen(list(map(str, command)), cwd=folder, **options))
        stack.callback(process.terminate)
        return process

    def status():
        command = [GRIDKEEL, "status", "--state", folder / "state", "--json"]
        return json.loads(subprocess.run(command, capture_output=True).stdout or "{}")

    def overhear(leaf):
        """The longest of the next few messages."""
        topic = f"gridkeel/+/{leaf}"
        command = [require("mosquitto_sub"), "-L", f"{broker.url}/{topic}", "-C", "5", "-F", "%x"]
        return max(map(bytes.fromhex, subprocess.check_output(command, text=True).split()), key=len)

    with ExitStack() as stack:
        start(GRIDKEEL, "simulate", "site.toml", "--power", "lull.csv")
        start(GRIDKEEL, "collect", "--broker", broker.url, "--db", "fleet.db")
        start(GRIDKEEL, "run", "site.toml", "--state", "state")
        wait_until(lambda: status().get("steps"), "control steps")
        gridkeel("model", "install", "site.toml", "site.signed", "--state", "state", cwd=folder)
        wait_until(lambda: (status()["plan"] or {}).get("basis") == "model", "a plan", 180)
        (folder / "batch.message").write_bytes(overhear("up/rows"))
        (folder / "ack.message").write_bytes(overhear("down/ack"))


def main(release):
    target = Path(__file__).with_name(release)
    target.mkdir()
    with tempfile.TemporaryDirectory() as name, Mosquitto(Path(name)) as broker:
        folder = Path(name)
        write_inputs(folder, broker)
        for command in (
            "keygen --out .",
            "train site.toml --power power.csv --weather history.csv --out site.model",
            "push site.model --site wind-farm --key signing.key --out site.signed",
        ):
            gridkeel(*command.split(), cwd=folder)
        run_site(folder, broker)
        for kept in KEPT:
            (shutil.copytree if kept == "state" else shutil.copy)(folder / kept, target / kept)
        (target / "readings.json.gz").write_bytes(gzip.compress(json.dumps(readings(folder)).encode()))


if __name__ == "__main__":
    main(sys.argv[1])
