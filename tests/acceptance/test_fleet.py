"""Real replies from loopback, and a model's way from `train` to a running gateway."""

import json
import subprocess
from contextlib import contextmanager

import pytest

from gateway._core.time import DAY_S, HOUR_S
from gateway._feeds.service import FeedService
from gateway._feeds.tables import cached_table
from gateway._importer.read import read_table
from gateway._site.load import load_site
from tests.support.command import GRIDKEEL, gridkeel
from tests.support.feeds import FeedServer, HandClock
from tests.support.hosts import add_site
from tests.support.models import small_model
from tests.support.pushing import sha256
from tests.support.servers import free_port, wait_until
from tests.support.sites import wind_farm
from training._model.fit.train import train_model

pytestmark = pytest.mark.acceptance


@pytest.mark.parametrize(
    ("source", "file", "time_s", "hours", "expected"),
    [
        # 2026-03-02T11:00 at +01:00. Radiation is stamped at its hour's end, so it is the 12:00 value.
        (
            "open-meteo",
            "open-meteo.json",
            1772445600,
            72,
            {"wind_10m_mps": 9.2 / 3.6, "irradiance_wm2": 487.2},
        ),
        (
            "visual-crossing",
            "visual-crossing.json",
            1741557600,
            24,
            {"wind_10m_mps": 13 / 3.6, "temperature_c": 14},
        ),
        ("energy-charts", "energy-charts.json", 1733785200, 48, {"price_eur_per_mwh": 92.85}),
        ("awattar", "awattar.json", 1509228000, 24, {"price_eur_per_mwh": -79.94}),
        ("entsoe", "entsoe-a44-de.xml", 1728165600, 48, {"price_eur_per_mwh": 67.04}),
    ],
)
def test_the_service_reads_a_real_reply(shared, tmp_path, source, file, time_s, hours, expected):
    name = "prices" if "price_eur_per_mwh" in expected else "weather"
    (tmp_path / "key").write_text("0123456789abcdef")
    with FeedServer((shared / "data/exports" / file).read_bytes()) as server:
        feed = {"source": source, "url": server.url, "api_key_file": "key"}
        feed |= {"bidding_zone": "DE-LU"} if name == "prices" else {}
        site = wind_farm(site={"latitude": 50, "longitude": 10}, feeds={name: feed})
        service = FeedService(site, tmp_path, tmp_path, HandClock(time_s))
        service.start()
        try:
            wait_until(lambda: (feed := service.health().feeds[0]).error or feed.covers_until_s)
        finally:
            service.stop()
    assert service.health().feeds[0].error is None
    table = cached_table(site, tmp_path, name)
    assert table.duration_s.sum() >= hours * HOUR_S
    row = table.between(time_s, time_s + 1)
    assert {column: row[column][0] for column in expected} == pytest.approx(expected, abs=1e-3)


@contextmanager
def running(*arguments):
    with subprocess.Popen([GRIDKEEL, *map(str, arguments)]) as process:
        try:
            yield process
        finally:
            process.terminate()


def status(state):
    return json.loads(gridkeel("status", "--state", state, "--json").stdout)


def active_sha256(state):
    model = status(state)["model"]
    return model and model["sha256"]


@pytest.mark.slow
def test_pushes_to_the_live_site_with_no_collector_and_no_weather(shared, broker, tmp_path):
    keys, state, model = tmp_path / "keys", tmp_path / "state", tmp_path / "a.model"
    text = (shared / "sites/live.toml").read_text()
    for port, free in ((1883, broker.port), (1884, broker.port), (5020, free_port()), (8080, free_port())):
        text = text.replace(f"127.0.0.1:{port}", f"127.0.0.1:{free}")
    site = tmp_path / "live.toml"
    site.write_text(text.replace("[uplink]", f'[uplink]\ntrusted_keys = ["{keys}/signing.pub"]'))
    gridkeel("keygen", "--out", keys)
    gridkeel("keygen", "--out", tmp_path / "other")
    push = ("push", model, "--site", "live", "--broker", broker.url, "--key")
    with running("run", site, "--state", state):
        for seed in (0, 1, 0):
            model.write_bytes(small_model(seed))
            gridkeel(*push, keys / "signing.key")
            assert active_sha256(state) == sha256(small_model(seed))
        model.write_bytes(small_model(1))
        assert "untrusted" in gridkeel(*push, tmp_path / "other/signing.key", code=2).stderr
        assert active_sha256(state) == sha256(small_model(0))
        gridkeel("model", "rollback", "--state", state)
        wait_until(lambda: active_sha256(state) == sha256(small_model(1)))

    # The card damages the active model. Once there are measurements, the planner trips over it.
    (state / "models" / f"{sha256(small_model(1))}.model").write_bytes(small_model(1)[:-500])
    with (
        running("simulate", site, "--power", shared / "data/wind-farm/power.csv"),
        running("run", site, "--state", state),
    ):
        wait_until(lambda: status(state)["plan"] and active_sha256(state) == sha256(small_model(0)))
        wait_until(lambda: any("given up" in alarm["message"] for alarm in status(state)["alarms"]))
        wait_until(lambda: any("No weather" in note for note in status(state)["plan"]["notes"]))
        assert active_sha256(state) == sha256(small_model(0))


@pytest.mark.slow
def test_retraining_on_real_forecasts_replaces_a_model_that_saw_one_month(shared, tmp_path):
    site_file, data = shared / "sites/wind-farm.toml", shared / "data/wind-forecast/1"
    site = load_site(site_file)
    power, weather = (read_table(data / f"{kind}.csv", kind, site) for kind in ("power", "weather"))
    start_s = int(power.time_s[0])
    active = train_model(site, power, weather, start_s + 30 * DAY_S)
    (tmp_path / "models").mkdir()
    (tmp_path / "models/first.model").write_bytes(active)
    database = tmp_path / "host.db"
    add_site(
        database, site.name, power.between(None, start_s + 365 * DAY_S), weather, model_sha256=sha256(active)
    )
    done = gridkeel("retrain", site_file, "--db", database, "--dry-run", "--test-days", 28, "--json")
    (outcome,) = json.loads(done.stdout)["sites"]
    print(outcome)
    assert outcome["result"] == "better"
