import gzip
import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
import pytest
import xlwt

from gateway._core.errors import InputError
from gateway._core.text import spreadsheet_safe
from gateway._importer import limits
from gateway._importer.read import read_table
from gateway._importer.sheets.delimited import read_rows
from gateway._site.files import Reading
from tests.support.command import gridkeel
from tests.support.exports import lines, read_text, times

ROWS = ["13.01.2024 00:00;1,5", "13.01.2024 00:15;2", "13.01.2024 00:30;3"]
UTC = Reading(timezone="UTC")


def is_the_sample(table):
    return (times(table)[0], table["residual_kw"].tolist()) == ("2024-01-13T00:00", [1.5, 2, 3])


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252", "mac_roman"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    text = lines("Zeit;Börse [€/MWh]", *ROWS).replace("\n", newline)
    table = read_text(tmp_path, text, "prices", encoding=encoding, timezone="UTC")
    assert table["price_eur_per_mwh"].tolist() == [1.5, 2, 3]


@pytest.mark.parametrize(
    "text",
    [
        lines("sep=;", "Lastgang, Halle 2", "Kunde;Müller", "Von;13.01.2024;5", "", "Zeit;kW", *ROWS),
        lines("# exported 2024-02-01", "Zeit;kW", ROWS[0], "", ";", "# a note", "Zeit;kW", *ROWS[1:]),
        lines("Zeit;Leistung", ";kW", *ROWS, "", "Summe;6,5", "3 Werte; Stand 01.02.2024"),
        lines("Date;Active power", "[dd.mm.yyyy];[kW]", *ROWS),
        lines("Einheit;kW", "Zeit;Wert", *ROWS),
        lines('Zeit;"Leistung\nin kW";', *(f"{row};" for row in ROWS)),
        lines(";Zeit;kW", *(f"{n};{row}" for n, row in enumerate(ROWS))),
        lines("kW|Zeit", *("|".join(row.split(";")[::-1]) for row in ROWS)),
        lines("Zeit\tkW", *(row.replace(";", "\t") for row in ROWS)),
        lines("Zeit               kW", *(row.replace(";", "   ") for row in ROWS)),
        lines("Zeit,kW", *('"' + row.replace(";", '", "') + '"' for row in ROWS)),
        lines('"Zeit;kW"', *(f'"{row}"' for row in ROWS)),
        lines("Zeit;kW", *ROWS) + "13.01.20",
    ],
)
def test_titles_comments_units_footers_and_separators(tmp_path, text):
    assert is_the_sample(read_text(tmp_path, text, timezone="UTC"))


def test_a_file_without_a_header_needs_its_unit(tmp_path):
    with pytest.raises(InputError, match="--unit"):
        read_text(tmp_path, lines(*ROWS), timezone="UTC")
    assert is_the_sample(read_text(tmp_path, lines(*ROWS), timezone="UTC", unit="kW"))


def test_gzip_and_zip_are_known_by_their_content(tmp_path):
    packed = gzip.compress(lines("Zeit;kW", *ROWS).encode("utf-16"))
    assert is_the_sample(read_text(tmp_path, packed, timezone="UTC"))
    with pytest.raises(InputError, match="cut short"):
        read_text(tmp_path, packed[:-20], timezone="UTC")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", lines("Zeit;kW", *ROWS))
    assert is_the_sample(read_table(tmp_path / "a.zip", "power", reading=UTC))


def test_xlsx_with_a_cover_sheet_and_split_times(tmp_path):
    rows = [[date(2024, 1, 13), time(0, 15 * n), value] for n, value in enumerate([1.5, "2", 3])]
    cover = [["Exported", date(2024, 2, 1), 7]]
    path = workbook(tmp_path / "a.xlsx", Info=cover, Data=[["Report"], [], ["Datum", "Zeit", "kW"], *rows])
    assert is_the_sample(read_table(path, "power", reading=UTC))
    assert read_rows(path)[3] == (4, ["2024-01-13", "00:00:00", "1.5"])


def test_xls_with_typed_cells(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    sheet.write(1, 1, "Zeit")
    sheet.write(1, 2, "MW")
    for n, value in enumerate([1.234, 2, 3]):
        moment = datetime.fromisoformat("2024-01-13") + timedelta(minutes=15 * n)
        sheet.write(n + 2, 1, moment, xlwt.easyxf(num_format_str="DD.MM.YYYY hh:mm"))
        sheet.write(n + 2, 2, value)
    book.save(str(tmp_path / "a.xls"))
    table = read_table(tmp_path / "a.xls", "power", reading=UTC)
    assert (times(table)[1], table["residual_kw"].tolist()) == ("2024-01-13T00:15", [1234, 2000, 3000])


def test_like_sheets_are_joined_and_unlike_ones_asked_for(tmp_path):
    january, february = (
        [row.replace(".01.", month).split(";") for row in ROWS] for month in (".01.", ".02.")
    )
    path = workbook(tmp_path / "a.xlsx", Jan=[["Zeit", "kW"], *january], Feb=[["Zeit", "kW"], *february])
    assert len(read_table(path, "power", reading=UTC)) == 6
    path = workbook(tmp_path / "b.xlsx", A=[["Zeit", "A kW"], *january], B=[["Zeit", "B kW"], *february])
    with pytest.raises(InputError, match="--sheet"):
        read_table(path, "power", reading=UTC)
    assert is_the_sample(read_table(path, "power", reading=Reading(timezone="UTC", sheet="a")))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"time,residual_kw\n", "no rows"),
        (b"%PDF-1.7", "PDF"),
        (bytes(range(256)), "not text"),
        (b"PK\x03\x04junk", "damaged"),
        (b"\xd0\xcf\x11\xe0junk", "damaged"),
        (b"a,b\n1,2\n", "has a time"),
        (b"time,residual_kw\n2024-01-13T00:00:00Z,\n", "no row has a value"),
        (b'time,kW,note\n1705104000,1,"open\n1705104900,2,\n', "line 2: a quotation mark"),
    ],
)
def test_what_is_no_table_is_named(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"export.csv.*{cause}"):
        read_text(tmp_path, content)


@pytest.mark.parametrize("header", ["time,residual_kw", "Zeit,kW"])
@pytest.mark.parametrize(
    ("limit", "packed"), [("MAX_FILE_BYTES", False), ("MAX_FILE_BYTES", True), ("MAX_ROWS", False)]
)
def test_limits_of_size_and_rows(tmp_path, monkeypatch, header, limit, packed):
    monkeypatch.setattr(limits, limit, 1000)
    data = lines(header, *["2024-01-13T00:00:00Z,1"] * 2000).encode()
    with pytest.raises(InputError, match="over the limit"):
        read_text(tmp_path, gzip.compress(data) + gzip.compress(b"") if packed else data)


def test_limits_of_width(tmp_path):
    for text in ("time" + ",kW" * 2001 + "\n", "x" * 2_000_000):
        with pytest.raises(InputError, match="over the limit"):
            read_text(tmp_path, text)
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="area in use is over the limit"):
        read_table(tmp_path / "a.xlsx", "power")


def test_text_that_a_spreadsheet_would_run_is_neutralised():
    for cell in ("=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " =1"):
        assert spreadsheet_safe(cell) == f"'{cell}"
    for cell in ("-12.5", "1e-3", "Edling", "a=b", ""):
        assert spreadsheet_safe(cell) == cell


def test_import_prints_the_clean_table_and_how_it_read_it(tmp_path):
    text = lines("Zeit;Energie (kWh)", *ROWS)
    done = gridkeel("import", "/dev/stdin", "--as", "power", "--timezone", "Europe/Berlin", input=text)
    assert done.stdout.split()[:2] == ["time,residual_kw", "2024-01-12T23:00:00Z,6.0"]
    assert all(fact in done.stderr for fact in ("semicolons", "in kWh", "Europe/Berlin", "3 of 15 min"))
    assert "--timezone" in gridkeel("import", "/dev/stdin", "--as", "power", input=text, code=2).stderr
    assert "absent.csv" in gridkeel("import", tmp_path / "absent.csv", "--as", "power", code=2).stderr
