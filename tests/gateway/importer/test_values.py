import io
import logging
import os
import subprocess

import numpy as np
import pytest

from gateway._core.errors import InputError
from gateway._importer.write import write_table
from tests.support.command import GRIDKEEL
from tests.support.exports import epoch_s, lines, read_text
from tests.support.sites import factory, wind_farm

START_S = epoch_s("2024-01-13")


def quarters(header, *cells, separator=";"):
    rows = (f"{START_S + 900 * n}{separator}{cell}" for n, cell in enumerate(cells))
    return lines(f"time{separator}{header}", *rows)


@pytest.mark.parametrize(
    ("kind", "header", "column", "value"),
    [
        ("power", "Power (W)", "residual_kw", 0.036),
        ("power", "P_MW", "residual_kw", 36_000),
        ("power", "Wirkarbeit in kWh", "residual_kw", 144),
        ("power", "energyWh", "residual_kw", 0.144),
        ("power", "Park 12 MW [kW]", "residual_kw", 36),
        ("power", "Erzeugung [kW]", "residual_kw", -36),
        ("power", "Leistung (K W)", "residual_kw", 36),
        ("power", "kW/h", "residual_kw", 144),
        ("power", "LOAD_KW", "load_kw", 36),
        ("prices", "Preis (ct/kWh)", "price_eur_per_mwh", 360),
        ("prices", "€/MWh", "price_eur_per_mwh", 36),
        ("prices", "price_eur_per_kwh", "price_eur_per_mwh", 36_000),
        ("weather", "wind_speed_100m (km/h)", "wind_100m_mps", 10),
        ("weather", "Wind [kn]", "wind_10m_mps", 18.52),
        ("weather", "Windgeschwindigkeit 80 m [m/s]", "wind_80m_mps", 36),
        ("weather", "Böen km/h", "gust_10m_mps", 10),
        ("weather", "Windrichtung (°)", "wind_10m_deg", 36),
        ("weather", "Temp (°F)", "temperature_c", 20 / 9),
        ("weather", "Globalstrahlung [J/cm²]", "irradiance_wm2", 400),
        ("inflow", "Zufluss (l/s)", "inflow_m3s", 0.036),
        ("inflow", "Q [m³/s]", "inflow_m3s", 36),
    ],
)
def test_units_come_from_the_header(tmp_path, kind, header, column, value):
    assert read_text(tmp_path, quarters(header, 36, 36), kind)[column] == pytest.approx([value, value])


@pytest.mark.parametrize(
    ("kind", "header", "unit"),
    [("power", "Leistung", "kW"), ("prices", "price", "EUR/MWh"), ("weather", "wind", "m/s")],
)
def test_a_missing_unit_is_asked_for(tmp_path, kind, header, unit):
    with pytest.raises(InputError, match=rf"--unit.*\[files.{kind}\]"):
        read_text(tmp_path, quarters(header, 5, 6), kind)
    assert next(
        iter(read_text(tmp_path, quarters(header, 5, 6), kind, unit=unit).columns.values())
    ).tolist() == [5, 6]


@pytest.mark.parametrize(
    ("kind", "header"), [("prices", "Price (CHF/MWh)"), ("power", "Q (kvar)"), ("power", "EUR/MWh")]
)
def test_a_foreign_unit_is_refused(tmp_path, kind, header):
    with pytest.raises(InputError, match="no column is in a unit"):
        read_text(tmp_path, quarters(header, 5, 6), kind)


@pytest.mark.parametrize(
    "cells",
    [
        ("1.234,5", "-2.000"),
        ("1,234.5", "-2,000"),
        ("1'234.5", "-2'000"),
        ("1 234,5", "−2\xa0000"),
        ("1,2345E+3", "(2000)"),
        ("1234,5 kW", "-2 MW"),
        ('="1234.5"', "2000-"),
        (" +1234.5 ", "-2e3"),
    ],
)
def test_notations_of_numbers(tmp_path, cells):
    assert read_text(tmp_path, quarters("kW", *cells))["residual_kw"].tolist() == [1234.5, -2000]


def test_a_mark_that_could_be_either_is_asked_for(tmp_path):
    text = quarters("kW", "987", "1.234")
    with pytest.raises(InputError, match=r"line 3: '1.234' may be 1.234 or 1234.*--decimal"):
        read_text(tmp_path, text)
    assert read_text(tmp_path, text, decimal="comma")["residual_kw"].tolist() == [987, 1234]
    late_hint = quarters("kW", *["1.234"] * 5000, "0,5")
    assert read_text(tmp_path, late_hint)["residual_kw"][0] == 1234


def test_unquoted_decimal_commas_between_commas_are_refused(tmp_path):
    with pytest.raises(InputError, match="line 3: the row has more cells"):
        read_text(tmp_path, quarters("kW", "12", "12,5", separator=","))


def test_marks_for_missing_are_gaps_and_other_text_is_refused(tmp_path):
    table = read_text(tmp_path, quarters("kW", 1, "", "n/a", "-", "#NV", -9999, 2))
    assert (table["residual_kw"].tolist(), table.duration_s.tolist()) == ([1, 2], [900, 900])
    for junk in ("1O", "inf", "1.2.3", "1e308", "1_0"):
        with pytest.raises(InputError, match=f"line 3: '{junk}'"):
            read_text(tmp_path, quarters("kW", 1.5, junk, 2))


def test_a_counter_becomes_power_and_a_reset_a_gap(tmp_path, caplog):
    table = read_text(tmp_path, quarters("Zählerstand (kWh)", 1000, 1001, 1003, 1004, 0, 1, 3))
    assert table["residual_kw"].tolist() == [4, 8, 4, 4, 8]
    assert ((table.time_s - START_S) // 900).tolist() == [0, 1, 2, 4, 5]
    assert "counter" in caplog.text


def test_a_counter_is_known_by_its_rise_and_may_drop_out(tmp_path):
    readings = [50_000 + n for n in range(40)]
    readings[10:12] = [0, 0]
    table = read_text(tmp_path, quarters("kWh", *readings))
    assert (set(table["residual_kw"]), len(table)) == ({4}, 36)


@pytest.mark.parametrize(
    ("header", "cell", "columns"),
    [
        ("load_kw;pv_kw", "5;2", {"residual_kw": 3, "load_kw": 5, "pv_kw": 2}),
        ("grid_kw;battery_kw;soc", "5;2;0.5", {"residual_kw": 7, "grid_kw": 5, "battery_kw": 2}),
        ("grid_w;battery_w", "5000;2000", {"residual_kw": 7, "grid_kw": 5, "battery_kw": 2}),
        ("Verbrauch (W);PV (kW);Status", "5000;2;0", {"residual_kw": 3, "load_kw": 5, "pv_kw": 2}),
        ("Bezug kWh;Einspeisung kWh;kvarh", "1;3;9", {"residual_kw": -8, "grid_kw": -8}),
    ],
)
def test_columns_make_the_residual(tmp_path, header, cell, columns):
    table = read_text(tmp_path, quarters(header, cell, cell))
    assert {name: values[0] for name, values in table.columns.items()} == columns


def test_an_empty_export_limit_stays_missing(tmp_path):
    table = read_text(tmp_path, quarters("residual_kw;export_limit_kw", "1;0", "2;", ";500", "3;"))
    np.testing.assert_array_equal(table["export_limit_kw"], [0, np.nan, 500])


def test_the_column_is_asked_for_and_found_by_its_start(tmp_path):
    text = quarters("Halle 1 (kW);Halle 2 (kW);Büro (kW)", "1;2;3", "1;2;3")
    for column in ({}, {"column": "Halle"}, {"column": "Lager"}):
        with pytest.raises(InputError, match=r"'Halle 2 \(kW\)'.*--column"):
            read_text(tmp_path, text, **column)
    assert read_text(tmp_path, text, column="büro")["residual_kw"].tolist() == [3, 3]


@pytest.mark.parametrize("site", [wind_farm(), None])
def test_a_wind_farm_that_imports_megawatts_is_warned(tmp_path, caplog, site):
    text = quarters("Active power (kW)", -50, 3000, 9000, 500)
    assert read_text(tmp_path, text, site=site, sign="export")["residual_kw"].tolist() == [
        50,
        -3000,
        -9000,
        -500,
    ]
    assert "Warning" not in caplog.text
    read_text(tmp_path, text, site=site)
    assert "seems to import up to 9 MW. Check the sign" in caplog.text


def test_impossible_weather_is_missing_or_another_unit(tmp_path, caplog):
    table = read_text(tmp_path, quarters("wind_10m_mps;temperature_c", "5;-999", "6;3"), "weather")
    np.testing.assert_array_equal(table["temperature_c"], [np.nan, 3])
    assert "line 2" in caplog.text
    with pytest.raises(InputError, match="--unit"):
        read_text(tmp_path, quarters("temperature", 280, 281), "weather")


@pytest.mark.parametrize("separator", [",", ";"])
def test_issued_weather_keeps_repeated_times_and_is_written_back(tmp_path, separator):
    rows = [
        "2024-01-13T00:00:00Z,2024-01-12T00:00:00Z,5.0",
        "2024-01-13T00:00:00Z,2024-01-12T12:00:00Z,6.0",
        "2024-01-13T01:00:00Z,2024-01-12T00:00:00Z,7.0",
    ]
    text = lines("time,issued,wind_10m_mps", rows[0], rows[2], rows[1]).replace(",", separator)
    table = read_text(tmp_path, text, "weather")
    assert table.duration_s.tolist() == [3600] * 3
    assert table["issued"][1] == epoch_s("2024-01-12T12:00")
    write_table(table, output := io.StringIO())
    assert [set(row.split(",")) for row in output.getvalue().split()[1:]] == [
        set(row.split(",")) for row in rows
    ]


def test_a_long_table_is_read_by_its_names(tmp_path):
    rows = [
        f",,{n},2020-01-01T00:00:00Z,2030-01-01T00:00:00Z,2024-01-13T0{hour}:00:00Z,{value},{name}"
        for n, (name, value) in enumerate([("load_kw", 5), ("pv_kw", 2), ("state", "on")])
        for hour in range(2)
    ]
    header = ",result,table,_start,_stop,_time,_value,_field"
    notes = "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string"
    table = read_text(tmp_path, lines(notes, header, *rows[:2], "", notes, header, *rows[2:]))
    assert (table["residual_kw"].tolist(), table.time_s[0]) == ([3, 3], START_S)


def test_a_short_rise_is_asked_about_unless_the_header_hints(tmp_path):
    with pytest.raises(InputError, match="--energy"):
        read_text(tmp_path, quarters("kWh", 1000, 1025, 1050))
    assert read_text(tmp_path, quarters("Total kWh", 0, 25, 50))["residual_kw"].tolist() == [100, 100]


def test_frequency_as_a_deviation(tmp_path):
    table = read_text(tmp_path, quarters("df (mHz)", 20, -10), "frequency")
    assert table["frequency_hz"] == pytest.approx([50.02, 49.99])


@pytest.mark.parametrize(
    ("header", "cells", "columns"),
    [
        (
            "Direkt verbraucht;Energie ins Netz eingespeist;Energie vom Netz bezogen;PV Produktion;Verbrauch",
            "1;3;0;4;1",
            {"residual_kw": -3, "load_kw": 1, "pv_kw": 4},
        ),
        (
            "Consumption;Production;Self Consumption;Export;Import;Battery charge;Battery discharge",
            "1;4;3;1;0;2;0",
            {"residual_kw": -3, "load_kw": 1, "pv_kw": 4},
        ),
        ("Bezug;Einspeisung;Erzeugung", "0;3;4", {"residual_kw": -3, "grid_kw": -3}),
        ("Energie ins Netz eingespeist", "3", {"residual_kw": -3}),
    ],
)
def test_a_portals_energy_balance_gives_the_sites_own_power(tmp_path, header, cells, columns):
    header = ";".join(f"{name} [kW]" for name in header.split(";"))
    table = read_text(tmp_path, quarters(header, cells, cells))
    assert {name: values[0] for name, values in table.columns.items()} == columns


@pytest.mark.parametrize(
    "header",
    [
        "Verbrauch;Einspeisung;Erzeugung",
        "Import;Export;Battery",
        "Import;Export;Heat pump",
        "Import A;Import B;Export",
    ],
)
def test_a_balance_that_could_be_misread_is_asked_about(tmp_path, header):
    header = ";".join(f"{name} [kW]" for name in header.split(";"))
    with pytest.raises(InputError, match="several columns could be meant"):
        read_text(tmp_path, quarters(header, "1;2;3", "1;2;3"))


@pytest.mark.parametrize(
    ("sign", "reading", "warns"), [(-1, {}, True), (1, {}, False), (-1, {"sign": "import"}, False)]
)
def test_a_pv_site_that_exports_at_night_gets_a_warning(tmp_path, caplog, sign, reading, warns):
    caplog.set_level(logging.INFO)
    day_kw = [sign * (-40 if 36 <= quarter < 56 else 5) for quarter in range(96)]
    site = factory(pv={"peak_kw": 50})
    read_text(tmp_path, quarters("Netzleistung (kW)", *day_kw * 2), site=site, **reading)
    assert ("seems to export at night" in caplog.text) == warns
    assert ("taken as drawn from the grid" in caplog.text) == (not reading)


def test_on_a_terminal_the_rows_do_not_scroll_the_summary_away(tmp_path):
    (tmp_path / "meter.csv").write_text(quarters("Power (kW)", *range(40)))
    screen, terminal = os.openpty()
    with open(screen, "rb", buffering=0) as shown, open(terminal, "wb") as stdout:  # noqa: PTH123
        command = [GRIDKEEL, "import", tmp_path / "meter.csv", "--as", "power"]
        told = subprocess.run(command, stdout=stdout, stderr=subprocess.PIPE, text=True, check=True).stderr
        assert len(shown.read(4096).splitlines()) == 11
    assert "keep all 40 rows" in told
