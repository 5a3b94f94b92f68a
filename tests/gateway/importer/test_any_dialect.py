"""Random series in random dialects read back, and damaged files never crash a parser."""

import contextlib
import csv
import gzip
import io
import os
import random
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway._core.errors import InputError
from gateway._importer.write import write_table
from tests.support import meter_formats, replies
from tests.support.exports import epoch_s, lines, read_text

ROUNDS = int(os.environ.get("GRIDKEEL_FUZZ_ROUNDS", "250"))
SPELLINGS = [
    "%Y-%m-%d %H:%M",
    "%Y-%m-%dT%H:%M:%S%z",
    "%d.%m.%Y %H:%M",
    "%d/%m/%Y %H:%M:%S",
    "%m/%d/%Y %I:%M %p",
    "%d.%m.%y|%H:%M",
    "%Y/%m/%d|%H:%M:%S",
    "%d %b %Y %H:%M",
    "%a, %B %d, %Y %H:%M",
    "%Y%m%d%H%M",
    "epoch",
]
UNITS = {"kW": 1, "W": 1000, "MW": 0.001, "kWh": None}


@settings(max_examples=ROUNDS)
@given(
    start=st.sampled_from(["2024-03-30T20:00", "2024-10-26T20:00", "2024-11-03T02:00", "2023-12-31T20:00"]),
    zone=st.sampled_from(["Europe/Berlin", "UTC", "America/New_York", "Europe/London"]),
    step_s=st.sampled_from([600, 900, 3600]),
    spelling=st.sampled_from(SPELLINGS),
    unit=st.sampled_from(list(UNITS)),
    separator=st.sampled_from(",;\t|"),
    marks=st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), ("'", "."), (" ", ",")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    seed=st.integers(0, 2**32),
)
def test_a_series_reads_back(
    tmp_path_factory, start, zone, step_s, spelling, unit, separator, marks, encoding, seed
):
    chance = random.Random(seed)
    at_end, newest_first, titled, quoted, packed = (chance.random() < 0.3 for _ in range(5))
    time_s = epoch_s(start) + step_s * np.delete(np.arange(70), range(60, chance.randint(60, 64)))
    power_kw = [chance.randint(-500_000, 500_000) / 100 for _ in time_s]
    rows = []
    for stamp_s, value_kw in zip((time_s + step_s * at_end).tolist(), power_kw, strict=True):
        local = datetime.fromtimestamp(stamp_s, UTC).astimezone(ZoneInfo(zone))
        number = f"{value_kw * (UNITS[unit] or step_s / 3600):_.7f}".replace(".", marks[1]).replace(
            "_", marks[0]
        )
        rows.append([*(str(stamp_s) if spelling == "epoch" else local.strftime(spelling)).split("|"), number])
    header = [*(["Datum", "Uhrzeit"] if "|" in spelling else ["Time"]), f"Zähler 1 [{unit}]"]
    rows = [header, *(rows[::-1] if newest_first else rows)]
    if titled:
        rows = [["Export vom 01.02.2024"], ["Kunde", "Müller; Söhne"], [], *rows, [], ["Summe", "12"]]
    text = io.StringIO()
    csv.writer(text, delimiter=separator, quoting=csv.QUOTE_ALL if quoted else csv.QUOTE_MINIMAL).writerows(
        rows
    )
    data = text.getvalue().encode(encoding)
    told = {"timezone": zone, "stamp": "end" if at_end else "start"}
    if start == "2024-11-03T02:00":  # No day is past the 12th.
        told["day_order"] = "month-first" if spelling.startswith("%m") else "day-first"

    table = read_text(tmp_path_factory.getbasetemp(), gzip.compress(data) if packed else data, **told)

    assert table.time_s.tolist() == time_s.tolist()
    assert set(table.duration_s) == {step_s}
    assert table["residual_kw"] == pytest.approx(power_kw, abs=1e-5)


def _workbook():
    book = openpyxl.Workbook()
    for row in [["Zeit", "kW"], ["13.01.2024 00:00", 1], ["13.01.2024 00:15", 2]]:
        book.active.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


SEEDS = {
    "clean": ("power", lines("time,load_kw,pv_kw", *(f"2024-01-13T0{h}:00:00Z,{h}.5,1" for h in range(5)))),
    "local": (
        "power",
        lines(
            "Titel", "Datum;von;bis;kWh", *(f"27.10.2024;0{h}:00;0{h + 1}:00;1.00{h},5" for h in (1, 2, 2, 3))
        ),
    ),
    "counter": (
        "power",
        lines("time,Zählerstand kWh", *(f"{1705104000 + 900 * n},{100 + n}" for n in range(5))),
    ),
    "long": (
        "power",
        lines(
            "time,name,value,unit",
            *(f"3/31/2024 {h}:00 AM,{n},{h},W" for h in (1, 3) for n in ("load", "pv")),
        ),
    ),
    "issued": (
        "weather",
        lines("time;issued;wind km/h", *(f"2024-01-13 0{h}:00;2024-01-12 0{h}:00;5" for h in range(3))),
    ),
    "workbook": ("power", _workbook()),
    "open-meteo": ("weather", replies.open_meteo()),
    "visual-crossing": ("weather", replies.visual_crossing()),
    "awattar": ("prices", replies.awattar((0, 3600, 1), (3600, 7200, 2))),
    "entsoe": ("prices", replies.entsoe((1, 60, 0, 3, {1: 10, 2: 20}), (2, 15, 0, 4, {2: 1}))),
}
# These share the pipeline with the seeds above, so a fifth of the rounds covers their own readers.
LAYOUT_SEEDS = {
    "registers": (
        "power",
        lines(
            "from;to;Register;kWh",
            *(
                f"{1705104000 + 900 * n};{1705104900 + 900 * n};{r};{n}"
                for n in (0, 1)
                for r in ("Afname", "Injectie")
            ),
        ),
    ),
    "side by side": (
        "power",
        lines("time;kW;time;kW", *(f"2024-01-1{n};1;2024-01-13 0{n}:00;2" for n in range(3))),
    ),
    "mscons": ("power", meter_formats.mscons(1705104000, 900, {"1-1:1.29.0": [1, 2], "1-1:2.29.0": [0, 1]})),
    "nem12": ("power", meter_formats.nem12(1705154400, 3600, {"E1": [1] * 24})),
    "green-button": ("power", meter_formats.green_button(1705104000, 900, {1: [1, 2]})),
    "nested JSON": (
        "power",
        meter_formats.nested_json(1705104000, 900, {"Purchased": [1, 2], "FeedIn": [0, 1]}),
    ),
    "omie": ("prices", lines("MARGINALPDBC;", *(f"2024;01;13;{n + 1};1;2;" for n in range(24)), "*")),
}
SPLINTERS = [
    *(bytes([byte]) for byte in b'\n\r\0\xff",;:.-#e9 \t[]{}'),
    b"",
    b"24:00",
    b"null",
    b"1e308",
    b"9" * 30,
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SEEDS | LAYOUT_SEEDS)
def test_a_damaged_file_is_read_or_refused(tmp_path, name):
    kind, content = (SEEDS | LAYOUT_SEEDS)[name]
    rounds = ROUNDS if name in SEEDS else ROUNDS // 5
    chance, read = random.Random(name), 0
    for round_ in range(rounds):
        data = bytearray(content.encode() if isinstance(content, str) else content)
        for _ in range(chance.randint(1, 4) if round_ else 0):
            at, other = chance.randrange(len(data) + 1), chance.randrange(len(data) + 1)
            splinter = chance.choice([chance.choice(SPLINTERS), data[other : other + chance.randrange(30)]])
            data[at : at + chance.choice([0, 1, 1, 5, 40])] = splinter
        with contextlib.suppress(InputError):
            table = read_text(tmp_path, bytes(data), kind, timezone="Europe/Berlin")
            assert len(table) and (np.diff(table.time_s) >= 0).all() and (table.duration_s > 0).all(), data
            assert not any(np.isinf(values).any() for values in table.columns.values()), data
            write_table(table, io.StringIO())
            read += 1
    assert 0 < read < rounds
