"""Numbers and times as text, in English or German format."""

import math
from datetime import datetime
from typing import Literal
from zoneinfo import ZoneInfo

from gateway._core.time import DAY_S, HOUR_S

Language = Literal["en", "de"]
MISSING = "–"
_GERMAN_SEPARATORS = str.maketrans(",.", ".,")
_GERMAN_WEEKDAYS = ("Mo.", "Di.", "Mi.", "Do.", "Fr.", "Sa.", "So.")


def number(
    value: float | None, decimals: int | None = None, signed: bool = False, language: Language = "en"
) -> str:
    """12,600 or 54.3 or 1.25: at least three figures unless `decimals` says otherwise."""
    if value is None or not math.isfinite(value):
        return MISSING
    if decimals is None:
        decimals = 0 if abs(value) >= 99.95 or abs(value) < 0.005 else 1 if abs(value) >= 9.995 else 2
    value = round(value, decimals)
    sign = "−" if value < 0 else "+" if signed and value else ""
    text = f"{sign}{abs(value):,.{decimals}f}"
    return text.translate(_GERMAN_SEPARATORS) if language == "de" else text


def amount(
    value: float | None,
    unit: str,
    decimals: int | None = None,
    signed: bool = False,
    language: Language = "en",
) -> str:
    """A number that keeps its unit on the same line."""
    text = number(value, decimals, signed, language)
    return text if text == MISSING else f"{text}\N{NO-BREAK SPACE}{unit}"


def percent(share: float | None, decimals: int = 0, language: Language = "en") -> str:
    return amount(None if share is None else 100 * share, "%", decimals, language=language)


def duration(seconds: float, language: Language = "en") -> str:
    """A length of time in the largest unit that it fills at least twice."""
    for unit, unit_s in (("Tage" if language == "de" else "days", DAY_S), ("h", HOUR_S), ("min", 60)):
        if seconds >= 2 * unit_s:
            return amount(seconds / unit_s, unit, 0, language=language)
    return amount(max(seconds, 0), "s", 0)


def local_date(time_s: float, zone: ZoneInfo, language: Language = "en") -> str:
    moment = datetime.fromtimestamp(time_s, zone)
    return f"{moment:%d.%m.%Y}" if language == "de" else f"{moment.day} {moment:%b %Y}"


def local_time(time_s: float, zone: ZoneInfo, seconds: bool = False, language: Language = "en") -> str:
    """Thu 1 Jan 2015, 06:00, or in German Do. 01.01.2015, 06:00."""
    moment = datetime.fromtimestamp(time_s, zone)
    weekday = _GERMAN_WEEKDAYS[moment.weekday()] if language == "de" else f"{moment:%a}"
    clock = f"{moment:%H:%M:%S}" if seconds else f"{moment:%H:%M}"
    return f"{weekday} {local_date(time_s, zone, language)}, {clock}"


def local_range(from_s: float, until_s: float, zone: ZoneInfo, language: Language = "en") -> str:
    """The first and last local day of [from, until), and the zone."""
    first, last = local_date(from_s, zone, language), local_date(until_s - 1, zone, language)
    to, times_in = ("bis", "Zeiten in") if language == "de" else ("to", "times in")
    return f"{first if first == last else f'{first} {to} {last}'} · {times_in} {zone.key}"
