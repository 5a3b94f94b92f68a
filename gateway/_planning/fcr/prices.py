"""Capacity prices: the operators' result workbook, or else the site file's flat price."""

import math
import re
from datetime import date, timedelta
from functools import lru_cache
from pathlib import Path
from statistics import median

from gateway._core.errors import InputError
from gateway._importer.sheets.delimited import read_rows
from gateway._site.fcr import PRODUCTS, Fcr

_PRICE_COLUMN = "_SETTLEMENTCAPACITY_PRICE_[EUR/MW]"
_RECENT_DAYS = 7
_NO_PRICE = ("", "-", "n.a.", "n.e.")
# Older workbooks head their columns with these codes.
_AREAS = {
    "AT": "AUSTRIA", "BE": "BELGIUM", "CH": "SWITZERLAND", "DE": "GERMANY",
    "DK": "DENMARK", "FR": "FRANCE", "NL": "NETHERLANDS", "SI": "SLOVENIA",
}  # fmt: skip

Prices = dict[tuple[date, int], float]


def settled_eur_per_mw(fcr: Fcr, day: date, product: int) -> float | None:
    """What a block's auction paid, if a workbook says."""
    for prices in reversed(_workbooks(fcr)):
        if (day, product) in prices:
            return prices[day, product]
    return None


def expected_eur_per_mw(fcr: Fcr, day: date, product: int) -> float:
    """The price to reckon with at gate closure: the product's median over the week before `day`."""
    earlier = (settled_eur_per_mw(fcr, day - timedelta(back), product) for back in range(1, _RECENT_DAYS + 1))
    known = [price for price in earlier if price is not None]
    return median(known) if known else fcr.eur_per_mw_block


def read_prices(path: Path, area: str) -> Prices:
    """Read a result workbook of regelleistung.net: EUR/MW by day and index into `PRODUCTS`."""
    rows = read_rows(path)
    first = next((index for index, (_, cells) in enumerate(rows) if "PRODUCTNAME" in cells), 0)
    header = rows[first][1] if rows else []
    names = [_spelt_out(cell) for cell in header]
    wanted = ("DATE_FROM", "PRODUCTNAME", _spelt_out(area + _PRICE_COLUMN))
    if missing := [name for name in wanted if name not in names]:
        areas = ", ".join(name.removesuffix(_PRICE_COLUMN) for name in names if name.endswith(_PRICE_COLUMN))
        remedy = f"Set [fcr] price_area to one of {areas}" if areas else "Give the FCR result overview"
        raise InputError(f"{path}: there is no column {missing[0]}. {remedy}.")
    columns = [names.index(name) for name in wanted]
    tender = names.index("TENDER_NUMBER") if "TENDER_NUMBER" in names else None
    found: dict[tuple[date, int], tuple[float, float]] = {}
    for number, cells in rows[first + 1 :]:
        row = cells + [""] * (len(names) - len(cells))
        day, product, price = (row[column] for column in columns)
        if price in _NO_PRICE or cells == header:
            continue
        try:
            key = _day(day), _product(product)
            result = 1.0 if tender is None else _number(row[tender] or "1"), _number(price)
        except ValueError as error:
            raise InputError(f"{path}: row {number}: {error}. Correct or delete the row.") from None
        # An offer at gate closure takes part in the first tender; a second only fills a shortfall.
        found[key] = min(found.get(key, result), result)
    if not found:
        raise InputError(f"{path}: no row has a price for {area}. Check [fcr] price_area.")
    return {key: price for key, (_, price) in found.items()}


def _spelt_out(column: str) -> str:
    area, joint, rest = column.upper().partition("_")
    return _AREAS.get(area, area) + joint + rest


def _workbooks(fcr: Fcr) -> list[Prices]:
    try:
        return [_cached(name, Path(name).stat().st_mtime_ns, fcr.price_area) for name in fcr.price_files]
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}. Check [fcr] price_files.") from None


@lru_cache(maxsize=64)
def _cached(name: str, _changed_ns: int, area: str) -> Prices:
    return read_prices(Path(name), area)


def _day(text: str) -> date:
    german = re.fullmatch(r"(\d\d)\.(\d\d)\.(\d{4})", text)
    try:
        return date.fromisoformat("-".join(reversed(german.groups())) if german else text[:10])
    except ValueError:
        raise ValueError(f"{text[:40]!r} is not a date") from None


def _product(name: str) -> int:
    if name not in PRODUCTS:
        raise ValueError(f"{name[:40]!r} is not a 4 h product such as {PRODUCTS[0]}")
    return PRODUCTS.index(name)


def _number(text: str) -> float:
    try:
        number = float(text.replace(".", "").replace(",", ".") if "," in text else text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{text[:40]!r} is not a number")
    return number
