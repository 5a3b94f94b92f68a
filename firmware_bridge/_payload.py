"""A point's value in an MQTT payload or an HTTP reply: a bare number, or JSON."""

import math
from datetime import UTC, datetime
from typing import NamedTuple

import msgspec

from firmware_bridge._errors import NoValueError
from firmware_bridge._settings import Point, several
from firmware_bridge._sums import signed_sum

_WORDS = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}
_NOTHING = ("", "null", "none")
_TIME_KEYS = ("time", "timestamp", "ts", "t")
_FIRST_EPOCH_MS = 1e11  # As seconds, this would be in the year 5138.


class _NothingError(NoValueError):
    """An explicit null, which lifts a signal."""


class Timestamp(NamedTuple):
    time_s: float
    zoned: bool  # If not, it was read as UTC, and is more likely the sender's local time.


def parse_payload(name: str, point: Point, payload: bytes) -> tuple[float | None, Timestamp | None]:
    """The raw value, or None for an explicit nothing; and the timestamp, if the point has a `time_path`."""
    document = _document(payload)

    def part(path: str | None) -> float:
        number = _number(_follow(document, path) if path else _only_value(name, document))
        if number is None:
            raise _NothingError
        if number in (point.missing or ()):
            raise NoValueError("the device says that it has no value")
        return number

    plus, minus = (several(point.path), several(point.minus_path)) if payload.strip() else ((), ())
    try:
        raw = signed_sum(part, plus or [None], minus, point.missing_as_zero)
    except _NothingError:
        return None, None
    return raw, _timestamp(_follow(document, point.time_path)) if point.time_path else None


def parse_text(point: Point, payload: bytes) -> str:
    """The member at the point's path, as printable text of modest length."""
    item = _document(payload)
    for path in several(point.path)[:1]:
        item = _follow(item, path)
    return "" if item is None else "".join(filter(str.isprintable, str(item)[:64])).strip()


def format_payload(
    point: Point, value: float | None, time_s: float | None = None, document: dict[str, object] | None = None
) -> bytes:
    """What each topic carries for `value`, shared evenly among topics and paths. JSON joins `document`."""
    paths = several(point.path) or (("value",) if point.time_path else ())
    raw: float | None = None
    if value is not None:
        shares = max(len(several(point.topic)), 1) * max(len(paths), 1)
        raw = round((value - point.offset) / point.scale / shares, 6)
        raw = int(raw) if raw.is_integer() else raw
    if not paths:
        return msgspec.json.encode(raw)
    document = {} if document is None else document
    for path in paths:
        _plant(document, path.split("."), raw)
    for path in several(point.minus_path):
        _plant(document, path.split("."), 0)
    if point.time_path:
        _plant(document, point.time_path.split("."), time_s)
    return msgspec.json.encode(document)


def _document(payload: bytes) -> object:
    try:
        return msgspec.json.decode(payload)
    except (ValueError, msgspec.DecodeError, RecursionError):
        return payload.decode(errors="replace")


def _plant(document: dict[str, object], keys: list[str], value: float | None) -> None:
    if len(keys) == 1:
        document[keys[0]] = value
    elif isinstance(inner := document.setdefault(keys[0], {}), dict):
        _plant(inner, keys[1:], value)


def _follow(document: object, path: str) -> object:
    """Dots part keys and list positions, unless a key has the dots in it."""
    rest = path
    while rest:
        if isinstance(document, dict) and rest in document:
            return document[rest]
        key, _, rest = rest.partition(".")
        if isinstance(document, dict) and key in document:
            document = document[key]
        elif isinstance(document, list) and key.isdecimal() and int(key) < len(document):
            document = document[int(key)]
        else:
            raise NoValueError(f"the payload has no JSON member {path!r}")
    return document


def _only_value(name: str, document: object) -> object:
    if not isinstance(document, dict):
        return document
    for key in ("value", name):
        if key in document:
            return document[key]
    numbers = [item for key, item in document.items() if type(item) in (int, float) and key not in _TIME_KEYS]
    if len(numbers) != 1:
        raise NoValueError(f"the payload has the members {str(list(document))[:100]}. Name one in `path`")
    return numbers[0]


def _number(item: object) -> float | None:
    if isinstance(item, str):
        item = item.strip(" \t\r\n\0\ufeff").lower()
        item = _WORDS.get(item, item)
    if item is None or item in _NOTHING:
        return None
    try:
        number = float(item) if isinstance(item, str | int | float) else math.nan
    except (ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise NoValueError(f"{str(item)[:40]!r} is not a number")
    return number


def _timestamp(item: object) -> Timestamp:
    """Epoch seconds or milliseconds, or ISO 8601."""
    try:
        if isinstance(item, str) and not item.replace(".", "", 1).isdecimal():
            moment = datetime.fromisoformat(item)
            return Timestamp(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(), bool(moment.tzinfo))
        number = _number(item)
    except (ValueError, NoValueError):
        number = None
    if number is None or not 0 <= number < 1000 * _FIRST_EPOCH_MS:
        raise NoValueError(f"{str(item)[:40]!r} is not a time: epoch seconds, milliseconds or ISO 8601")
    return Timestamp(number / 1000 if number >= _FIRST_EPOCH_MS else number, zoned=True)
