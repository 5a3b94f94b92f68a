import json
from datetime import datetime

import numpy as np
import pytest

from gateway._core.time import DAY_S, HOUR_S
from gateway._importer.read import read_table
from tests.support.command import gridkeel
from tests.support.feeds import FeedServer, Reply, open_meteo
from tests.support.sites import wind_farm, write_site


def archive(query):
    start_s, last_s = (
        int(datetime.fromisoformat(f"{query[key]}T00Z").timestamp()) for key in ("start_date", "end_date")
    )
    return open_meteo([5.0] * ((last_s + DAY_S - start_s) // HOUR_S), start_s, query["hourly"].split(","))


@pytest.fixture
def server():
    with FeedServer(archive) as server:
        yield server


@pytest.fixture
def site_file(server, tmp_path):
    feeds = {"weather": {"source": "open-meteo", "url": server.url}}
    return write_site(
        wind_farm(site={"latitude": 53.5, "longitude": 10.2}, feeds=feeds), tmp_path / "site.toml"
    )


def test_archived_forecasts_join_without_a_seam_despite_a_busy_service(server, site_file, tmp_path):
    server.reply = lambda q: (
        Reply(b"", 429, {"Retry-After": "1"}) if len(server.requests) == 1 else archive(q)
    )
    out = tmp_path / "weather.csv"
    gridkeel(
        "weather", site_file, "--from", "2025-01-01T00:00Z", "--until", "2025-05-01T00:00Z", "--out", out
    )
    table = read_table(out, "weather")
    assert (len(table), set(np.diff(table.time_s))) == (120 * 24, {HOUR_S})
    assert set(table.time_s - table["issued"]) == {DAY_S}
    assert set(table["wind_100m_mps"]) == set(table["irradiance_wm2"]) == {5}
    assert all(name.endswith("_previous_day1") for name in server.requests[0][1]["hourly"].split(","))
    assert len(server.requests) == 3


def test_a_variable_that_the_archive_lacks_is_left_out(server, site_file):
    reply = json.loads(open_meteo([3.0, 4.0], names=["wind_speed_10m_previous_day1"]))
    reply["hourly"]["wind_gusts_10m_previous_day1"] = [None, None]
    reply["hourly_units"]["wind_gusts_10m_previous_day1"] = "undefined"
    server.reply = json.dumps(reply).encode()
    done = gridkeel("weather", site_file, "--from", "2026-01-01", "--until", "2026-01-02")
    assert done.stdout.splitlines()[0] == "time,wind_10m_mps,issued"


def test_without_a_range_it_prints_the_present_forecast(server, site_file):
    server.reply = open_meteo([3.0, 4.0])
    header, first, _ = gridkeel("weather", site_file).stdout.splitlines()
    assert (header, first[:25]) == ("time,wind_100m_mps,issued", "2026-01-01T12:00:00Z,3.0,")


def test_a_failure_names_its_cause_and_writes_nothing(server, site_file, tmp_path):
    out = tmp_path / "weather.csv"
    week = ("--from", "2019-01-01", "--until", "2019-01-08", "--out", out)
    server.reply = Reply(b'{"error": true, "reason": "start_date is out of range"}', 400)
    assert "start_date is out of range" in gridkeel("weather", site_file, *week, code=2).stderr
    server.reply = open_meteo([None] * 5)
    assert "no forecasts for that range" in gridkeel("weather", site_file, *week, code=2).stderr
    nowhere = write_site(wind_farm(), tmp_path / "nowhere.toml")
    assert "latitude" in gridkeel("weather", nowhere, "--url", server.url, *week, code=2).stderr
    assert not out.exists()
