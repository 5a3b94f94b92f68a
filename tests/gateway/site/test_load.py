import contextlib
import random

import pytest

from gateway._core.errors import InputError
from gateway._site.load import load_site

SITE = """\
[site]
name = "Mühle"
timezone = "Europe/Berlin"

[battery]
capacity_kwh = 700
max_charge_kw = 700
max_discharge_kw = 700
min_soc = 0.05  # kept back

[tariff]
import_eur_per_kwh = 0.17

[[tariff.windows]]
from = "06:00"

[[tariff.windows]]
from = "22:00"

[links.bess]
url = "modbus-tcp://127.0.0.1:5020"

[points]
soc = { link = "bess", register = 2, type = "uint16", scale = 0.001 }
"""


def load(folder, text, encoding="utf-8"):
    (folder / "site.toml").write_bytes(text.encode(encoding))
    return load_site(folder / "site.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_any_editor_saves_the_same_site(tmp_path, encoding):
    assert load(tmp_path, SITE.replace("\n", "\r\n"), encoding) == load(tmp_path, SITE)


@pytest.mark.parametrize(
    ("right", "typed"),
    [
        ("0.05", "0,05"),
        ("0.05", "5%"),
        ("0.05", "5,0 %"),
        ("0.05", '"5 %"'),
        ("0.05", '"0,05"'),
        ("0.05", ".05"),
        ("0.001", "0,001"),
        ('"Mühle"', "„Mühle“"),
        ('"06:00"', '"6:00"'),
        ("kwh = 700", "kwh\xa0= 700"),
    ],
)
def test_what_has_one_meaning_is_read(tmp_path, right, typed):
    assert load(tmp_path, SITE.replace(right, typed)) == load(tmp_path, SITE)


@pytest.mark.parametrize(
    ("right", "typed", "message"),
    [
        (
            "capacity_kwh",
            "capacity",
            r"line 6: unknown key `capacity` in \[battery\]. Did you mean capacity_kwh\?$",
        ),
        ("[battery]", "[batery]", r"line 5: unknown section `\[batery\]`. Did you mean \[battery\]\?$"),
        ("min_soc", "export_eur_per_kwh", r"line 9: unknown key .* It belongs in \[tariff\]"),
        ("min_soc", "hub_hieght_m", r"line 9: .*Did you mean hub_height_m\? That belongs in \[wind\]"),
        ("register", "regster", r"line 24: unknown key `regster` in \[points.soc\]. Did you mean register"),
        ("0.05", "5", r"line 9: `min_soc = 5` .* at most 1. .*for 5 %, write 0.05"),
        ("0.05", "nan", r"line 9: `min_soc = nan` in \[battery\] is impossible"),
        ("0.05", "0.99", r"line 9: in \[battery\]: min_soc \(0.99\) must be under max_soc"),
        ("0.17", "17", r"line 12: .*for 17 ct, write 0.17"),
        ("kwh = 700", "kwh = -700", r"line 6: `capacity_kwh = -700` .* above 0"),
        ("kwh = 700", "kwh = 70%", r"line 6: .*must be a number"),
        ("kwh = 700", "kwh = 1,700", r"line 6: .*no thousands mark"),
        ("kwh = 700", "kwh = 700 kWh", r"line 6: .*Write the number alone"),
        ('"22:00"', '"22:10"', r"line 18: .*\[\[tariff.windows\]\] number 2 .*quarter-hour"),
        ('"Europe/Berlin"', "Europe/Berlin", r"line 3: .*straight quotes"),
        ("Berlin", "Berln", r"line 3: .*'Europe/Berln' is unknown"),
        ("max_charge_kw = 700", "", r"line 5: \[battery\] lacks max_charge_kw"),
        ("max_charge_kw", "capacity_kwh", r"line 7: .*twice"),
        ("0.17", '0.17\ndemand_period = "monthly"', r'line 13: .*Did you mean "month"'),
        ("[site]", "version = 2\nnew syntax\n[site]", r"version 2 is newer.*Upgrade"),
        ("[site]", "#" * 1_000_000, r"over the limit of 1 MB"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_names_its_line_and_cure(tmp_path, right, typed, message):
    with pytest.raises(InputError, match=f"site.toml.*{message}"):
        load(tmp_path, SITE.replace(right, typed))


def test_a_password_is_not_echoed(tmp_path):
    with pytest.raises(InputError, match="line 21") as caught:
        load(tmp_path, SITE.replace('"modbus-tcp://', "mqtt://me:secret@"))
    assert "secret" not in str(caught.value)


def test_a_point_that_may_group_thousands_is_warned_of(tmp_path, caplog):
    load(tmp_path, SITE.replace("kwh = 700", "kwh = 1.200"))
    assert "line 6: capacity_kwh is read as 1.2. If you mean 1200" in caplog.text


def test_price_files_start_at_the_site_file(tmp_path):
    site = load(tmp_path, SITE + '[fcr]\npower_kw = 100\nprice_files = ["fcr.xlsx"]\n')
    assert site.fcr.price_files == (str(tmp_path / "fcr.xlsx"),)


def test_a_damaged_site_file_is_read_or_refused(tmp_path):
    chance, read = random.Random(1), 0
    splinters = [
        *"\n\"'=[]{},.%#-9\0é",
        "",
        "[]",
        "{}",
        "[[",
        "inf",
        "true",
        "2024-01-01",
        "06:00:00",
        "[1, {a = 1}]",
    ]
    for _ in range(250):
        at = chance.choice([chance.randrange(len(SITE)), SITE.find("= ", chance.randrange(len(SITE))) + 2])
        end = chance.choice([at, at + 1, SITE.find("\n", at)])
        with contextlib.suppress(InputError):
            read += bool(load(tmp_path, SITE[:at] + chance.choice(splinters) + SITE[end:]))
    assert 0 < read < 250
