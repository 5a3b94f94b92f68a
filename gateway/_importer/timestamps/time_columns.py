"""What each of a table's time columns says: the start, the end, or when a forecast was issued."""

import re
from typing import NamedTuple

from gateway._importer.sheets.headers import END, ISSUED, START, TIME, says, words
from gateway._importer.timestamps.formats import time_formats
from gateway._importer.values.units import find_unit

# An hour by its number: 7, or 06 - 07.
HOUR_NUMBER = r"(?m)^ *(\d\d?)(?: ?- ?(\d\d?))? *$"


class TimeColumns(NamedTuple):
    """Each list holds the columns that spell one time together: a date, then a clock."""

    start: list[int]
    end: list[int]
    issued: list[int]
    used: set[int]  # Columns that hold no values.


def may_count(cell: str) -> bool:
    """Whether a bare number is near enough to today to be a serial day or a date like 20240131."""
    whole = re.split(r"[.,]", cell)[0]
    return (len(whole) != 5 or "3" <= whole < "7") and (len(whole) != 8 or whole[:2] in ("19", "20"))


def time_roles(header: list[str], sample: list[list[str]], times: tuple[int, ...]) -> TimeColumns:
    """`times` are the columns whose cells look like times."""
    cells = {column: [row[column] for row in sample] for column in _by_header(times, header, sample)}
    dated = [c for c in cells if any(s[0].has_date for s in map(time_formats, cells[c][:100]) if s)]
    clocks = [column for column in cells if column not in dated] or _hour_columns(header, sample)
    issued = [column for column in dated if says(header[column], ISSUED)][: len(dated) - 1]
    issued += [
        column for column, text in enumerate(header) if words(text) == "issued" and column not in cells
    ]
    dated = [column for column in dated if column not in issued]
    if "_time" in header and header.index("_time") in dated:  # InfluxDB's _start and _stop bound the query.
        dated = [header.index("_time")]
    start, end = _start_and_end(header, cells, dated, clocks) if dated else ([], [])
    return TimeColumns(start, end, issued[:1], {*cells, *clocks, *issued})


def _start_and_end(
    header: list[str], cells: dict[int, list[str]], dated: list[int], clocks: list[int]
) -> tuple[list[int], list[int]]:
    ends = {c for c in dated + clocks if says(header[c], END) and not says(header[c], START)}
    timed = {column for column in dated if any(map(_has_clock, cells[column]))}
    zoned = {c for c in dated if says(header[c], r"\b(utc|gmt)\b") or any(map(_has_zone, cells[c][:5]))}
    first = max(dated, key=lambda column: (column not in ends, column in timed, column in zoned))
    start_clock = [column for column in clocks if column not in ends][:1]
    end_clock = [column for column in clocks if column in ends][:1]
    if first in timed or not clocks:
        end = [c for c in dated if c in ends and c != first and (c in zoned) == (first in zoned)][:1]
        return [first], end or end_clock
    if not start_clock:
        return [first, *end_clock], []
    end_date = [column for column in dated if column in ends and column != first and column not in timed]
    return [first, *start_clock], end_date[:1] + end_clock if end_clock else []


def _has_clock(cell: str) -> bool:
    past_midnight = re.sub(r"[ T]0?0:00(:00)?$", "", cell)
    return bool(re.search(r":|\d[T _]\d\d?(\.\d\d|\d\d)?$|\d{9}|^\d{5}[.,]", past_midnight))


def _has_zone(cell: str) -> bool:
    return any({"zone", "sign"} & time_format.words.keys() for time_format in time_formats(cell))


def _hour_columns(header: list[str], sample: list[list[str]]) -> list[int]:
    return [
        column
        for column, text in enumerate(header)
        if says(text, r"^(hours?|stunde)( ending| von| bis)?$") and re.match(HOUR_NUMBER, sample[0][column])
    ]


def _by_header(times: tuple[int, ...], header: list[str], sample: list[list[str]]) -> list[int]:
    """Among bare numbers only the headers can tell times from values, such as an epoch's start and end."""
    first = sample[0]
    bare = [c for c, cell in enumerate(first) if re.fullmatch(r"\d+([.,]\d+)?", cell) and time_formats(cell)]
    spelt = [column for column in times if column not in bare]
    named = [
        column
        for column in bare
        if (says(header[column], TIME) or says(header[column], ISSUED))
        and may_count(first[column])
        and not find_unit(re.sub(r"(?i)ms\b", "", header[column]))
    ]
    return sorted(spelt + named) if named and len(spelt) < len(times) else list(times)
