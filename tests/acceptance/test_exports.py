"""Real exports, through the installed command."""

import csv
import json
from statistics import fmean

import pytest

from tests.support.command import gridkeel

pytestmark = pytest.mark.acceptance


@pytest.fixture
def imported(shared):
    def run(name, kind, *flags):
        header, *rows = csv.reader(
            gridkeel("import", shared / "data/exports" / name, "--as", kind, *flags).stdout.split()
        )
        times, *columns = zip(*rows, strict=True)
        return times, {
            name: [float(cell or "nan") for cell in cells]
            for name, cells in zip(header[1:], columns, strict=True)
        }

    return run


@pytest.mark.parametrize("zone", [(), ("--timezone", "Europe/Berlin")])
@pytest.mark.parametrize(
    ("name", "flags", "first", "hours", "mean"),
    [
        ("entsoe-prices-2017.csv", (), "2016-12-31T23:00:00Z", 8760, 34.189),
        ("smard-prices-2024.csv", ("--column", "Deutschland"), "2023-12-31T23:00:00Z", 8784, 78.512),
    ],
)
def test_a_year_of_prices(imported, zone, name, flags, first, hours, mean):
    times, columns = imported(name, "prices", *flags, *zone)
    assert (times[0], len(set(times))) == (first, hours)
    assert fmean(columns["price_eur_per_mwh"]) == pytest.approx(mean, abs=5e-4)


@pytest.mark.parametrize(
    ("name", "flags", "first", "energy_kwh", "peak_kw"),
    [
        ("lastgang-2021.csv", (), "2020-12-31T23:00:00Z", 3_552_669, 1787.04),
        ("aew-interval-end-2019.csv", ("--column", "Overall"), "2018-12-31T22:45:00Z", 132_396, None),
        (
            "steel-kwh-2018.csv",
            ("--column", "Usage_kWh", "--timezone", "Asia/Seoul"),
            "2017-12-31T15:00:00Z",
            None,
            628.72,
        ),
    ],
)
def test_a_year_of_power(imported, name, flags, first, energy_kwh, peak_kw):
    times, columns = imported(name, "power", *flags)
    assert (times[0], len(set(times))) == (first, 35_040)
    assert energy_kwh in (None, round(sum(columns["residual_kw"]) / 4))
    assert peak_kw in (None, max(columns["residual_kw"]))


def test_influxdb(imported):
    times, columns = imported("influxdb-annotated.csv", "weather", "--column", "Ch023")
    assert (times, columns) == (("2016-08-19T21:44:00Z",), {"temperature_c": [27.435494]})


def test_open_meteo(imported, shared):
    times, columns = imported("open-meteo.csv", "weather")
    assert (times[0], len(times), columns["temperature_c"][0]) == ("2025-12-01T00:00:00Z", 360, 4.6)
    hourly = json.loads((shared / "data/exports/open-meteo.json").read_bytes())["hourly"]
    times, columns = imported("open-meteo.json", "weather")
    assert times[0] == "2026-03-01T23:00:00Z"
    assert columns["wind_10m_mps"] == pytest.approx([kmh / 3.6 for kmh in hourly["wind_speed_10m"]], abs=1e-6)
    assert columns["irradiance_wm2"][:-1] == hourly["shortwave_radiation"][1:]


def test_visual_crossing(imported, shared):
    days = json.loads((shared / "data/exports/visual-crossing.json").read_bytes())["days"]
    times, columns = imported("visual-crossing.json", "weather")
    assert times[0] == "2025-03-09T22:00:00Z"
    speeds_mps = [hour["windspeed"] / 3.6 for day in days for hour in day["hours"]]
    assert columns["wind_10m_mps"] == pytest.approx(speeds_mps, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "first", "hours", "price"),
    [
        ("awattar.json", "2017-10-28T22:00:00Z", 24, -79.94),
        ("energy-charts.json", "2024-12-09T23:00:00Z", 48, 92.85),
        ("entsoe-a44-de.xml", "2024-10-05T22:00:00Z", 48, 67.04),
    ],
)
def test_price_feeds(imported, name, first, hours, price):
    times, columns = imported(name, "prices")
    assert (times[0], len(set(times)), columns["price_eur_per_mwh"][0]) == (first, hours, price)
