"""Where the header, the times and the values are in a sheet."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice

from gateway._tables import limits
from gateway._tables.context import Context
from gateway._tables.headers import END, ISSUED, START, TIME, Heading, says, words
from gateway._tables.numbers import is_missing
from gateway._tables.rows import SAMPLE_ROWS, Row, Sheet
from gateway._tables.spelling import is_number, spelling_of
from gateway._tables.units import find_unit, unit_named

_NAME_COLUMNS = ("field", "entity id", "variable", "parameter", "series", "sensor", "metric", "channel", "kanal", "name")  # fmt: skip
_VALUE_COLUMNS = ("value", "state", "wert", "messwert")
_DATE_PARTS = ("year|jahr|yyyy", "month|monat|mm|mo", "day|tag|dd|dy", "hour|stunde|hh|hr", "minute|min")


@dataclass(frozen=True)
class Layout:
    """`start`, `end` and `issued` list the columns that spell one time together: a date, then a clock."""

    header: list[str]
    first_line: int
    titles: list[list[str]]
    sample: list[list[str]]
    start: list[int]
    end: list[int]
    issued: list[int]
    values: list[Heading]
    name_column: int | None  # In a long table, the column that says what each row holds.
    unit_column: int | None
    has_header: bool

    @property
    def time_header(self) -> str:
        return " ".join(self.header[column] for column in self.start)


def find_layout(sheet: Sheet, context: Context) -> Layout:
    rows = list(islice(sheet.rows(), SAMPLE_ROWS))
    rows = rows[: max(20, 200_000 // max((len(cells) for _, cells in rows), default=1))]
    parts = _date_part_columns(rows)
    timed = [() if is_comment(cells[0]) else _time_columns(cells, parts) for _, cells in rows]
    usual = Counter(columns for columns in timed if columns).most_common(1)
    if not usual:
        raise context.error(_no_data(rows))
    times = usual[0][0]
    is_data = [times[0] in columns for columns in timed]
    # A title may hold a date too, but two such rows seldom follow each other below the header.
    anchor = max(
        next((i for i, data in enumerate(is_data) if data and all(is_data[i : i + 3])), is_data.index(True)),
        is_data.index(True),
    )
    header_at = _find_header(rows[:anchor], is_data, times[0], rows[anchor][1])
    first = is_data.index(True, 0 if header_at is None else header_at + 1)
    # Rows right under the header whose time cannot be read must be reported, not taken for titles.
    while header_at is not None and first > header_at + 1 and _is_garbled(rows[first - 1][1], times[0]):
        first -= 1
    sample = [cells for (_, cells), data in zip(rows[first:], is_data[first:], strict=True) if data]
    if header_at is None:
        header = [f"column {i + 1}" for i in range(Counter(map(len, sample)).most_common(1)[0][0])]
    else:
        header = [" ".join(cell.lstrip("#").split()) for cell in rows[header_at][1]]
    sample = [(cells + [""] * len(header))[: len(header)] for cells in sample]
    titles = [cells for i, (_, cells) in enumerate(rows[:first]) if i != header_at]
    between = [] if header_at is None else [cells for _, cells in rows[header_at + 1 : first]]
    times = tuple(column for column in times if column < len(header))
    if not times:
        raise context.error(
            "the header has fewer cells than the rows. Give each column a header.", rows[first][0]
        )
    if times != parts:
        times = _by_header(times, header, sample)
    start, end, issued = (list(parts), [], []) if times == parts else _time_roles(header, sample, times)
    if not start:
        raise context.error("the rows have times of day but no date. Add a date column.", rows[first][0])
    used = {*start, *end, *issued} | {c for c in times if not _is_count(sample, c)}
    values = [
        Heading(column, text, _unit_text(column, between, titles, sample))
        for column, text in enumerate(header)
        if column not in used and _may_hold_numbers(text, [cells[column] for cells in sample])
    ]
    names = [words(text) for text in header]
    is_long = any(name in names for name in _VALUE_COLUMNS)
    name_column = next((names.index(name) for name in _NAME_COLUMNS if is_long and name in names), None)
    if name_column is not None:
        value_column = next(names.index(name) for name in _VALUE_COLUMNS if name in names)
        values = [Heading(value_column, header[value_column], _unit_text(value_column, between, titles, []))]
    unit_column = next((i for i, name in enumerate(names) if name in ("unit", "einheit", "uom")), None)
    if not values:
        raise context.error("no column beside the time holds numbers. Export the values too.", rows[first][0])
    return Layout(
        header, rows[first][0], titles, sample, start, end, issued, values, name_column, unit_column, header_at is not None
    )  # fmt: skip


def is_comment(first_cell: str) -> bool:
    return first_cell.startswith(("#", "//"))


def _is_count(sample: list[list[str]], column: int) -> bool:
    return any(cells[column].replace(".", "").replace(",", "").isdecimal() for cells in sample[:5])


def _no_data(rows: list[Row]) -> str:
    if len(rows) < 2:
        return "there are no rows of data. Export the file again, with a time and a value in each row."
    line, cells = rows[min(len(rows) - 1, 1 if len(rows) < 20 else 19)]
    return (
        f"none of the first {min(len(rows), limits.MAX_LEAD_ROWS)} rows has a time beside a value; line {line} starts with "
        f"{cells[0][:60]!r}. Write times like 2024-01-31 13:00 or 31.01.2024 13:00, between 1971 and 2199."
    )


def _date_part_columns(rows: list[Row]) -> tuple[int, ...]:
    """The columns year, month, day, hour and perhaps minute, where a header has them."""
    for _, cells in rows[:50]:
        names = [words(cell) for cell in cells[:20]]
        found = [
            next((i for i, name in enumerate(names) if name in part.split("|")), -1) for part in _DATE_PARTS
        ]
        if min(found[:4]) >= 0:
            return tuple(column for column in found if column >= 0)
    return ()


def _time_columns(cells: list[str], parts: tuple[int, ...]) -> tuple[int, ...]:
    if len(cells) < 2:
        return ()
    if parts:
        return parts if all(column < len(cells) and cells[column].isdecimal() for column in parts) else ()
    found = [column for column, cell in enumerate(cells[:100]) if len(cell) > 3 and spelling_of(cell)]
    spelt = [column for column in found if not is_number(cells[column])]
    if any(spelling_of(cells[column])[0].has_date for column in spelt):
        return tuple(spelt)
    # A bare number is a time only where nothing else is.
    return tuple(
        sorted(spelt + [column for column in found if column not in spelt and _may_count(cells[column])][:1])
    )


def _by_header(times: tuple[int, ...], header: list[str], sample: list[list[str]]) -> tuple[int, ...]:
    """Among bare numbers only the headers can tell times from values, such as an epoch's start and end."""
    spelt = [column for column in times if not _is_count(sample, column)]
    named = [
        column
        for column, text in enumerate(header)
        if (says(text, TIME) or says(text, ISSUED))
        and not find_unit(re.sub(r"(?i)ms\b", "", text))
        and _is_count(sample, column)
        and spelling_of(sample[0][column])
        and _may_count(sample[0][column])
    ]
    return tuple(sorted(spelt + named)) if named and len(spelt) < len(times) else times


def _may_count(cell: str) -> bool:
    whole = re.split(r"[.,]", cell)[0]
    return (len(whole) != 5 or "3" <= whole < "7") and (len(whole) != 8 or whole[:2] in ("19", "20"))


def _find_header(above: list[Row], is_data: list[bool], time_column: int, data: list[str]) -> int | None:
    """The last row above the data that names the time column, or else the fullest row of words."""
    filled = sum(map(bool, data))

    def rank(at: int) -> tuple[bool, bool, bool, int, int]:
        cells = above[at][1]
        texts = sum(bool(cell) and not is_number(cell) and not spelling_of(cell) for cell in cells)
        time_cell = cells[time_column] if time_column < len(cells) else ""
        names_time = says(time_cell, TIME) and not re.fullmatch(
            r"(?i)[\[(].*|utc|ts|.*(yy|jj|rfc|iso).*", time_cell
        )
        annotates = cells[0].startswith(("#group", "#datatype", "#default"))
        wordy = texts >= min(2, filled - 1) and len(cells) > 1 and not annotates and not is_data[at]
        units = sum(unit_named(cell) is not None for cell in cells)
        return wordy, names_time and texts > 1, texts > units + 1 or not units, min(texts, filled), at

    best = max(range(len(above)), key=rank, default=None)
    return best if best is not None and rank(best)[0] else None


def _is_garbled(cells: list[str], time_column: int) -> bool:
    return len(cells) > time_column and cells[time_column][:1].isdecimal() and not is_comment(cells[0])


def _time_roles(
    header: list[str], sample: list[list[str]], times: tuple[int, ...]
) -> tuple[list[int], list[int], list[int]]:
    spelt = {c: [s[0] for cells in sample[:100] if (s := spelling_of(cells[c]))] for c in times}
    dated = [c for c in times if any(spelling.has_date for spelling in spelt[c])]
    clocks = [c for c in times if c not in dated]
    issued = [c for c in dated if says(header[c], ISSUED)][: len(dated) - 1]
    issued += [c for c, text in enumerate(header) if words(text) == "issued" and c not in times]
    if "_time" in header and header.index("_time") in dated:  # InfluxDB's _start and _stop bound the query.
        return [header.index("_time")], [], issued[:1]

    def is_end(column: int) -> bool:
        return says(header[column], END) and not says(header[column], START)

    def has_clock(column: int) -> bool:
        cells = (re.sub(r"[ T]0?0:00(:00)?$", "", row[column]) for row in sample)
        return any(":" in cell or re.search(r"\d[T _]\d|\d{9}|^\d{5}[.,]", cell) for cell in cells)

    def merit(column: int) -> tuple[bool, bool, bool]:
        has_zone = any({"zone", "sign"} & spelling.words.keys() for spelling in spelt[column])
        return not is_end(column), has_clock(column), has_zone or says(header[column], r"\b(utc|gmt)\b")

    dated = [column for column in dated if column not in issued]
    if not dated:
        return [], [], []
    first = max(dated, key=merit)
    start_clock, end_clock = ([c for c in clocks if is_end(c) == ends][:1] for ends in (False, True))
    ends = [c for c in dated if is_end(c) and c != first and merit(c)[2] == merit(first)[2]]
    if has_clock(first) or not clocks:
        return [first], ends[:1] or end_clock, issued[:1]
    if not start_clock:
        return [first, *end_clock], [], issued[:1]
    return [first, *start_clock], end_clock, issued[:1]


def _may_hold_numbers(header: str, cells: list[str]) -> bool:
    filled = [cell for cell in cells[:200] if not is_missing(cell)]
    if not filled:
        return bool(header)
    return 2 * sum(map(is_number, filled)) >= len(filled) or find_unit(header) is not None


def _unit_text(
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
        if stated := re.search(
            r"(?i)\b(?:units?|einheit|(?:values|werte|angaben) in)\b[:= ]*(.*)", " ".join(cells)
        ):
            own = cells[column] if column < len(cells) else ""
            if text := next((text for text in (own, stated[1]) if unit_named(text)), ""):
                return text
    return ""
