import logging

import pytest

from gateway._core.errors import InputError
from gateway._importer.read import read_table
from tests.support.exports import lines, read_text, times
from tests.support.sites import factory

BERLIN = "Europe/Berlin"


def numbered(header, stamps):
    return lines(header, *(f"{stamp};{n}" for n, stamp in enumerate(stamps, 1)))


@pytest.mark.parametrize(
    "spelling",
    [
        "2024-01-13T13:{m}:00+01:00",
        "2024-01-13 12:{m}:00.000Z",
        "2024-01-13T07:{m}-0500",
        "2024/1/13 13:{m}",
        "13.01.2024 13:{m}",
        "13.1.24 13:{m} Uhr",
        "13/01/2024 13:{m}",
        "1/13/2024 1:{m}:00 PM",
        "13-01-2024 13.{m}",
        "13 Jan 2024 13:{m}",
        "Jan 13, 2024 1:{m} pm",
        "Sa, 13. Januar 2024 13:{m}",
        "13-Jan-24 13:{m}",
        "Sat, 13 Jan 2024 12:{m}:00 GMT",
        "2024011313{m}",
        "20240113T12{m}00Z",
        "13.01.2024 13:{m} MEZ",
        "2024-01-13T13:{m}+01:00[Europe/Berlin]",
        "'2024-01-13 13:{m}",
        "13.01.2024, 13:{m}:00",
    ],
)
def test_spellings_of_one_time(tmp_path, spelling):
    text = numbered("Zeit;kW", [spelling.format(m=minute) for minute in ("00", "15", "30")])
    table = read_text(tmp_path, text, timezone=BERLIN)
    assert times(table) == ["2024-01-13T12:00", "2024-01-13T12:15", "2024-01-13T12:30"]
    assert table.duration_s.tolist() == [900] * 3


@pytest.mark.parametrize(
    "stamps",
    [
        ("1705147200", "1705148100"),
        ("1705147200000", "1705148100000"),
        ("1705147200.0", "1705148100.0"),
        ("1705147200000000000", "1705148100000000000"),
        ("45304,5416666667", "45304,5520833333"),
        ("45304.5417", "45304.5521"),
    ],
)
def test_epochs_are_utc_and_serials_local(tmp_path, stamps):
    table = read_text(tmp_path, numbered("time;kW", stamps), timezone=BERLIN)
    assert table.time_s.tolist() == [1705147200, 1705148100]


@pytest.mark.parametrize(
    ("header", "stamps"),
    [
        ("Datum;Uhrzeit", ["13.01.2024;23:30", "13.01.2024;23:45", "14.01.2024;00:00"]),
        ("Datum;Uhrzeit", ["13.01.2024;23:30", ";23:45", "14.01.2024;00:00"]),
        ("Datum;von;bis", ["13.01.2024;23:30;23:45", "13.01.2024;23:45;00:00", "14.01.2024;00:00;00:15"]),
        ("Datum;Zeit", ["13.01.2024;23:30-23:45", "13.01.2024;23:45-24:00", "14.01.2024;00:00-00:15"]),
        ("Zeit", ["13.01.2024 23:30 – 23:45", "13.01.2024 23:45 – 00:00", "14.01.2024 00:00 – 00:15"]),
        ("Datum;Uhrzeit", ["13.01.2024;23:45", "13.01.2024;24:00", "14.01.2024;00:15"]),
        ("Datum", ["13.01.2024 23:45", "13.01.2024 00:00", "14.01.2024 00:15"]),
        ("Interval ending", ["13.01.2024 23:45", "14.01.2024 00:00", "14.01.2024 00:15"]),
        ("Year;Month;Day;Hour;Minute", ["2024;1;13;23;30", "2024;1;13;23;45", "2024;1;14;0;0"]),
    ],
)
def test_layouts_of_three_quarter_hours(tmp_path, header, stamps):
    table = read_text(tmp_path, numbered(f"{header};kW", stamps), timezone="UTC")
    assert times(table) == ["2024-01-13T23:30", "2024-01-13T23:45", "2024-01-14T00:00"]
    assert (table["residual_kw"].tolist(), table.duration_s.tolist()) == ([1, 2, 3], [900] * 3)


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(
    "clocks",
    [
        "01:30,02:00,02:30,02:00,02:30,03:00",
        "01:30,2A:00,2A:30,2B:00,2B:30,03:00",
        "01:30,02:00 A,02:30 A,02:00 B,02:30 B,03:00",
        "01:30 MESZ,02:00 MESZ,02:30 MESZ,02:00 MEZ,02:30 MEZ,03:00 MEZ",
        "01:30 - 02:00,02:00 - 02:30,02:30 - 02:00,02:00 - 02:30,02:30 - 03:00,03:00 - 03:30",
    ],
)
def test_the_doubled_autumn_hour(tmp_path, clocks, newest_first):
    rows = [f"27.10.2024;{clock};{n}" for n, clock in enumerate(clocks.split(","))]
    table = read_text(tmp_path, lines("Datum;Zeit;kW", *rows[:: -1 if newest_first else 1]), timezone=BERLIN)
    assert (times(table)[0], table.end_s - table.time_s[0]) == ("2024-10-26T23:30", 6 * 1800)
    assert table["residual_kw"].tolist() == [0, 1, 2, 3, 4, 5]


def test_an_autumn_hour_sorted_by_its_clock_reading(tmp_path):
    stamps = [f"27.10.2024 {clock}" for clock in ["01:30", "02:00", "02:00", "02:30", "02:30", "03:00"]]
    table = read_text(tmp_path, numbered("Zeit;kW", stamps), timezone=BERLIN)
    assert table["residual_kw"].tolist() == [1, 2, 4, 3, 5, 6]


@pytest.mark.parametrize("padding", [[], ["02:00;", "02:30;"], ["02:00;0", "02:30;0"]])
def test_the_skipped_spring_hour(tmp_path, padding):
    rows = [f"31.03.2024 {row}" for row in ["01:00;1", "01:30;2", *padding, "03:00;3"]]
    table = read_text(tmp_path, lines("Zeit;kW", *rows), timezone=BERLIN)
    assert times(table) == ["2024-03-31T00:00", "2024-03-31T00:30", "2024-03-31T01:00"]


def test_a_clock_change_gives_away_end_stamps(tmp_path):
    stamps = [f"2024-03-31 {clock}" for clock in ("01:45", "02:00", "03:15")]
    table = read_text(tmp_path, numbered("Timestamp;kW", stamps), timezone=BERLIN)
    assert times(table) == ["2024-03-31T00:30", "2024-03-31T00:45", "2024-03-31T01:00"]


def test_values_in_the_skipped_hour_mean_another_zone(tmp_path):
    text = numbered("Zeit;kW", [f"31.03.2024 0{hour}:00" for hour in range(5)])
    with pytest.raises(InputError, match=r"line 4: 2024-03-31 02:00 does not exist.*--timezone"):
        read_text(tmp_path, text, timezone=BERLIN)
    assert times(read_text(tmp_path, text, timezone="+01:00"))[0] == "2024-03-30T23:00"


def test_the_zone_is_asked_for_unless_something_tells_it(tmp_path, caplog):
    stamps = ["2024-07-01 12:00", "2024-07-01 13:00"]
    with pytest.raises(InputError, match=r"--timezone.*\[files.power\]"):
        read_text(tmp_path, numbered("time;kW", stamps))
    assert (
        times(read_text(tmp_path, numbered("time (UTC);kW", stamps), timezone=BERLIN))[0]
        == "2024-07-01T12:00"
    )
    assert times(read_text(tmp_path, numbered("HourUTC;kW", stamps)))[0] == "2024-07-01T12:00"
    assert times(read_text(tmp_path, numbered("MTU (CET/CEST);kW", stamps)))[0] == "2024-07-01T10:00"
    with caplog.at_level(logging.INFO):
        assert (
            times(read_text(tmp_path, numbered("time;kW", stamps), site=factory()))[0] == "2024-07-01T10:00"
        )
    assert "Europe/Zurich" in caplog.text
    site = factory(files={"power": {"timezone": "UTC"}})
    assert times(read_text(tmp_path, numbered("time;kW", stamps), site=site))[0] == "2024-07-01T12:00"


@pytest.mark.parametrize(("skipped", "first"), [(1, "31T00"), (2, "30T23"), (3, "30T22")])
def test_the_skipped_hour_tells_the_european_zone(tmp_path, skipped, first):
    stamps = [f"31.03.2024 0{hour}:00" for hour in range(9) if hour != skipped]
    assert times(read_text(tmp_path, numbered("Zeit;kW", stamps)))[0] == f"2024-03-{first}:00"


def test_one_late_date_decides_the_day_order(tmp_path):
    stamps = [
        f"01/{day:02}/2024 {hour:02}:{m:02}" for day in range(2, 14) for hour in range(24) for m in range(60)
    ]
    assert times(read_text(tmp_path, numbered("time;kW", stamps), timezone="UTC"))[0] == "2024-01-02T00:00"
    early = numbered("time;kW", stamps[:3])
    with pytest.raises(InputError, match="--day-order"):
        read_text(tmp_path, early, timezone="UTC")
    assert times(read_text(tmp_path, early, timezone="UTC", day_order="day-first"))[0] == "2024-02-01T00:00"


def test_several_files_share_their_day_order_and_may_overlap(tmp_path):
    (early := tmp_path / "a.csv").write_text("time,kW\n12/01/2024 22:00,1\n12/01/2024 23:00,2\n")
    (late := tmp_path / "b.csv").write_text("time;W\n12/01/2024 23:00;2000\n13/01/2024 00:00;3000\n")
    table = read_table([early, late], "power", factory())
    assert (times(table)[0], table["residual_kw"].tolist()) == ("2024-01-12T21:00", [1, 2, 3])


@pytest.mark.parametrize(
    ("minutes", "lengths"),
    [
        ([0, 10, 20, 60, 70, 90, 100], [10] * 7),
        ([0, 15, 30, 60, 90, 105, 120], [15] * 7),
        ([0, 60, 120, 180, 195, 210, 225], [60, 60, 60, 15, 15, 15, 15]),
        ([0, 15, 30, 45, 60, 120, 180, 360, 420], [15] * 4 + [60] * 5),
    ],
)
def test_gaps_are_not_long_rows_and_resolution_may_change(tmp_path, minutes, lengths):
    table = read_text(tmp_path, numbered("time;kW", [1705104000 + 60 * minute for minute in minutes]))
    assert (table.duration_s // 60).tolist() == lengths


def test_end_stamps_through_a_change_of_resolution(tmp_path):
    stamps = [1705104000 + 60 * minute for minute in (60, 120, 180, 195, 210, 225)]
    table = read_text(tmp_path, lines("time;kWh", *(f"{stamp};1" for stamp in stamps)), stamp="end")
    assert (table.time_s[0], table["residual_kw"].tolist()) == (1705104000, [1, 1, 1, 4, 4, 4])


def test_jitter_leaves_no_gaps_and_tenths_of_seconds_are_averaged(tmp_path):
    table = read_text(
        tmp_path, numbered("time;kW", [1705104000 + s for s in (0, 61, 119, 180, 242, 600, 659)])
    )
    assert table.duration_s.tolist() == [61, 58, 61, 62, 61, 59, 61]
    rows = [f"2024-01-13T00:00:0{n // 2}.{5 * (n % 2)}Z,{50 + n / 100}" for n in range(4)]
    table = read_text(tmp_path, lines("time,f (Hz)", *rows), "frequency")
    assert table["frequency_hz"] == pytest.approx([50.005, 50.025])


def test_repeats_count_once_and_conflicts_are_named(tmp_path):
    rows = ["2024-01-13T01:00:00Z,2", "2024-01-13T00:00:00Z,1", "2024-01-13T01:00:00Z,2"]
    assert read_text(tmp_path, lines("time,residual_kw", *rows))["residual_kw"].tolist() == [1, 2]
    text = lines("time,price_eur_per_mwh", *rows, "2024-01-13T00:00:00Z,7")
    with pytest.raises(
        InputError, match=r"2024-01-13T00:00:00Z: 1 \(.*line 3\) and 7 \(.*line 5\).*--duplicates"
    ):
        read_text(tmp_path, text, "prices")
    assert read_text(tmp_path, text, "prices", duplicates="last")["price_eur_per_mwh"].tolist() == [7, 2]


def test_an_hour_that_ends_a_second_early_is_a_whole_hour(tmp_path):
    rows = [f"2024-01-13T0{hour}:00:00Z,2024-01-13T0{hour}:59:59Z,{hour}" for hour in range(2)]
    assert read_text(tmp_path, lines("start,end,EUR/MWh", *rows), "prices").duration_s.tolist() == [
        3600,
        3600,
    ]
    inside = "2024-01-13T00:15:00Z,2024-01-13T00:30:00Z,9"
    with pytest.raises(InputError, match="conflict at 2024-01-13T00:15:00Z"):
        read_text(tmp_path, lines("start,end,EUR/MWh", *rows, inside), "prices")


@pytest.mark.parametrize(
    "bad", ["2024-02-30T00:00:00Z", "2024-01-13T25:00:00Z", "9999-01-01T00:00:00Z", "2024-01-1x"]
)
@pytest.mark.parametrize("line", [2, 3, 6])
def test_an_impossible_time_names_its_line(tmp_path, bad, line):
    rows = [f"2024-01-13T0{hour}:00:00Z,1" for hour in range(4)]
    rows.insert(line - 2, f"{bad},1")
    with pytest.raises(InputError, match=f"line {line}: '{bad}' is not a time"):
        read_text(tmp_path, lines("time,residual_kw", *rows))


def test_a_two_digit_year_in_front_is_not_read_as_a_day(tmp_path):
    with pytest.raises(InputError, match="year seems to come first"):
        read_text(tmp_path, numbered("time;kW", ["24-01-15 23:00", "24-01-16 00:00"]), timezone="UTC")


@pytest.mark.parametrize("spelling", ["{start}", "{end}", "{start:02} - {end:02}"])
def test_hours_by_their_number(tmp_path, spelling):
    stamps = [f"13.01.2024;{spelling.format(start=hour, end=hour + 1)}" for hour in range(24)]
    table = read_text(tmp_path, numbered("Datum;Stunde;EUR/MWh", stamps), "prices", timezone="UTC")
    assert (times(table)[0], len(table)) == ("2024-01-13T00:00", 24)
