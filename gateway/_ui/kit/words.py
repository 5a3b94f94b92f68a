"""Numbers and times as a page spells them."""

import math
from datetime import datetime
from zoneinfo import ZoneInfo

from gateway._core.time import DAY_S, HOUR_S

MISSING = "–"


def number(value: float | None, decimals: int | None = None, signed: bool = False) -> str:
    """12,600 or 54.3 or 1.25: at least three figures unless `decimals` says otherwise."""
    if value is None or not math.isfinite(value):
        return MISSING
    if decimals is None:
        decimals = 0 if abs(value) >= 99.95 or abs(value) < 0.005 else 1 if abs(value) >= 9.995 else 2
    value = round(value, decimals)
    sign = "−" if value < 0 else "+" if signed and value else ""
    return f"{sign}{abs(value):,.{decimals}f}"


def amount(value: float | None, unit: str, decimals: int | None = None, signed: bool = False) -> str:
    """A number that keeps its unit on the same line."""
    text = number(value, decimals, signed)
    return text if text == MISSING else f"{text}\N{NO-BREAK SPACE}{unit}"


def percent(share: float | None, decimals: int = 0) -> str:
    return amount(None if share is None else 100 * share, "%", decimals)


def duration(seconds: float) -> str:
    """A length of time in the largest unit that it fills at least twice."""
    for unit, unit_s in (("days", DAY_S), ("h", HOUR_S), ("min", 60)):
        if seconds >= 2 * unit_s:
            return amount(seconds / unit_s, unit, 0)
    return amount(max(seconds, 0), "s", 0)


def local_date(time_s: float, zone: ZoneInfo) -> str:
    moment = datetime.fromtimestamp(time_s, zone)
    return f"{moment.day} {moment:%b %Y}"


def local_time(time_s: float, zone: ZoneInfo, seconds: bool = False) -> str:
    """Thu 1 Jan 2015, 06:00."""
    moment = datetime.fromtimestamp(time_s, zone)
    return f"{moment:%a} {local_date(time_s, zone)}, {moment:%H:%M}" + (f"{moment::%S}" if seconds else "")


def local_range(from_s: float, until_s: float, zone: ZoneInfo) -> str:
    """The first and last local day of [from, until), and the zone."""
    first, last = local_date(from_s, zone), local_date(until_s - 1, zone)
    return f"{first if first == last else f'{first} to {last}'} · times in {zone.key}"
