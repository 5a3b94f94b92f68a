"""What the rows around a table say about its columns: units, and legends for headers that are codes."""

import re
from collections.abc import Iterable
from itertools import pairwise

from gateway._importer.sheets.headers import UNIT, says, words
from gateway._importer.timestamps.formats import is_number
from gateway._importer.values.units import find_unit, unit_named

# Weather services whose files carry no legend, or none that survives a spreadsheet.
_CODES = {"G(h)": "global irradiance (W/m²)", "ALLSKY_SFC_SW_DWN": "global irradiance (W/m²)"}
_DIRECTION = r"^((liefer|energie)richtung|flow direction|grandeur metier)$"
_DWD_TIME = "mess datum"
_DWD_CODES = {
    code: meaning
    for codes, meaning in (
        ("F FF FF_10", "wind speed (m/s)"),
        ("D DD DD_10", "wind direction (°)"),
        ("FX_10 FX_911", "gust (m/s)"),
        ("TT TT_TU TT_10", "air temperature (°C)"),
        ("GS_10 FG_LBERG", "global radiation (J/cm²)"),
    )
    for code in codes.split()
}


def legends(header: list[str], notes: Iterable[str]) -> dict[str, str]:
    """What headers stand for. PVGIS explains each in a note: `T2m: 2-m air temperature (degree Celsius)`."""
    known = _CODES | (_DWD_CODES if _DWD_TIME in map(words, header) else {})
    parted = (note.partition(": ") for note in notes)
    explained = {code: meaning for code, _, meaning in parted if re.search(r"\(\D.*\)$", meaning)}
    meanings = {words(code): meaning for code, meaning in (known | explained).items()}
    return {text: meanings[words(text)] for text in header if words(text) and words(text) in meanings}


def column_unit(
    column: int, between: list[list[str]], titles: list[list[str]], sample: list[list[str]]
) -> str:
    """The unit from a row under the header, from the cells, or from a title row such as `Einheit;kW`."""
    for cells in between:
        if column < len(cells) and find_unit(cells[column]):
            return cells[column]
    for cells in sample[:50]:
        if (suffix := re.fullmatch(r"[-\d.,' \xa0]+(\D.*)", cells[column][:60])) and unit_named(suffix[1]):
            return suffix[1]
    for cells in titles:
        if stated := re.search(rf"(?i)(?:{UNIT}|\b(?:values|werte|angaben) in\b)[:= ]*(.*)", " ".join(cells)):
            own = cells[column] if column < len(cells) else ""
            if text := next((text for text in (own, stated[2]) if unit_named(text)), ""):
                return text
    return ""


def title_direction(titles: list[list[str]]) -> str:
    """What the meter counts, from `Lieferrichtung: Einspeisung` or the cell under such a name."""
    for names, cells in pairwise([*titles, []]):
        for name, below in zip(names, [*cells, *[""] * len(names)], strict=False):
            key, _, value = name.partition(":")
            if says(key, _DIRECTION):
                return value.strip() or below
    return ""


def title_unit(titles: list[list[str]]) -> str:
    """The one unit that the titles name: under `Unit`, alone in a cell, in brackets, or after "in"."""
    for names, cells in pairwise(titles):
        for name, cell in zip(names, cells, strict=False):
            if says(name, UNIT) and unit_named(cell):
                return cell
    found = {}
    for cells in titles:
        if any(is_number(cell) and len(cell) < 8 for cell in cells):  # A rating or a total has its own unit.
            continue
        for cell in cells:
            for text in (cell, *re.findall(r"(?:[\[(]|\bin )([^\s\[\]()]{1,12})(?:[\])]|$)", cell[:300])):
                if (len(text) > 1 or text != cell) and (unit := unit_named(text)):
                    found[unit] = text
    return next(iter(found.values())) if len(found) == 1 else ""
