"""Any JSON as one table: its lists of times and values, however deep they lie."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from gateway._core.text import shown
from gateway._importer import limits
from gateway._importer.context import Context
from gateway._importer.sheets.headers import UNIT, says
from gateway._importer.timestamps.formats import is_number, time_formats
from gateway._importer.timestamps.time_columns import may_count
from gateway._importer.values.units import unit_named

Record = dict[str, Any]
_MOST_DEPTH = 20
_NAMES = r"^(\w+ )?(name|type|id|label|target|direction)$"  # Keys beside a list that say what it holds.
_PROBED = 20  # The first records of a list, which tell what it is.


class _List(NamedTuple):
    path: tuple[str, ...]
    records: list[Record]
    above: Record  # The plain values of the objects around it; the nearest win.
    time_key: str | None


def json_columns(document: object, context: Context) -> dict[str, list[object]]:
    """Lists with the same time key make one table, in which a label tells them apart."""
    lists = list(_lists(document, (), {}, context))
    timed = [found for found in lists if found.time_key]
    if not timed:
        paths = dict.fromkeys(shown(".".join(found.path)) for found in lists[:20] if found.path)
        others = f", only {', '.join(paths)}" if paths else ""
        raise context.error(f"the JSON holds no list of times and values{others}. Give a CSV file.")
    time_key = max(timed, key=lambda found: len(found.records)).time_key
    used = [found for found in timed if found.time_key == time_key]
    if left := list(dict.fromkeys(".".join(found.path) for found in lists if found.time_key != time_key)):
        context.assume(
            f"lists without {shown(time_key or '')} are left out: {', '.join(map(shown, left[:20]))}"
        )
    extras = _labels(used)
    records = [extra | record for found, extra in zip(used, extras, strict=True) for record in found.records]
    names = list(dict.fromkeys(name for record in records for name in record))
    if len(names) > limits.MAX_COLUMNS:
        raise limits.too_large(context.source, "the table's width", limits.MAX_COLUMNS, "columns")
    if len(names) * len(records) > limits.MAX_WORKBOOK_CELLS:
        raise limits.too_large(context.source, "the table's size", limits.MAX_WORKBOOK_CELLS, "cells")
    return {name: [record.get(name) for record in records] for name in names}


def _lists(node: object, path: tuple[str, ...], above: Record, context: Context) -> Iterator[_List]:
    if len(path) > _MOST_DEPTH:
        raise limits.too_large(context.source, "the JSON's depth", _MOST_DEPTH, "levels")
    if isinstance(node, dict):
        yield from _lists_of_object(node, path, above, context)
    elif isinstance(node, list) and node:
        if _are_rows(node):
            yield _list(path, _rows_as_records(node, None), above)
        elif all(isinstance(item, dict) for item in node) and not any(map(_holds_series, node[:_PROBED])):
            yield _list(path, [_flat(item) for item in node], above)
        elif any(isinstance(item, dict | list) for item in node):
            for item in node:
                yield from _lists(item, (*path, "") if isinstance(item, list) else path, above, context)
        else:
            yield _List(path, [], above, None)


def _lists_of_object(node: Record, path: tuple[str, ...], above: Record, context: Context) -> Iterator[_List]:
    if len(node) > 1 and all(_is_time(key) for key in node) and not _holds_series(node):
        rows = (
            (key, _flat(value) if isinstance(value, dict) else {"value": value})
            for key, value in node.items()
        )
        yield _list(path, [{"time": key} | values for key, values in rows], above)
        return
    above = above | {key: value for key, value in node.items() if not isinstance(value, dict | list)}
    rest: Record = {key: value for key, value in node.items() if isinstance(value, dict | list)}
    plain = {key: value for key, value in rest.items() if _is_plain_list(value)}
    times = next((value for value in plain.values() if _is_time(value[0])), None)
    if times:
        columns = {key: rest.pop(key) for key, value in plain.items() if len(value) == len(times)}
        if len(columns) == 1 < len(plain):
            raise context.error(f"the lists {shown(', '.join(plain))} differ in length. Fetch it again.")
        yield _list(path, _rows_as_records(list(zip(*columns.values(), strict=True)), list(columns)), above)
    for key, value in rest.items():
        if "columns" in plain and _are_rows(value):  # As InfluxDB and pandas write a table.
            yield _list((*path, key), _rows_as_records(value, plain["columns"]), above)
        elif key != "columns" or key not in plain:
            yield from _lists(value, (*path, key), above, context)


def _list(path: tuple[str, ...], records: list[Record], above: Record) -> _List:
    cells = (pair for record in records[:_PROBED] for pair in record.items())
    return _List(path, records, above, next((key for key, value in cells if _is_time(value)), None))


def _is_time(value: object) -> bool:
    text = "" if isinstance(value, dict | list) else str(value)
    return bool(time_formats(text)) and (not is_number(text) or may_count(text))


def _is_plain_list(value: object) -> bool:
    return (
        isinstance(value, list) and bool(value) and not any(isinstance(item, dict | list) for item in value)
    )


def _are_rows(value: object) -> bool:
    return isinstance(value, list) and bool(value) and all(map(_is_plain_list, value))


def _holds_series(record: Record, depth: int = 0) -> bool:
    """Whether an object has a list with times somewhere in it, and so is no row itself."""
    for value in record.values() if depth < _MOST_DEPTH else ():
        if isinstance(value, dict) and (
            (len(value) > 1 and all(map(_is_time, value))) or _holds_series(value, depth + 1)
        ):
            return True
        first = value[0] if isinstance(value, list) and value else None
        cells = first.values() if isinstance(first, dict) else first if isinstance(first, list) else [first]
        if any(map(_is_time, cells)) or (isinstance(first, dict) and _holds_series(first, depth + 1)):
            return True
    return False


def _rows_as_records(rows: list[Any], names: list[object] | None) -> list[Record]:
    if names is None:
        names = [f"column {number + 1}" for number in range(max(map(len, rows)))]
    return [dict(zip(map(str, names), row, strict=False)) for row in rows]


def _flat(record: Record, depth: int = 0) -> Record:
    """Nested values go by their path. Where the record has values of its own, they give only a unit."""
    flat = {key: value for key, value in record.items() if not isinstance(value, dict)}
    if len(flat) == len(record) or depth == _MOST_DEPTH:
        return flat
    has_own = not depth and any(is_number(str(value)) and not _is_time(value) for value in flat.values())
    for key, value in record.items():
        if isinstance(value, dict):
            inner = {f"{key}.{name}": own for name, own in _flat(value, depth + 1).items()}
            flat |= (
                {key: None} | {name: inner[name] for name in inner if says(name, UNIT)} if has_own else inner
            )
    return flat


def _labels(lists: list[_List]) -> list[Record]:
    """For each list, what the objects around it add to its records: a unit, a day, and its name."""
    keys = dict.fromkeys(key for found in lists for key in found.above)
    naming = [k for k in keys if says(k, _NAMES) and len({found.above.get(k) for found in lists}) > 1]
    shared = set.intersection(*(set(found.path) for found in lists))
    labels = []
    for found in lists:
        label: Record = {"list": ".".join(step for step in found.path if step and step not in shared)}
        label["series"] = " ".join(str(found.above[key]) for key in naming if key in found.above)
        label["type"] = found.above.get("type") if "type" not in naming else None
        for key, value in found.above.items():
            if says(key, UNIT) and unit_named(str(value)):
                label["unit"] = value
            elif _is_time(value) and re.fullmatch(
                r"\d\d?:[\d:]+", str(found.records[0].get(found.time_key or ""))
            ):
                label["day"] = value
        labels.append({key: value for key, value in label.items() if value})
    return labels
