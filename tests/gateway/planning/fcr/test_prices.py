from datetime import date

import pytest
from openpyxl import Workbook

from gateway._core.errors import InputError
from gateway._planning.fcr.offers import decide_blocks
from gateway._planning.fcr.prices import expected_eur_per_mw, read_prices
from gateway._planning.inputs import PlanningInputs
from tests.support.reserve import NOON, reserve_site

HEADER = ["DATE_FROM", "TENDER_NUMBER", "PRODUCTNAME", "GERMANY_SETTLEMENTCAPACITY_PRICE_[EUR/MW]"]


def workbook(tmp_path, *rows):
    book = Workbook()
    for row in (HEADER, *rows):
        book.active.append(row)
    book.save(tmp_path / "results.xlsx")
    return tmp_path / "results.xlsx"


def test_the_first_tender_sets_the_price(tmp_path):
    path = workbook(
        tmp_path,
        [date(2025, 3, 1), 2, "NEGPOS_00_04", 5],
        [date(2025, 3, 1), 1, "NEGPOS_00_04", 60.5],
        [date(2025, 3, 1), 2, "NEGPOS_04_08", None],
        [date(2025, 3, 1), 2, "NEGPOS_08_12", "-"],
        ["02.03.2025", 1, "NEGPOS_20_24", "1.030,25"],
    )
    assert read_prices(path, "Germany") == {(date(2025, 3, 1), 0): 60.5, (date(2025, 3, 2), 5): 1030.25}


@pytest.mark.parametrize("area", ["GERMANY", "de"])
@pytest.mark.parametrize("heading", ["GERMANY", "DE"])
def test_an_area_goes_by_its_name_or_by_its_code(tmp_path, area, heading):
    rows = ["2021-03-01;1;NEGPOS_00_04;60", "2021-03-01;2;NEGPOS_00_04;n.a."]
    path = tmp_path / "results.csv"
    path.write_text("\n".join([";".join(HEADER).replace("GERMANY", heading), *rows]))
    assert read_prices(path, area) == {(date(2021, 3, 1), 0): 60}


def test_blocks_take_the_workbook_price_or_else_the_flat_one(tmp_path):
    site = reserve_site(price_files=[str(workbook(tmp_path, [date(2025, 3, 1), 1, "NEGPOS_12_16", 90]))])
    blocks = decide_blocks(site, None, PlanningInputs(now_s=NOON, energy_kwh=500))
    assert [block.eur_per_mw for block in blocks[:2]] == [90, 48]


def test_an_offer_never_sees_its_own_auction(tmp_path):
    rows = [[date(2025, 3, day), 1, "NEGPOS_00_04", price] for day, price in ((1, 10), (2, 20), (3, 900))]
    fcr = reserve_site(price_files=[str(workbook(tmp_path, *rows))]).fcr
    assert expected_eur_per_mw(fcr, date(2025, 3, 3), 0) == 15


@pytest.mark.parametrize(
    ("row", "area", "words"),
    [
        (["soon", 1, "NEGPOS_00_04", 1], "GERMANY", "row 2: 'soon' is not a date"),
        (["2025-03-01", 1, "NEGPOS_00_24", 1], "GERMANY", "row 2: .* not a 4 h product"),
        (["2025-03-01", 1, "NEGPOS_00_04", "n/a"], "GERMANY", "row 2: .* not a number"),
        (["2025-03-01", 1, "NEGPOS_00_04", 1], "FRANCE", "one of GERMANY"),
    ],
)
def test_a_bad_workbook_names_the_row(tmp_path, row, area, words):
    with pytest.raises(InputError, match=words):
        read_prices(workbook(tmp_path, row), area)
