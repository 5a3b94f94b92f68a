from datetime import date, time

import numpy as np
import openpyxl
import pytest

from gateway._core.errors import InputError
from gateway._importer.read import read_table
from gateway._site.files import Reading
from tests.support.command import gridkeel
from tests.support.exports import lines, read_text, times

BERLIN = {"timezone": "Europe/Berlin"}
STARTS = [f"{quarter // 4:02}:{quarter % 4 * 15:02}" for quarter in range(96)]
ENDS = [*STARTS[1:], "24:00"]
CLOCKS = {
    "starts": STARTS,
    "ends": ENDS,
    "ends at 00:00": [*STARTS[1:], "00:00"],
    "intervals": [f"{start} - {end}" for start, end in zip(STARTS, ENDS, strict=True)],
}


def values(first, count=96):
    return [f"{number},5" for number in range(first, first + count)]


def january(clocks=ENDS, corner="Datum [kW]"):
    return [[corner, *clocks], *([f"{13 + day}.01.2024", *values(96 * day)] for day in range(3))]


def text(grid, turned=False):
    return lines(*map(";".join, zip(*grid, strict=True) if turned else grid))


def runs_evenly(table, first, count):
    assert times(table)[0] == first
    assert set(np.diff(table.time_s)) == set(table.duration_s) == {900}
    return table["residual_kw"].tolist() == [number + 0.5 for number in range(count)]


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("clocks", CLOCKS)
def test_days_along_either_edge(tmp_path, clocks, turned):
    table = read_text(tmp_path, text(january(CLOCKS[clocks]), turned), **BERLIN)
    assert runs_evenly(table, "2024-01-12T23:00", 288)


@pytest.mark.parametrize("turned", [False, True])
def test_titles_weekdays_and_totals_are_left_out(tmp_path, turned):
    header, *days = january(corner="Datum")
    grid = [[*header, "Summe"], *([*day, "9999"] for day in days), ["Maximum", *["7"] * 97]]
    grid = [[row[0], "Sa", *row[1:]] for row in grid]
    titles = lines("Lastgang;13.01.2024;15.01.2024", "Einheit;kW")
    assert runs_evenly(read_text(tmp_path, titles + text(grid, turned), **BERLIN), "2024-01-12T23:00", 288)


def test_a_unit_column_and_the_zone_in_the_corner(tmp_path):
    header, *days = january(corner="Datum (UTC)")
    grid = [["Einheit", *header], *(["kWh", *day] for day in days)]
    table = read_text(tmp_path, text(grid), energy="interval")
    assert (times(table)[0], table["residual_kw"][1]) == ("2024-01-13T00:00", 6)


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("clocks", [STARTS, ENDS])
def test_clock_changes_in_a_matrix_of_100(tmp_path, clocks, turned):
    def day(name, first, count):
        cells = values(first, count)
        at = 8 if count == 92 else 12
        return [name, *cells[:at], *[""] * (100 - count), *cells[at:]]

    header = ["kW", *clocks[:12], *clocks[8:]]
    autumn = [header, day("26.10.2024", 0, 96), day("27.10.2024", 96, 100), day("28.10.2024", 196, 96)]
    assert runs_evenly(read_text(tmp_path, text(autumn, turned), **BERLIN), "2024-10-25T22:00", 292)
    spring = [header, day("29.03.2025", 0, 96), day("30.03.2025", 96, 92), day("31.03.2025", 188, 96)]
    assert runs_evenly(read_text(tmp_path, text(spring, turned), **BERLIN), "2025-03-28T23:00", 284)


@pytest.mark.parametrize("padding", ["", "0"])
def test_the_skipped_hour_may_be_padded_under_end_times(tmp_path, padding):
    grid = [["kW", *ENDS], ["30.03.2025", *values(0, 8), *[padding] * 4, *values(8, 84)]]
    assert runs_evenly(read_text(tmp_path, text(grid), **BERLIN), "2025-03-29T23:00", 92)


@pytest.mark.parametrize("turned", [False, True])
def test_months_may_stand_under_each_other(tmp_path, turned):
    later = [["kW", *ENDS], *([f"{16 + day}.01.2024", *values(288 + 96 * day)] for day in range(3))]
    table = read_text(tmp_path, text(january(), turned) + text(later, turned), **BERLIN)
    assert runs_evenly(table, "2024-01-12T23:00", 576)


def test_a_workbook_with_typed_cells(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["kW", *map(time.fromisoformat, CLOCKS["ends at 00:00"])])
    for day in range(2):
        book.active.append([date(2024, 1, 13 + day), *(96 * day + n + 0.5 for n in range(96))])
    book.save(tmp_path / "book.xlsx")
    table = read_table(tmp_path / "book.xlsx", "power", reading=Reading(**BERLIN))
    assert runs_evenly(table, "2024-01-12T23:00", 192)


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        ([*january(), ["27.10.2024", *values(0, 100)]], "line 5: this day has more values"),
        ([*january(), ["30.03.2025", *values(1, 92)]], "line 5: .* does not exist"),
        ([*january(), ["32.01.2024", *values(0)]], "line 5: .*32.01.2024"),
        ([*january(), ["1x.01.2024", *values(0)]], "line 5: .*1x.01.2024"),
        ([*january(), ["16.01.2024", "oops", *values(0, 95)]], "line 5.*oops"),
        (january([str(number) for number in range(1, 97)]), "line 1: .* numbered"),
        (january(corner="Datum"), "--unit"),
    ],
)
def test_what_cannot_be_placed_is_refused_with_its_line(tmp_path, grid, words):
    with pytest.raises(InputError, match=words):
        read_text(tmp_path, text([*grid, ["01.04.2025", *values(0)]]), **BERLIN)


def test_import_says_that_it_read_a_matrix(tmp_path):
    (tmp_path / "matrix.csv").write_text(text(january()))
    done = gridkeel("import", tmp_path / "matrix.csv", "--as", "power", "--timezone", "Europe/Berlin")
    assert "a row for each day" in done.stderr
    assert done.stdout.splitlines()[1] == "2024-01-12T23:00:00Z,0.5"
