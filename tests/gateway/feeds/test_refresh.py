import json
import os
import time

import msgspec
import pytest

from gateway._core.time import DAY_S, HOUR_S, format_time
from gateway._feeds.refresh import refresh
from gateway._feeds.series import cache_path
from gateway._feeds.settings import MAX_REPLY_BYTES, RefreshRequest
from gateway._feeds.tables import cached_table
from gateway._forecast.model import parse_model
from gateway._forecast.predict import make_forecast
from gateway._store.entries import Issue
from tests.support.feeds import NOW_S, FeedServer, Reply, energy_charts, open_meteo
from tests.support.models import small_model
from tests.support.servers import free_port
from tests.support.sites import wind_farm

PLACE = {"latitude": 53.5, "longitude": 10.2}
KEY = "s3cret/key+0123"
NO_DATA = b"""<?xml version="1.0"?>
<Acknowledgement_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-1:acknowledgementdocument:7:0">
<Reason><code>999</code><text>No matching data found</text></Reason></Acknowledgement_MarketDocument>"""


@pytest.fixture
def server():
    with FeedServer() as server:
        yield server


def site_with(name, place=PLACE, **feed):
    return wind_farm(site=place, feeds={name: feed})


def run(site, folder, now_s=NOW_S):
    name = "weather" if site.feeds.weather else "prices"
    return refresh(
        RefreshRequest(site=site, name=name, site_dir=str(folder), state_dir=str(folder), now_s=now_s)
    )


def test_a_forecast_is_cached_whole_and_archived_from_now_with_its_issue_time(server, tmp_path):
    site = site_with("weather", source="open-meteo", url=server.url)
    server.reply = open_meteo([1, 2, 3, 4], NOW_S - 2 * HOUR_S)
    issue = Issue.from_json(run(site, tmp_path).issue)
    assert (issue.issued_s, issue.source, issue.columns) == (NOW_S, "open-meteo", {"wind_100m_mps": [3, 4]})
    assert cached_table(site, tmp_path, "weather")["wind_100m_mps"].tolist() == [1, 2, 3, 4]
    path, query = server.requests[0]
    assert (path, query["latitude"], query["wind_speed_unit"]) == ("/v1/forecast", "53.5000", "ms")
    again = run(site, tmp_path, NOW_S + 60)
    assert (again.error, again.changed, again.issue) == (None, False, b"")


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (Reply(b'{"error": true, "reason": "Daily limit"}', 429, {"Retry-After": "900"}), "HTTP 429"),
        (Reply(b"<h1>Oops</h1>", 500), "HTTP 500 (Oops)"),
        (Reply(None), "timed out"),
        (Reply(open_meteo([9] * 9)[:50], 200, {"Content-Length": 999}), "cut short"),
        (Reply(bytes(MAX_REPLY_BYTES + 1)), "over the limit"),
        (Reply(open_meteo([None] * 9)), "open-meteo"),
        (Reply(open_meteo([])), "open-meteo"),
        (Reply(b"<html>Log in to the hotspot</html>"), "open-meteo"),
        (Reply(open_meteo([9] * 9, NOW_S - DAY_S)), "no weather from 2026-01-01T12:00:00Z on"),
    ],
    ids=["429", "500", "time-out", "cut", "huge", "nulls", "empty", "portal", "past"],
)
def test_a_bad_reply_leaves_the_cache_and_its_age(server, tmp_path, monkeypatch, reply, words):
    site = site_with("weather", source="open-meteo", url=server.url)
    server.reply = open_meteo([5, 6])
    run(site, tmp_path, NOW_S - 60)
    cached = cache_path(tmp_path, "weather").read_bytes()
    if reply.body is None:
        monkeypatch.setattr("gateway._feeds.http.TIMEOUT_S", 0.1)
    server.reply = reply
    outcome = run(site, tmp_path)
    assert words in outcome.error
    assert outcome.retry_after_s == (900 if reply.status == 429 else 0)
    assert cache_path(tmp_path, "weather").read_bytes() == cached


def test_weather_that_runs_out_is_missing_and_not_calm(server, tmp_path):
    site = site_with("weather", source="open-meteo", url=server.url)
    server.reply = open_meteo([12] * 6 + [None] * 66)
    run(site, tmp_path)
    weather = cached_table(site, tmp_path, "weather")
    assert (weather.end_s, weather["wind_100m_mps"].min()) == (NOW_S + 6 * HOUR_S, 12)
    forecast = make_forecast(site, parse_model(small_model()), NOW_S, NOW_S + DAY_S, weather, None)
    assert any("No weather" in note and format_time(weather.end_s) in note for note in forecast.notes)


@pytest.mark.parametrize(
    ("feed", "path", "query"),
    [
        (
            {"source": "energy-charts", "bidding_zone": "CH"},
            "/price",
            {"bzn": "CH", "start": "2025-12-24", "end": "2026-01-03"},
        ),
        (
            {"source": "awattar", "bidding_zone": "AT"},
            "/v1/marketdata",
            {"start": f"{NOW_S - 8 * DAY_S}000", "end": f"{NOW_S + 2 * DAY_S}000"},
        ),
        (
            {"source": "entsoe", "bidding_zone": "DE-LU", "api_key_file": "key"},
            "/api",
            {
                "documentType": "A44", "contract_MarketAgreement.type": "A01", "securityToken": KEY,
                "in_Domain": "10Y1001A1001A82H", "out_Domain": "10Y1001A1001A82H",
                "periodStart": "202512241200", "periodEnd": "202601031200",
            },
        ),
    ],
)  # fmt: skip
def test_each_price_service_is_asked_in_its_own_terms(server, tmp_path, feed, path, query):
    (tmp_path / "key").write_text(f"{KEY}\n")
    server.reply = NO_DATA
    assert run(site_with("prices", url=server.url + "/", **feed), tmp_path).error
    assert server.requests == [(path, query)]
    assert not cache_path(tmp_path, "prices").exists()


def test_visual_crossings_wind_is_in_kilometres_an_hour(server, tmp_path, monkeypatch):
    monkeypatch.setenv("WEATHER_KEY", KEY)
    site = site_with("weather", source="visual-crossing", url=server.url, api_key_env="WEATHER_KEY")
    hours = [{"datetimeEpoch": NOW_S + HOUR_S * hour, "windspeed": 36, "temp": 4} for hour in range(3)]
    server.reply = json.dumps({"tzoffset": 1, "days": [{"datetimeEpoch": NOW_S, "hours": hours}]}).encode()
    assert run(site, tmp_path).error is None
    assert cached_table(site, tmp_path, "weather")["wind_10m_mps"].tolist() == [10, 10, 10]
    path, query = server.requests[0]
    assert (path.rpartition("/")[2], query["key"], query["unitGroup"]) == ("53.5000,10.2000", KEY, "metric")


def test_visual_crossings_instant_radiation_becomes_the_hours_mean(server, tmp_path, monkeypatch):
    monkeypatch.setenv("WEATHER_KEY", KEY)
    site = site_with("weather", source="visual-crossing", url=server.url, api_key_env="WEATHER_KEY")
    instants = {0: 0, 1: 100, 2: 300, 5: 500}
    hours = [{"datetimeEpoch": NOW_S + HOUR_S * hour, "solarradiation": w} for hour, w in instants.items()]
    server.reply = json.dumps({"days": [{"hours": hours}]}).encode()
    assert run(site, tmp_path).error is None
    assert cached_table(site, tmp_path, "weather")["irradiance_wm2"].tolist() == [50, 200, 300, 500]


def test_entsoes_reason_is_not_crowded_out_by_its_identifiers(server, tmp_path, monkeypatch):
    monkeypatch.setenv("TOKEN", KEY)
    site = site_with("prices", source="entsoe", bidding_zone="AT", url=server.url, api_key_env="TOKEN")
    server.reply = Reply(
        NO_DATA.replace(b"<Reason>", b"<mRID>10X1001A1001A450</mRID>" * 12 + b"<Reason>"), 400
    )
    assert "(No matching data found)" in run(site, tmp_path).error


@pytest.mark.parametrize("status", [200, 401, None])
def test_a_key_shows_in_no_message(server, tmp_path, status):
    (tmp_path / "key").write_text(KEY)
    server.reply = Reply(
        f"No account found with API key '{KEY}' in ?key=s3cret%2Fkey%2B0123".encode(), status
    )
    url = server.url if status else f"http://127.0.0.1:{free_port()}"
    error = run(site_with("weather", source="visual-crossing", url=url, api_key_file="key"), tmp_path).error
    assert "s3cret" not in error


@pytest.mark.parametrize("setting", ["api_key_env", "api_key_file"])
def test_a_key_put_in_place_of_its_location_is_not_repeated(server, tmp_path, setting):
    error = run(
        site_with("weather", source="visual-crossing", url=server.url, **{setting: KEY}), tmp_path
    ).error
    assert (setting in error, "s3cret" in error, server.requests) == (True, False, [])


def test_prices_of_another_zone_are_not_mixed_in(server, tmp_path):
    german, swiss = (
        site_with("prices", source="energy-charts", url=server.url, bidding_zone=zone)
        for zone in ("DE-LU", "CH")
    )
    server.reply = energy_charts([1, 2, 3, 4])
    run(german, tmp_path)
    assert cached_table(swiss, tmp_path, "prices") is None
    server.reply = energy_charts([-7, -8])
    run(swiss, tmp_path)
    assert cached_table(swiss, tmp_path, "prices")["price_eur_per_mwh"].tolist() == [-7, -8]


def test_a_damaged_cache_is_replaced_and_a_newer_one_is_not(server, tmp_path):
    site, cache = site_with("weather", source="open-meteo", url=server.url), cache_path(tmp_path, "weather")
    server.reply = open_meteo([5, 6])
    cache.parent.mkdir()
    cache.write_text('{"format": 2}')
    assert "Upgrade" in run(site, tmp_path).error
    assert cache.read_text() == '{"format": 2}'
    cache.write_bytes(b"\0\xff")
    assert cached_table(site, tmp_path, "weather") is None
    assert run(site, tmp_path).changed


def test_a_long_file_is_cached_around_now_and_keeps_its_own_age(tmp_path):
    site, file = site_with("prices", source="file", path="prices.csv"), tmp_path / "prices.csv"
    rows = (f"{format_time(NOW_S + hour * HOUR_S)},{hour % 90}\n" for hour in range(-2000, 2000))
    file.write_text("time,price_eur_per_mwh\n" + "".join(rows))
    os.utime(file, (time.time() - DAY_S,) * 2)
    assert run(site, tmp_path).changed
    assert not run(site, tmp_path, NOW_S + 2 * HOUR_S).changed
    assert len(cached_table(site, tmp_path, "prices")) == 65 * 24
    issued_s = json.loads(cache_path(tmp_path, "prices").read_bytes())["issued_s"]
    assert issued_s == pytest.approx(NOW_S + 2 * HOUR_S - DAY_S, abs=600)


def test_of_a_files_issues_the_latest_known_one_counts(tmp_path):
    site = site_with("weather", source="file", path="weather.csv")
    rows = (
        f"{format_time(NOW_S + hour * HOUR_S)},{format_time(NOW_S - age_h * HOUR_S)},{mps}\n"
        for hour in (2, 3)
        for age_h, mps in ((9, 5), (3, 6), (-1, 7))
    )
    (tmp_path / "weather.csv").write_text("time,issued,wind_100m_mps\n" + "".join(rows))
    run(site, tmp_path)
    assert cached_table(site, tmp_path, "weather")["wind_100m_mps"].tolist() == [6, 6]


@pytest.mark.parametrize(
    ("name", "feed", "words"),
    [
        ("weather", {"source": "visual-crossing"}, "needs a key"),
        ("weather", {"source": "open-meteo", "api_key": KEY}, "api_key"),
        ("weather", {"source": "open-meteo", "url": f"http://127.0.0.1/?apikey={KEY}"}, "api_key_file"),
        ("weather", {"source": "open-meteo", "url": "file:///data"}, "http://"),
        ("weather", {"source": "file"}, "path"),
        ("weather", {"source": "mqtt", "topic": "a"}, "url"),
        ("weather", {"source": "mqtt", "topic": "a/#", "url": "mqtt://127.0.0.1"}, "one topic"),
        ("prices", {"source": "energy-charts"}, "bidding_zone"),
        ("prices", {"source": "awattar", "bidding_zone": "CH"}, "energy-charts"),
        ("prices", {"source": "entsoe", "bidding_zone": "XX", "api_key_env": "K"}, "EIC"),
    ],
)
def test_settings_that_cannot_work_are_refused(name, feed, words):
    with pytest.raises(msgspec.ValidationError, match=words) as refused:
        site_with(name, **feed)
    assert "s3cret" not in str(refused.value)


def test_a_long_weather_file_that_never_changes_is_archived_whole(tmp_path):
    site = site_with("weather", source="file", path="weather.csv", refresh_minutes=720)
    hours_s = range(NOW_S, NOW_S + 10 * DAY_S, HOUR_S)
    rows = "".join(f"{format_time(time_s)},5\n" for time_s in hours_s)
    (tmp_path / "weather.csv").write_text("time,wind_100m_mps\n" + rows)
    issues = [run(site, tmp_path, now_s).issue for now_s in hours_s[::12]]
    assert {time_s for issue in issues if issue for time_s in Issue.from_json(issue).time_s} == set(hours_s)
    assert sum(map(bool, issues)) <= 11
