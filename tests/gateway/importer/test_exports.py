"""Invented numbers in real exports' layouts. exports/expected.csv gives each file's options and reading."""

import codecs
import csv
import io
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from gateway._cli.import_ import import_
from gateway._core.errors import InputError
from gateway._core.text import decode
from gateway._importer.context import log
from tests.support.exports import read_text, times

EXPORTS = Path(__file__).parent / "exports"
EXPECTED = {row["file"]: row for row in csv.DictReader((EXPORTS / "expected.csv").read_text().splitlines())}
WEATHER_COLUMNS = {
    "dwd-poi-two-questions.csv": "temperature_c",
    "dwd-hourly-wind.txt": "wind_10m_mps",
    "pvgis-tmy.csv": "irradiance_wm2",
}


@pytest.fixture(autouse=True)
def keep_log_level():
    level = log.level
    yield
    log.setLevel(level)


def imported(folder, name, data):
    """Under a name that gives nothing away."""
    (path := folder / "file").write_bytes(data)
    options = ["--as", EXPECTED[name]["kind"], *shlex.split(EXPECTED[name]["options"])]
    done = CliRunner().invoke(import_, [str(path), *options], catch_exceptions=False)
    return list(csv.DictReader(done.stdout.splitlines()))


def check(name, rows):
    expected, column = EXPECTED[name], WEATHER_COLUMNS.get(name) or list(rows[0])[1]
    assert (len(rows), rows[0]["time"]) == (int(expected["rows"]), expected["first_time_utc"])
    assert np.mean([float(row[column]) for row in rows]) == pytest.approx(float(expected["mean"]), rel=1e-5)


@pytest.mark.parametrize("name", EXPECTED)
def test_an_export_reads_as_expected(tmp_path, name):
    check(name, imported(tmp_path, name, (EXPORTS / name).read_bytes()))


def with_tabs(text):
    separator = ";" if text.count(";") > 5 else ","
    rows = csv.reader(text.replace(f"sep={separator}", "").splitlines(), delimiter=separator)
    csv.writer(saved := io.StringIO(), delimiter="\t").writerows(rows)
    return saved.getvalue().encode()


SAVED = {
    "UTF-16": lambda text: codecs.BOM_UTF16_LE + text.encode("utf-16-le"),
    "Windows": lambda text: text.replace("\r\n", "\n").replace("\n", "\r\n").encode("cp1252"),
    "tabs": with_tabs,
    "ISO dates": lambda text: re.sub(r"\b(\d\d)[./-](\d\d)[./-](20\d\d)\b", r"\3-\2-\1", text).encode(),
    "dotted dates": lambda text: re.sub(r"\b(20\d\d)-(\d\d)-(\d\d) ", r"\3.\2.\1 ", text).encode(),
}


@pytest.mark.parametrize("way", SAVED)
def test_exports_saved_another_way_read_the_same(tmp_path, way):
    for name in EXPECTED:
        if way != "tabs" or name not in ("mscons.txt", "solaredge.json"):
            text = decode((EXPORTS / name).read_bytes()).lstrip("\ufeff")
            check(name, imported(tmp_path, name, SAVED[way](text)))


def export(folder, name, kind="power", **reading):
    return read_text(folder, (EXPORTS / name).read_bytes(), kind, **reading)


def test_missing_half_hours_stay_gaps(tmp_path):
    table = export(tmp_path, "esb-missing-half-hours.csv", timezone="Europe/Dublin")
    assert times(table)[-3:] == ["2024-01-15T23:00", "2024-01-16T00:00", "2024-01-16T01:00"]
    assert set(table.duration_s) == {1800}


def test_hourly_statistics_before_raw_states_keep_all_their_energy(tmp_path):
    table = export(tmp_path, "ha-hourly-then-seconds.csv", unit="kWh")
    assert table["residual_kw"] @ table.duration_s / 3600 == pytest.approx(5008.986 - 5000)


@pytest.mark.parametrize(
    ("name", "reading"),
    [
        ("fluvius-registers.csv", {"timezone": "Europe/Brussels", "duplicates": "first"}),
        ("day-total-rows.csv", {"timezone": "Europe/Vienna", "duplicates": "first"}),
        ("gas-and-power-rows.csv", {"unit": "kWh"}),
        ("tinetz-same-headers.csv", {"timezone": "Europe/Vienna"}),
        ("graz-reading-time.csv", {"unit": "kWh"}),
        ("nem12.csv", {}),
    ],
)
def test_what_the_file_settles_need_not_be_told(tmp_path, name, reading):
    table = export(tmp_path, name, **reading)
    assert times(table)[0] == EXPECTED[name]["first_time_utc"][:16]
    assert table["residual_kw"].mean() == pytest.approx(float(EXPECTED[name]["mean"]), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("pvgis-tmy.csv", ["wind_10m_mps", "wind_10m_deg", "temperature_c", "irradiance_wm2"]),
        ("dwd-hourly-wind.txt", ["wind_10m_mps", "wind_10m_deg"]),
        ("dwd-poi-two-questions.csv", ["temperature_c"]),
    ],
)
def test_coded_weather_columns_are_all_read(tmp_path, name, columns):
    assert list(export(tmp_path, name, "weather", timezone="UTC").columns) == columns


def test_the_other_table_and_the_other_zone_can_be_chosen(tmp_path):
    daily = export(tmp_path, "tinetz-same-headers.csv", timezone="UTC", column=6)
    assert (daily.duration_s.tolist(), daily["residual_kw"][0]) == ([86400], pytest.approx(3.854 / 24))
    portugal = export(tmp_path, "omie-day.txt", "prices", column="4")
    assert portugal["price_eur_per_mwh"][0] == 42.73


@pytest.mark.parametrize("name", ["mscons.txt", "nem12.csv"])
def test_a_meters_format_is_not_read_as_prices(tmp_path, name):
    with pytest.raises(InputError, match="holds power, not prices"):
        export(tmp_path, name, "prices")
