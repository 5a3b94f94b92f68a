"""The formats of a timestamp.

A cell's *shape* is its text in lower case with every digit turned into 9. A column has only a few shapes,
so each is matched once, and its digits are then cut out of all cells at the same places.
"""

import re
from dataclasses import dataclass, field
from functools import lru_cache

_NINES = bytes.maketrans(b"0123456789", b"9" * 10)
_PLAIN = str.maketrans("–—−\xa0\u202f\t", "---   ")
# A letter outside ASCII is a question mark in a shape.
_MONTHS = {"m?r": 3, "mrz": 3, "mae": 3, "mai": 5, "okt": 10, "dez": 12, "j?n": 1, "mrt": 3, "mei": 5} | {
    name: number
    for number, name in enumerate(
        ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"), 1
    )
}
_ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2,
    "eet": 2, "eest": 3, "jst": 9, "kst": 9, "edt": -4, "cdt": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8,
}  # fmt: skip
_WEEKDAY = r"(?:(?:mo|di|mi|do|fr|sa|so|tu|we|th|su)[a-z]{0,8}\.?,? +)?"
_NAME = r"(?P<name>[a-z?]{3,9})\.?"
_DATES = (
    r"(?P<year>9999)[-/.](?P<month>99?)[-/.](?P<day>99?)",
    r"(?P<first>99?)(?P<mark>[-/.]) ?(?P<second>99?)(?P=mark) ?(?P<year>9999|99)",
    r"(?P<first>99?)(?P<mark> )(?P<second>99?) (?P<year>9999)",
    r"(?P<year>9999) (?P<month>99) (?P<day>99)",
    rf"(?P<day>99?)(?:st|nd|rd|th)?\.?[- /]?{_NAME}[- /,]{{0,2}}(?P<year>9999|99)",
    rf"{_NAME}[ -](?P<day>99?)(?:st|nd|rd|th)?,?[ -](?P<year>9999)",
    r"(?P<year>9999)(?P<month>99)(?P<day>99)",
)
_FRACTION = r"(?:[.,](?P<fraction>9{1,3})9{0,6})?"
_CLOCK = rf"(?P<hour>99?)(?P<fold>[ab])?:(?P<minute>99)(?::(?P<sec>99){_FRACTION})?"
_LOOSE_CLOCK = rf"(?P<hour>99?)(?:[-.:h]?(?P<minute>99)(?:[-.:]?(?P<sec>99){_FRACTION})?)?"
_TAIL = (
    r"(?: ?(?P<half>[ap])\.?m\.?)?(?: ?uhr| ?h)?(?: ?(?P<late_fold>[ab]))?"
    rf"(?: ?\(?(?P<zone>{'|'.join(_ZONE_HOURS)})\)?)?"
    r"(?: ?(?P<sign>[+-])(?P<zone_hour>99?)(?::?(?P<zone_minute>99))?(?: [a-z]{3,4}| \([a-z ?]+\))?)?"
    r"(?:\[[a-z_/]+\])?"
)
_BETWEEN = r"(?:t|_|,? +(?:at |um |- )?|,)"
_PATTERNS = (
    *(f"{_WEEKDAY}{date}(?:{_BETWEEN}{_CLOCK}{_TAIL})?" for date in _DATES),
    *(f"{_WEEKDAY}{date}(?:t|_|,? +){_LOOSE_CLOCK}{_TAIL}" for date in _DATES),
    _DATES[-1] + r":?(?P<hour>99)(?P<minute>99)(?P<sec>99)?" + _TAIL,
    _DATES[-1] + r"(?P<hour>99):(?P<minute>99)",
    _CLOCK + _TAIL,
)
_DIGITS = (
    "year", "month", "day", "first", "second", "hour", "minute", "sec", "fraction",
    "zone_hour", "zone_minute",
)  # fmt: skip
# Epoch seconds to nanoseconds, and a spreadsheet's serial days.
_COUNT = re.compile(r"(9{5}|9{9,10}|9{13}|9{16}|9{19})([.,]9+)?|9[.,]9{6,}e\+?99?")
_NUMBER = re.compile(r"[-+−(='\"€ ]{0,3}[.,]?\d[\d.,'’ \xa0\u202f]*([eE][-+]?\d+)?[^\d:]{0,9}")


@dataclass(frozen=True)
class TimeFormat:
    """Where the digits of one timestamp stand in a shape, and what its letters say."""

    spans: dict[str, tuple[int, int]] = field(default_factory=dict)
    words: dict[str, str] = field(default_factory=dict)
    is_count: bool = False

    @property
    def has_date(self) -> bool:
        return self.is_count or "year" in self.spans

    @property
    def named_month(self) -> int | None:
        return _MONTHS.get(self.words.get("name", "")[:3])

    @property
    def named_offset_s(self) -> int | None:
        return 3600 * _ZONE_HOURS[self.words["zone"]] if "zone" in self.words else None


def plain_ascii(text: str) -> bytes:
    return (text if text.isascii() else text.translate(_PLAIN)).encode("ascii", "replace").lower()


def shapes(plain: bytes) -> bytes:
    return plain.translate(_NINES)


def time_formats(cell: str) -> tuple[TimeFormat, ...]:
    return formats_of_shape(shapes(plain_ascii(cell))) if len(cell) < 120 else ()


def is_number(cell: str) -> bool:
    """Whether a cell looks like a number, in any notation and with or without a unit."""
    return len(cell) < 60 and bool(_NUMBER.fullmatch(cell)) and not re.match(r"\d+\.\d\d?\.\d", cell)


@lru_cache(maxsize=4096)
def formats_of_shape(shape: bytes) -> tuple[TimeFormat, ...]:
    """One format for a timestamp, two for a "from - to" cell, and none for anything else."""
    text = shape.decode()
    start, end = len(text) - len(text.lstrip(" '\"=")), len(text.rstrip(" '\""))
    if not 4 <= end - start < 120 or "9" not in text:
        return ()
    if _COUNT.fullmatch(text, start, end):
        return (TimeFormat({"count": (start, end)}, is_count=True),)
    if re.fullmatch(r"9+[.,]9+", text[start:end]):
        return ()
    whole = _timestamp_format(text, start, end)
    # After an ISO date, -01:00 is an offset. Anywhere else it is the end of an interval.
    if whole and (whole.words.get("sign") != "-" or "month" in whole.spans or "zone" in whole.words):
        return (whole,)
    for joint in re.finditer(r" ?(?:-|/|to|bis) ?", text):
        first, last = _timestamp_format(text, start, joint.start()), _timestamp_format(text, joint.end(), end)
        if first and last and ("hour" in first.spans or last.has_date):
            return first, last
    return (whole,) if whole else ()


def _timestamp_format(text: str, start: int, end: int) -> TimeFormat | None:
    for pattern in _PATTERNS:
        if match := re.compile(pattern).fullmatch(text, start, end):
            found = {name: value for name, value in match.groupdict().items() if value}
            time_format = TimeFormat(
                {name: match.span(name) for name in found if name in _DIGITS},
                {name: value for name, value in found.items() if name not in _DIGITS},
            )
            if "name" not in found or time_format.named_month:
                return time_format
    return None
