"""MSCONS, the EDIFACT message in which German, Austrian and Swiss grid operators send load profiles."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from pydifact.control.characters import Characters
from pydifact.exceptions import EDISyntaxError
from pydifact.parser import Parser
from pydifact.tokenizer import Tokenizer

from gateway._core.errors import InputError
from gateway._core.text import shown
from gateway._importer.context import Context
from gateway._importer.formats.entries import expect_kind, read_entries
from gateway._importer.series import TimedRows
from gateway._importer.values.meaning import obis_of

Segment = list[list[str]]  # Its elements, each with its components. The first holds the tag.
_HEADER = ["start", "end", "meter", "register", "value", "unit"]
_START, _END, _READ_AT, _PERIOD = "163", "164", ("7", "9"), "672"  # Qualifiers of DTM.
_UNUSABLE = "20"  # A qualifier of QTY.
_UNITS = {"KWH": "kWh", "KWT": "kW", "MWH": "MWh", "MAW": "MW", "K3": "kvarh", "KVR": "kvar", "MTQ": "m3"}


@dataclass
class _Profile:
    """What the segments so far have said. Older messages give one start and a period for all values."""

    location: str = ""
    register: str = ""
    start: str = ""
    period: timedelta | None = None
    count: int = 0
    rows: list[list[str]] = field(default_factory=list)

    def add_quantity(self, qualifier: str, value: str = "", unit: str = "", *_: str) -> None:
        code = obis_of(self.register)
        # Without a unit the code gives it: kinds 4 to 7 are power.
        unit = _UNITS.get(unit.upper(), unit) or ("" if not code else "kW" if code.kind < 8 else "kWh")
        times = ["", ""]
        if self.period and self.start:
            first = datetime.fromisoformat(self.start)
            times = [(first + self.period * (self.count + edge)).isoformat() for edge in (0, 1)]
        value = "" if qualifier == _UNUSABLE else value.replace(",", ".")
        self.rows.append([*times, self.location, self.register, value, unit])
        self.count += 1

    def add_time(self, qualifier: str, text: str = "", *_: str) -> None:
        if not self.count:
            self.start = _time(text) if qualifier == _START else self.start
            self.period = timedelta(minutes=int(text)) if qualifier == _PERIOD else self.period
        elif qualifier in (_START, _END):
            self.rows[-1][qualifier == _END] = _time(text)
        elif qualifier in _READ_AT and not self.rows[-1][0]:
            self.rows[-1][0] = _time(text)


def read_mscons(text: str, context: Context) -> list[TimedRows]:
    profile, open_messages = _Profile(), 0
    try:
        for (tag, *_), *elements in _segments(text):
            if tag == "UNH":
                _check_message(elements[1][0], context)
            open_messages += (tag == "UNH") - (tag == "UNT")
            if tag in ("UNH", "LOC"):
                profile = _Profile(elements[1][0], rows=profile.rows)
            elif tag in ("LIN", "PIA"):
                profile.register, profile.count = ":".join(elements[1][:1]) if tag == "PIA" else "", 0
            elif tag == "QTY":
                profile.add_quantity(*elements[0])
            elif tag == "DTM":
                profile.add_time(*elements[0])
    except InputError:
        raise
    except (EDISyntaxError, ValueError, IndexError, OverflowError) as error:
        raise context.error(
            f"the EDIFACT file is damaged or cut short after {len(profile.rows)} values "
            f"({shown(str(error), 100)}). Ask for it again."
        ) from None
    if open_messages:
        raise context.error("the MSCONS message is cut short: it has no UNT segment. Ask for it again.")
    return read_entries("MSCONS", _HEADER, profile.rows, context)


def _check_message(kind: str, context: Context) -> None:
    if kind != "MSCONS":
        raise context.error(f"this is an EDIFACT message of type {shown(kind)}. Ask for the MSCONS message.")
    expect_kind("power", "MSCONS message", context)


def _segments(text: str) -> Iterator[Segment]:
    """Line ends mean nothing, and mail wraps EDIFACT anywhere. Files may be joined, each with its UNA."""
    text = re.sub(r"[\r\n]", "", text).strip("\ufeff \t\x1a")
    marks = Characters.from_str(text[:9] if text.startswith("UNA") else "UNA:+.? '")
    body = text.replace(text[:9], "") if text.startswith("UNA") else text
    # Raw segments: the parser's own objects check each against a directory, which is many times slower.
    for raw in Parser().convert_tokens_to_raw_segments(Tokenizer().get_tokens(body, marks)):
        yield [[element.strip()] if isinstance(element, str) else list(element or [""]) for element in raw]


def _time(text: str) -> str:
    """CCYYMMDD, perhaps with HHMM, seconds and an offset in hours, as ISO 8601."""
    found = re.fullmatch(r"(\d{4})(\d\d)(\d\d)(?:(\d\d)(\d\d)(\d\d)?)?([+-]\d\d)?", text)
    if not found:
        raise ValueError(f"{text} is not a time")
    year, month, day, hour, minute, second, offset = found.groups("00")
    return f"{year}-{month}-{day}T{hour}:{minute}:{second}" + (f"{offset}:00" if found[7] else "")
