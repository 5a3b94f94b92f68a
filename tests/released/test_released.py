"""What each release stored opens whole. Mend the code, or migrate: never these files."""

import gzip
import json
import re
import shutil
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from gateway._hydro.cascade import load_cascade
from gateway._site.load import load_site
from gateway._store.database import open_to_write, transaction
from gateway._uplink.messages import Ack, unpack
from tests.released.readings import output, readings
from tests.support.command import GRIDKEEL
from tests.support.pushing import sha256
from tests.support.servers import free_port, wait_until
from tests.support.store import query
from training._fleet.collect.intake import check_batch, store_batch

STEPS = "SELECT seq, time, grid_kw, setpoint_kw, reason FROM results ORDER BY seq"


@pytest.fixture(params=["1.0"])
def folder(request, tmp_path):
    return Path(shutil.copytree(Path(__file__).with_name(request.param), tmp_path / "release"))


def test_site_and_cascade_files_load(folder):
    site = load_site(folder / "site.toml")
    assert (site.battery.capacity_kwh, site.fcr.power_kw, site.control.mode) == (700, 100, "active")
    assert [load_site(folder / f"{kind}.toml").name for kind in ("factory", "home")] == ["factory", "home"]
    assert load_cascade(folder / "hydro.toml").plants


def test_every_row_and_the_models_forecast_read_as_they_did(folder):
    then, now = json.loads(gzip.decompress((folder / "readings.json.gz").read_bytes())), readings(folder)
    for name, rows in then.items():
        assert len(now[name]) == len(rows) > 0, name
        for old, new in zip(rows, now[name], strict=True):
            for column, value in old.items():  # A later release may add columns.
                is_number = isinstance(value, float)
                assert new[column] == (pytest.approx(value, 1e-4, 2e-3) if is_number else value), name


def test_the_signed_model_installs(folder):
    state = ("--state", folder / "new")
    output("model", "install", folder / "site.toml", folder / "site.signed", *state)
    assert sha256((folder / "site.model").read_bytes()) in output("model", "list", *state, "--json")


def test_the_host_takes_a_batch_once_and_a_gateway_its_answer(folder):
    delivery = check_batch("wind-farm", (folder / "batch.message").read_bytes())
    before = query(folder / "fleet.db", STEPS)
    for name in ("fleet.db", "new.db"):
        with closing(open_to_write(folder / name, "host")) as connection, transaction(connection):
            store_batch(connection, delivery, 0.0)
    assert query(folder / "fleet.db", STEPS) == before
    assert set() < set(query(folder / "new.db", STEPS)) <= set(before)
    assert unpack((folder / "ack.message").read_bytes(), Ack).host_s > 0


def test_the_daemon_goes_on_from_the_state_folder(folder):
    site, state = folder / "site.toml", folder / "state"
    site.write_text(re.sub(r"127\.0\.0\.1:\d+", lambda _: f"127.0.0.1:{free_port()}", site.read_text()))

    def status():
        return json.loads(output("status", "--state", state, "--json"))

    left, rows = status(), query(state / "gateway.db", STEPS)
    with subprocess.Popen([GRIDKEEL, "run", site, "--state", state]) as process:
        try:
            found = wait_until(lambda: (now := status())["running"] and now, "the daemon")
        finally:
            process.terminate()
    assert found["model"]["sha256"] == left["model"]["sha256"]
    assert found["store"]["error"] is None
    assert query(state / "gateway.db", STEPS)[: len(rows)] == rows
