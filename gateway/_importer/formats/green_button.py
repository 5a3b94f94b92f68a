"""Green Button's XML: an Atom feed whose entries (NAESB ESPI) refer to each other by their links."""

from decimal import Decimal
from typing import NamedTuple
from xml.etree.ElementTree import Element

from gateway._core.text import shown
from gateway._importer.context import Context
from gateway._importer.formats.entries import expect_kind, read_entries
from gateway._importer.series import TimedRows

_HEADER = ["start", "end", "meter", "register", "value", "unit"]
_DIRECTIONS = {"1": "delivered", "19": "received", "4": "net usage"}
_UNITS = {
    "72": "Wh",
    "38": "W",
    "73": "varh",
    "63": "var",
    "71": "kVAh",
    "61": "kVA",
    "169": "therms",
    "42": "m3",
}
_ELECTRICITY = ("0", "1", "2")  # Commodities: not stated, and metered at low or at medium voltage.
_DELTA = "4"  # The accumulation of a reading that holds its interval's energy.


class _Entry(NamedTuple):
    body: Element
    address: str
    related: set[str]


def is_green_button(root: Element) -> bool:
    return any(root.find(f".//{{*}}{name}") is not None for name in ("IntervalReading", "UsagePoint"))


def read_green_button(root: Element, context: Context) -> list[TimedRows]:
    expect_kind("power", "Green Button file", context)
    entries = _entries(root)
    points, readings, types = (
        [entry for entry in entries if _name(entry.body) == name]
        for name in ("UsagePoint", "MeterReading", "ReadingType")
    )
    rows, accumulations = [], set()
    for block in (entry for entry in entries if _name(entry.body) == "IntervalBlock"):
        reading, point = _above(block, readings), _above(block, points)
        own = [entry for entry in types if reading and entry.address in reading.related] or types
        if len(own) != 1:
            raise context.error("a block of readings is linked to no one ReadingType. Export the file again.")
        accumulations.add(_text(own[0].body, "accumulationBehaviour"))
        try:
            rows += _rows(block.body, own[0].body, point)
        except (ValueError, ArithmeticError) as error:
            raise context.error(
                f"a reading has no time or value ({shown(str(error), 100)}). Export the file again."
            ) from None
    if accumulations == {_DELTA}:
        context = context.told(energy="interval")
    return read_entries("Green Button XML", _HEADER, rows, context)


def _entries(root: Element) -> list[_Entry]:
    entries = []
    for entry in root.iterfind(".//{*}entry") if _name(root) != "entry" else [root]:
        links = [(link.get("rel"), link.get("href", "").rstrip("/")) for link in entry.iterfind("{*}link")]
        address = dict(links).get("self") or dict(links).get("up", "")
        related = {href for relation, href in links if relation == "related"}
        entries += [_Entry(body, address, related) for body in entry.iterfind("{*}content/*")]
    return entries


def _above(block: _Entry, owners: list[_Entry]) -> _Entry | None:
    """The entry under whose address, or under one of whose related addresses, the block lies."""
    for owner in owners:
        if any(
            f"{block.address}/".startswith(f"{href}/") for href in (owner.address, *owner.related) if href
        ):
            return owner
    return owners[0] if len(owners) == 1 else None


def _rows(block: Element, reading_type: Element, point: _Entry | None) -> list[list[str]]:
    service = _text(point.body, "ServiceCategory/{*}kind") if point else ""
    is_electric = service in ("", "0") and (_text(reading_type, "commodity") or "0") in _ELECTRICITY
    direction = _text(reading_type, "flowDirection") or "1"
    register = _DIRECTIONS.get(direction, f"direction {direction}") if is_electric else "gas or water"
    unit = _UNITS.get(_text(reading_type, "uom"), "")
    exponent = int(_text(reading_type, "powerOfTenMultiplier") or 0)
    meter = f"meter {point.address.rpartition('/')[2]}" if point else ""
    rows = []
    for reading in block.iterfind("{*}IntervalReading"):
        start_s = int(float(_text(reading, "timePeriod/{*}start")))
        length_s = int(_text(reading, "timePeriod/{*}duration") or _text(reading_type, "intervalLength"))
        value = (text := _text(reading, "value")) and repr(float(Decimal(text).scaleb(exponent)))
        rows.append([str(start_s), str(start_s + length_s), meter, register, value, unit])
    return rows


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _text(element: Element, path: str) -> str:
    return element.findtext("{*}" + path, "").strip()
