"""Release 1.0 and this one at the two ends of a live uplink."""

import json
import re
import shutil
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from gateway._importer.write import write_table
from tests.support import rivers
from tests.support.command import GRIDKEEL
from tests.support.first_release import first_release
from tests.support.models import wind_history
from tests.support.servers import free_port, wait_until
from tests.support.store import query

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1200)]
STEPS = "SELECT seq, time, grid_kw, setpoint_kw, reason FROM results ORDER BY seq"


@pytest.mark.parametrize("old_end", ["gateway", "host"])
def test_rows_go_up_and_a_model_comes_down(broker, tmp_path, old_end):
    old = first_release() / ".venv/bin/gridkeel"
    gateway, host = (old, GRIDKEEL) if old_end == "gateway" else (GRIDKEEL, old)
    released = Path(__file__).with_name("1.0")
    for name in ("weather.csv", "prices.csv"):
        shutil.copy(released / name, tmp_path)
    text = re.sub(r"mqtt://127\.0\.0\.1:\d+", broker.url, (released / "site.toml").read_text())
    (tmp_path / "site.toml").write_text(re.sub(r"(tcp://127\.0\.0\.1):\d+", rf"\1:{free_port()}", text))
    for name, table in zip(("power", "history"), wind_history(), strict=True):
        with (tmp_path / f"{name}.csv").open("w") as file:
            write_table(table, file)
    rivers.write_series(tmp_path / "lull.csv", "residual_kw", [50] * 4, 900, int(time.time()))

    def run(command, line):
        done = subprocess.run([command, *line.split()], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def start(command, line):
        process = stack.enter_context(subprocess.Popen([command, *line.split()], cwd=tmp_path))
        stack.callback(process.terminate)

    def status():
        return json.loads(run(gateway, "status --state state --json"))

    run(host, "keygen --out .")
    run(host, "train site.toml --power power.csv --weather history.csv --out site.model")
    with ExitStack() as stack:
        start(GRIDKEEL, "simulate site.toml --power lull.csv")
        start(host, f"collect --broker {broker.url} --db fleet.db")
        start(gateway, "run site.toml --state state")
        wait_until((tmp_path / "state/status.json").exists, "the gateway", 120)
        wait_until(lambda: status()["steps"] > 10, "control steps", 120)
        run(host, f"push site.model --site wind-farm --key signing.key --broker {broker.url}")
        wait_until(lambda: status()["model"], "the model", 120)
        rows = query(tmp_path / "state/gateway.db", STEPS)
        wait_until(lambda: query(tmp_path / "fleet.db", STEPS)[: len(rows)] == rows, "every row", 120)
    assert len(rows) > 5
