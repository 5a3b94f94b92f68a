"""The replies of weather and price services, and other JSON, fetched or saved as a file."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import msgspec
import numpy as np

from gateway._core.table import Kind, Table
from gateway._core.text import decode, shown
from gateway._importer import limits
from gateway._importer.context import Context
from gateway._importer.finish import NoValuesError, finished
from gateway._importer.formats.entries import expect_kind
from gateway._importer.formats.nested_json import json_columns
from gateway._importer.formats.no_data import no_data
from gateway._importer.formats.tabular import read_sheets
from gateway._importer.series import TimedRows, joined
from gateway._importer.sheets.sheet import Sheet, in_chunks
from gateway._importer.values.units import unit_named
from gateway._site.files import Reading

Json = dict[str, Any]


def parse_reply(data: bytes, kind: Kind, source: str, unit: str | None = None) -> Table:
    """Read a reply of Open-Meteo, Visual Crossing, Energy-Charts, aWATTar or ENTSO-E."""
    if len(data) > limits.MAX_DOCUMENT_BYTES:
        raise limits.too_large(source, "the reply", limits.MAX_DOCUMENT_BYTES, "bytes")
    context = Context(source, kind, Reading(unit=unit), is_feed=True)
    try:
        return finished(joined(read_document(data, context), context), context)
    except NoValuesError:
        raise no_data(context) from None


def read_document(data: bytes, context: Context) -> list[TimedRows]:
    text = decode(data).strip()
    if not text:
        raise no_data(context)
    if text.startswith("<"):
        from gateway._importer.formats.xml_documents import read_xml

        return read_xml(text, context)
    try:
        document = _decode_json(text)
    except (msgspec.DecodeError, RecursionError) as error:
        raise context.error(f"{shown(text)} is not valid JSON ({error}). Fetch or save it again.") from None
    try:
        columns, titles = _columns(document, context)
    except (KeyError, TypeError, AttributeError, IndexError):
        raise context.error(
            "the JSON is not laid out as this service's replies are. Fetch it again."
        ) from None
    if len({len(column) for column in columns.values()}) > 1:
        raise context.error(f"the lists {shown(', '.join(columns))} differ in length. Fetch it again.")
    if not any(columns.values()):
        raise no_data(context)
    if len(columns) > limits.MAX_COLUMNS:
        raise limits.too_large(context.source, "the table's width", limits.MAX_COLUMNS, "columns")
    rows = [
        *titles,
        list(columns),
        *([_text(cell) for cell in row] for row in zip(*columns.values(), strict=True)),
    ]
    sheet = Sheet(partial(in_chunks, rows), "JSON", separator=",")
    return read_sheets([sheet], replace(context, header_lines=len(titles) + 1))


def _decode_json(text: str) -> object:
    try:
        return msgspec.json.decode(text)
    except msgspec.DecodeError:
        if not text.partition("\n")[0].endswith("}"):
            raise
        return msgspec.json.Decoder().decode_lines(text)


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return "" if cell is None or isinstance(cell, list | dict) else str(cell)


def _columns(document: Any, context: Context) -> tuple[Mapping[str, Sequence[object]], list[list[str]]]:
    """Any of the layouts as headed columns, and the title rows that state their zone."""
    if isinstance(document, list) and len(document) == 1 and "latitude" in document[0]:
        document = document[0]
    if isinstance(document, list):
        return json_columns(document, context) if document else {}, []
    if document.get("error") or "detail" in document:
        reason = document.get("reason") or document.get("detail") or document["error"]
        raise context.error(f"the service reports an error: {shown(str(reason), 200)}. Check the request.")
    if block := next(
        (name for name in ("hourly", "minutely_15") if isinstance(document.get(name), dict)), None
    ):
        _expect("weather", "Open-Meteo", context)
        units = document.get(f"{block}_units", {})
        columns = {
            f"{name} ({units[name]})" if name in units else name: v for name, v in document[block].items()
        }
        return _lists(columns), [["utc_offset_seconds"], [_text(document.get("utc_offset_seconds", 0))]]
    if isinstance(document.get("days"), list) and (
        "latitude" in document or "datetimeEpoch" in str(document["days"][:1])
    ):
        _expect("weather", "Visual Crossing", context)
        return _visual_crossing(document, context), []
    if "unix_seconds" in document and "price" in document:
        _expect("prices", "Energy-Charts", context)  # Its `unit` is unreliable; prices are always in EUR/MWh.
        return _lists(
            {"start": document["unix_seconds"] or [], "price (EUR/MWh)": document["price"] or []}
        ), []
    lists = [value for value in document.values() if isinstance(value, list)]
    records = next((value for value in lists if value and isinstance(value[0], dict)), None)
    if records and "marketprice" in records[0]:
        _expect("prices", "aWATTar", context)
        return _awattar(records), []
    is_bare = not any(value for value in document.values() if isinstance(value, dict | list))
    if is_bare and (lists or not document or "latitude" in document):  # A service's reply without data.
        return {}, []
    return json_columns(document, context), []


def _lists(columns: Json) -> dict[str, Sequence[object]]:
    if not all(isinstance(column, list) for column in columns.values()):
        raise TypeError
    return columns


def _expect(kind: Kind, service: str, context: Context) -> None:
    expect_kind(kind, f"reply of {service}", context)
    context.describe(f"a reply of {service}")


def _awattar(records: list[Json]) -> dict[str, Sequence[object]]:
    return {
        "start": [record["start_timestamp"] for record in records],
        "end": [record.get("end_timestamp") for record in records],
        "price": [record["marketprice"] for record in records],
        "unit": [record.get("unit") or "EUR/MWh" for record in records],
    }


def _visual_crossing(document: Json, context: Context) -> dict[str, Sequence[object]]:
    hours = [hour for day in document["days"] for hour in day.get("hours") or ()]
    if document["days"] and not hours:
        raise context.error("the reply has days but no hours. Ask for it with include=hours.")
    degrees = _temperature_unit(hours, context)
    speed = {"°C": "km/h", "°F": "mph", "K": "m/s"}[degrees]
    if told := _told_unit("speed", context):
        speed = told
    elif hours:
        context.assume(
            f"the reply names no units; they are taken as {speed} and {degrees}",
            "unit",
            "mph" if degrees == "°C" else "km/h",
        )
    headers = {
        "windspeed": f"wind speed 10m ({speed})",
        "winddir": "wind direction 10m (°)",
        "windgust": f"gust ({speed})",
        "temp": f"temperature ({degrees})",
        "solarradiation": "irradiance (W/m²)",
    }
    headers |= {f"windspeed{m}": f"wind speed {m}m ({speed})" for m in (50, 80, 100)}
    headers |= {f"winddir{m}": f"wind direction {m}m (°)" for m in (50, 80, 100)}
    return {"start": [hour["datetimeEpoch"] for hour in hours]} | {
        header: [hour.get(key) for hour in hours]
        for key, header in headers.items()
        if any(key in h for h in hours)
    }


def _told_unit(quantity: str, context: Context) -> str | None:
    units = map(unit_named, context.reading.units)
    return next((unit.name for unit in units if unit and unit.quantity == quantity), None)


def _temperature_unit(hours: list[Json], context: Context) -> str:
    """The reply does not name its unit group, but only one scale makes dew point and humidity agree."""
    if told := _told_unit("temperature", context):
        return told
    temperatures = [hour["temp"] for hour in hours if isinstance(hour.get("temp"), int | float)]
    if temperatures and max(temperatures) > 55:
        return "K" if max(temperatures) > 180 else "°F"
    triples = [[hour.get(key) for key in ("temp", "dew", "humidity")] for hour in hours]
    sound = [t for t in triples if all(isinstance(v, int | float) and -100 < v <= 100 for v in t)]
    if not sound:
        return "°C"
    air, dew, humidity = np.array(sound, float).T

    def misfit(scale: float, shift: float) -> float:
        air_c, dew_c = air * scale + shift, dew * scale + shift
        magnus = np.exp(17.62 * dew_c / (243.12 + dew_c) - 17.62 * air_c / (243.12 + air_c))
        return math.fsum(np.abs(100 * magnus - humidity)) / len(sound)

    return "°F" if misfit(5 / 9, -160 / 9) + 2 < misfit(1, 0) and misfit(5 / 9, -160 / 9) < 2 else "°C"
