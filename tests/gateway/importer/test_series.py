"""Tables with several series: in rows, in blocks, as tariffs and phases, and side by side."""

import logging
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from gateway._core.errors import InputError
from tests.support.command import gridkeel
from tests.support.exports import lines, read_text, times
from tests.support.sites import factory


def at(hour, minute=0, day=13):
    return f"{datetime(2024, 1, day, tzinfo=UTC) + timedelta(hours=hour, minutes=minute):%Y-%m-%dT%H:%MZ}"


def hourly(header, *cells):
    return lines(f"time;{header}", *(f"{at(hour)};{cell}" for hour, cell in enumerate(cells)))


def in_rows(header, **series):
    """`None` leaves a row out."""
    rows = (
        f"{at(hour)};{label.replace('_', ' ')};{value}"
        for label, values in series.items()
        for hour, value in enumerate(values)
        if value is not None
    )
    return lines(f"time;{header}", *rows)


def residual(folder, text, **reading):
    return read_text(folder, text, **reading)["residual_kw"].round(9).tolist()


@pytest.mark.parametrize(
    ("drawn", "fed"),
    [
        ("Afname", "Injectie"),
        ("levering", "teruglevering"),
        ("Delivered", "Received"),
        ("Received", "Exported"),
        ("Bezug", "Lieferung"),
        ("Lieferung", "Rücklieferung"),
        ("Prélèvement", "Injection"),
        ("Soutirage", "Injection"),
        ("Verbrauch", "Einspeisung"),
        ("Elektriciteit", "Teruglevering"),
        ("+A", "-A"),
        ("1-1:1.29.0", "1-1:2.29.0"),
    ],
)
def test_words_for_the_directions_in_headers_and_in_rows(tmp_path, drawn, fed):
    assert residual(tmp_path, hourly(f"{fed} kWh;{drawn} kWh", "1;5", "3;2", "0;1")) == [4, -1, 1]
    text = in_rows("Register;kWh", **{fed: [1, 3, 0], drawn: [5, 2, 1]})
    assert residual(tmp_path, text) == [4, -1, 1]


@pytest.mark.parametrize(
    "parts",
    [
        "Bezug HT;Bezug NT",
        "levering_normaal;levering_dal",
        "Consommation heures pleines;Consommation heures creuses",
        "Peak usage;Off-peak usage",
        "1.29.1;1.29.2",
    ],
)
def test_tariffs_are_added_and_may_take_turns(tmp_path, parts):
    header = ";".join(f"{name} (kWh)" for name in parts.split(";"))
    assert residual(tmp_path, hourly(header, "5;", "2;1", ";4")) == [5, 3, 4]


@pytest.mark.parametrize(
    ("header", "cells", "value"),
    [
        ("L1 (kW);L2 (kW);L3 (kW)", "1;2;4", 7),
        ("Energy kWh (A);Energy kWh (B);Energy kWh (C)", "1;2;4", 7),
        ("L1 (kW);L2 (kW);L3 (kW);Total (kW)", "1;2;4;8", 8),
        ("Bezug HT kWh;Bezug NT kWh;Bezug Gesamt kWh", "1;2;3", 3),
        ("Strom kWh;Gas kWh", "1;20", 1),
        ("Import kWh;Export kWh;L1 max W;L2 max W;L3 max W", "3;1;9;9;9", 2),
        ("Consumption kWh;Generation kWh;Net kWh", "3;1;2", 2),
        ("Power (kW);Theoretical power curve (kWh)", "3;4", 3),
        ("Energie kWh;Leistung W", "3;3000", 3),
        ("Verbrauch (kWh);Zählerstand um 24 Uhr (kWh)", "3;900", 3),
        ("Duration;Consumption;Units", "60;3;kWh", 3),
        ("Bezug 15 min kWh;Einspeisung kWh", "3;1", 2),
        ("Meter no;Value;Units", "4711;3;kWh", 3),
    ],
)
def test_columns_that_the_file_settles(tmp_path, header, cells, value):
    assert residual(tmp_path, hourly(header, *[cells] * 4)) == [value] * 4


@pytest.mark.parametrize(
    "header",
    [
        "L1 kW;L2 kW",
        "T1 kW;T2 kW",
        "Heat pump kW;Export kW",
        "Gas turbine kWh;Wind kWh",
        "Wasser kW;Wind kW",
        "A kWh;B kW",
    ],
)
def test_columns_that_it_does_not(tmp_path, header):
    with pytest.raises(InputError, match="several columns could be meant"):
        read_text(tmp_path, hourly(header, "1;2", "2;5", "1;1", "3;1"))


def test_what_is_left_out_is_named(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    text = in_rows("Sparte;kWh", Strom=[1, 2, 1], Gas=[9, 8, 9])
    assert residual(tmp_path, text) == [1, 2, 1]
    assert "left out, as not active electric power: 'Gas'" in caplog.text
    read_text(tmp_path, hourly("wind (m/s);humidity (%)", "1;50", "2;60"), "weather")
    assert "left out: 'humidity (%)'" in caplog.text


def test_a_label_typed_another_way_is_the_same_series(tmp_path):
    text = (
        hourly("Sparte;Wert;Einheit", "Strom;1;kWh", "STROM.;2;ｋＷｈ", "Strom;1;") + f"{at(0)};Gas;9;kWh\n"
    )
    assert residual(tmp_path, text) == [1, 2, 1]


def test_gas_alone_is_not_taken_for_power(tmp_path):
    with pytest.raises(InputError, match="no active electric power"):
        read_text(tmp_path, in_rows("Type;kWh", Natural_gas_usage=[9, 8, 9]))


def test_labels_without_a_meaning_are_asked_about_and_can_be_added(tmp_path):
    text = in_rows("Ort;kW", Nord=[1, 2, 3], Süd=[10, 20, 30], PV=[4, 4, 5])
    with pytest.raises(InputError, match=r"several series could be meant: 'Nord', 'Süd', 'PV'.*--column"):
        read_text(tmp_path, text)
    assert residual(tmp_path, text, column="süd") == [10, 20, 30]
    assert residual(tmp_path, text, column=("Nord", "Süd", "PV")) == [7, 18, 28]


def test_a_meter_is_chosen_with_both_its_directions(tmp_path):
    rows = [
        f"{at(hour)};{meter};{register};{value + hour % 2}"
        for hour in range(4)
        for meter, register, value in [
            (71, "import", 5),
            (71, "export", 1),
            (82, "import", 9),
            (82, "export", 2),
        ]
    ]
    text = lines("time;Meter ID;Register;kWh", *rows)
    with pytest.raises(InputError, match="several series"):
        read_text(tmp_path, text)
    assert residual(tmp_path, text, column="82") == [7] * 4


def test_labels_that_only_describe_rows_do_not_part_them(tmp_path):
    text = hourly(
        "Mode;Load type;Meter;kW",
        "importing;light load;A;1",
        "exporting;peak load;A;-2",
        "idle;light load;B;0",
    )
    assert residual(tmp_path, text) == [1, -2, 0]


def test_a_unit_that_changes_midway(tmp_path):
    assert residual(tmp_path, hourly("Power;Unit", "1;kW", "2;kW", "3000;W", "4000;W")) == [1, 2, 3, 4]
    text = lines("time;kW", f"{at(0)};1", f"{at(1)};2", "time;W", f"{at(2)};3000", f"{at(3)};4000")
    assert residual(tmp_path, text) == [1, 2, 3, 4]


def test_sensors_that_write_at_different_times_keep_their_energy(tmp_path):
    rows = [f"sensor.grid_import;{1000 + n};{at(0, 10 * n)}" for n in range(13)]
    rows += [f"sensor.grid_export;{500 + n};{at(0, 15 * n)}" for n in range(9)]
    table = read_text(tmp_path, lines("entity_id;state;last_changed", *rows), unit="kWh")
    assert (set(table["residual_kw"]), table.duration_s.sum()) == ({2}, 7200)


@pytest.mark.parametrize(
    ("drawn", "fed", "expected"),
    [
        ([5, None, None, 2, 1], [None, 3, 4, None, None], [5, -3, -4, 2, 1]),
        ([5, 4, 3, 2, 1], [None, 1, 1, 1, 1], [5, 3, 2, 1, 0]),
        ([5, 4, 3, 2, 1], [1, 1, None, 1, 1], [4, 3, 1, 0]),
    ],
)
def test_an_idle_direction_is_zero_and_a_lost_value_a_gap(tmp_path, drawn, fed, expected):
    rows = [
        f"{at(hour)};{at(hour + 1)};{label};{value}"
        for label, values in (("Afname", drawn), ("Injectie", fed))
        for hour, value in enumerate(values)
        if value is not None
    ]
    assert residual(tmp_path, lines("from;to;Register;kWh", *rows)) == expected


def test_losing_much_of_a_series_is_asked_about(tmp_path):
    text = hourly("Load (W);PV (W)", "1000;", "2000;", "3000;", "4000;1000", "5000;1000")
    with pytest.raises(InputError, match=r"3 of 5 rows have only some of .*--gaps leave\|fill"):
        read_text(tmp_path, text)
    assert residual(tmp_path, text, gaps="leave") == [3, 4]
    assert residual(tmp_path, text, gaps="fill") == [1, 2, 3, 3, 4]


def test_a_counter_with_few_readings_is_asked_about(tmp_path):
    text = hourly("Zählerstand kWh", 10, "", 12, "", 16, "", 18, 19)
    with pytest.raises(InputError, match=r"3 of 4 readings .* gap.*--gaps"):
        read_text(tmp_path, text)
    assert residual(tmp_path, text, gaps="fill") == [1, 1, 2, 2, 1, 1, 1]


def test_a_counters_code_over_intervals_makes_no_counter(tmp_path):
    text = hourly("1.8.0 kWh;2.8.0 kWh", "3;0", "1;0", "3;1", "1;0", "3;0", "2;0")
    assert residual(tmp_path, text) == [3, 1, 2, 1, 3, 2]


def test_counters_that_stand_still_are_known_by_their_neighbours(tmp_path):
    text = hourly("Import T1 kWh;Import T2 kWh;Export T1 kWh", *(f"{7000 + n};5000;900" for n in range(4)))
    assert residual(tmp_path, text) == [1, 1, 1]


def test_rows_that_no_label_tells_apart_are_not_offered_duplicates(tmp_path):
    text = lines("time;kW", *(f"{at(hour)};{hour + 10 * n}" for hour in range(6) for n in range(2)))
    with pytest.raises(InputError, match="several series") as caught:
        read_text(tmp_path, text)
    assert "duplicates" not in str(caught.value)


def test_many_values_without_a_time_are_refused(tmp_path):
    text = hourly("kW", 1, 2, 3, 4) + lines(*(f"Tag 2, {hour} Uhr;5" for hour in range(4)))
    with pytest.raises(InputError, match="line 6: 'Tag 2, 0 Uhr' is not a time"):
        read_text(tmp_path, text)


def test_a_days_total_without_an_end_is_known_by_its_sum(tmp_path):
    rows = [f"13.01.2024 {hour:02}:00;{hour % 3}" for hour in range(24)]
    text = lines("Zeit;kWh", "13.01.2024;24", *rows)
    assert residual(tmp_path, text, timezone="UTC", duplicates="first") == [0, 1, 2] * 8


def test_blocks_for_delivered_received_and_net(tmp_path):
    """Southern California Edison's Green Button CSV."""
    rows = ["Energy Usage Information", '"For location: 1 MAIN ST"', ""]
    for day in (13, 14):
        for name, values in (("Delivered", (3, 1)), ("Received", (1, 2)), ("Net", (2, -1))):
            rows += [
                f'"Data for period starting: 2024-01-{day} 00:00:00  for 24 hours"',
                f"Energy \xa0{name} time period,Usage {name}(Real energy in kilowatt-hours),Reading quality",
                *(
                    f'"2024-01-{day} 0{hour}:00:00\xa0to 2024-01-{day} 0{hour + 1}:00:00","{value}.000",""'
                    for hour, value in enumerate(values)
                ),
                "",
            ]
    assert residual(tmp_path, lines(*rows), timezone="America/Los_Angeles") == [2, -1, 2, -1]


def test_blocks_under_one_header_go_by_their_titles(tmp_path):
    def block(title, *values):
        return lines(title, "Time, Wh", *(f"{at(hour)}, {value}" for hour, value in enumerate(values)), "")

    assert residual(tmp_path, block("Import", 5000, 1000) + block("Export", 1000, 3000)) == [4, -2]
    phases = block("Phase A", 1000, 0) + block("Phase B", 2000, 500) + block("Phase C", 4000, 1500)
    assert residual(tmp_path, phases) == [7, 2]


def test_of_tables_side_by_side_the_finer_is_read_though_it_stands_second(tmp_path):
    rows = [f";;{at(0, 15 * n)};{n % 2}" for n in range(8)]
    rows[:2] = [f"{at(24 * n)};77;{rows[n][2:]}" for n in range(2)]
    text = lines("kWh;;kWh;", "DATE;VALUE;DATE;VALUE", *rows)
    assert residual(tmp_path, text) == [0, 4] * 4
    shifted = lines("time;kW;time;kW", *(f"{at(n)};1;{at(n, 30)};2" for n in range(3)))
    with pytest.raises(InputError, match=r"'kW' \(column 2\), 'kW' \(column 4\)"):
        read_text(tmp_path, shifted)
    assert times(read_text(tmp_path, shifted, column="4"))[0] == "2024-01-13T00:30"


def test_titles_give_the_unit_the_direction_and_the_stamp(tmp_path):
    """Enedis' load curve."""
    titles = lines(
        "Identifiant PRM;Type de donnees;Grandeur metier;Unite", "1234;Courbe de charge;Production;W"
    )
    table = read_text(
        tmp_path, titles + lines("Horodate;Valeur", *(f"{at(5, 30 * n)};500" for n in range(3)))
    )
    assert (times(table)[0], table["residual_kw"][0]) == ("2024-01-13T04:30", -0.5)
    with pytest.raises(InputError, match="names no unit"):
        read_text(tmp_path, "Anschlussleistung (kW);500\n" + hourly("Wert", 1, 2))


def test_a_told_unit_beats_a_letter_in_the_header(tmp_path):
    assert residual(tmp_path, hourly("Phase C", 1, 2), unit="kW") == [1, 2]
    table = read_text(tmp_path, hourly("F;D", "5;90", "6;80"), "weather", column=("F", 3), unit=("m/s", "°"))
    assert {name: values[0] for name, values in table.columns.items()} == {
        "wind_10m_mps": 5,
        "wind_10m_deg": 90,
    }


def test_a_station_report_gives_its_plain_quantities(tmp_path):
    header = (
        "Windboen (letzte 6 Stunden);Windboen (letzte Stunde);Windgeschwindigkeit;Maximalwind (letzte Stunde)"
    )
    table = read_text(tmp_path, hourly(header, "9;6;1;4", "9;7;2;4"), "weather", unit="m/s")
    assert {name: values[0] for name, values in table.columns.items()} == {
        "wind_10m_mps": 1,
        "gust_10m_mps": 7,
    }


def test_the_coupled_auction_and_the_first_of_two_zones(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    text = in_rows("Sequence;Day-ahead Price (EUR/MWh)", Sequence_2=[9, 8, 7], Sequence_1=[1, 2, 3])
    assert read_text(tmp_path, text, "prices")["price_eur_per_mwh"].tolist() == [1, 2, 3]
    text = hourly("Price AT (EUR/MWh);Price DE (EUR/MWh)", "1;5", "2;6")
    assert read_text(tmp_path, text, "prices")["price_eur_per_mwh"].tolist() == [1, 2]
    assert "the first is taken" in caplog.text
    with pytest.raises(InputError, match="several columns"):
        read_text(tmp_path, hourly("Buy (EUR/MWh);Sell (EUR/MWh)", "1;5", "2;6"), "prices")


def test_one_column_for_each_quantity_by_flags_or_in_the_site_file(tmp_path):
    (path := tmp_path / "mast.csv").write_text(hourly("Temp N;Temp S;Wind N;Wind S", "1;2;3;4", "1;2;3;4"))
    question = gridkeel("import", path, "--as", "weather", code=2).stderr
    assert "'Wind N', 'Wind S'" in question and "'Temp N', 'Temp S'" in question
    done = gridkeel("import", path, "--as", "weather", "--column", "Temp S", "--column", "4", "--unit", "m/s")
    assert done.stdout.split()[1].endswith(",3.0,2.0")
    site = factory(files={"weather": {"column": ["Temp S", 4], "unit": ["m/s"]}})
    np.testing.assert_array_equal(read_text(tmp_path, path.read_text(), "weather", site)["wind_10m_mps"], 3)
