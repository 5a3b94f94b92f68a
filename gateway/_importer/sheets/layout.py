"""Where the header, the times and the values are in a sheet."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice

from gateway._importer import limits
from gateway._importer.context import Context
from gateway._importer.sheets.delimited import SAMPLE_ROWS
from gateway._importer.sheets.headers import NOT_A_VALUE, TIME, UNIT, Heading, says, words
from gateway._importer.sheets.sheet import Row, Sheet
from gateway._importer.sheets.titles import column_unit, title_unit
from gateway._importer.timestamps.formats import is_number, time_formats
from gateway._importer.timestamps.time_columns import TimeColumns, may_count, time_roles
from gateway._importer.values.numbers import is_missing
from gateway._importer.values.units import find_unit, unit_named

_NAME_COLUMNS = (
    "field", "entity id", "variable", "parameter", "series", "sensor", "metric", "channel", "name",
)  # fmt: skip
_VALUE_COLUMNS = ("value", "state", "wert", "messwert")
_ID = r"\b(id|nr|no|number|\w*nummer|ean|mprn|nmi|prm|serial|code|sequence|zaehlpunkt\w*|meter|channel)\b"
_CLOCK_LABEL = r"zone|\bdst\b|offset"  # These tell the doubled hours apart, and no series.
_CHANNEL_KINDS = {"analog", "counter", "status", ""}  # SMA puts a row of these under the names.
_MOST_LABELS = 20
UNKNOWN_FORMAT = "the format is unknown (known are tables, JSON, MSCONS, NEM12, Green Button, ENTSO-E, OMIE)"
_DATE_PARTS = ("year|jahr|yyyy", "month|monat|mm|mo", "day|tag|dd|dy", "hour|stunde|hh|hr", "minute|min")


@dataclass(frozen=True)
class SheetLayout:
    """`start`, `end` and `issued` list the columns that spell one time together: a date, then a clock."""

    header: list[str]
    first_line: int
    titles: list[list[str]]
    titles_above: int  # How many of the titles stand above the header.
    sample: list[list[str]]
    start: list[int]
    end: list[int]
    issued: list[int]
    values: list[Heading]
    labels: list[int]  # Columns of text or IDs, which may tell series apart.
    name_column: int | None  # In a long table, the column that says what each row holds.
    unit_column: int | None
    has_header: bool

    @property
    def time_header(self) -> str:
        return " ".join(self.header[column] for column in self.start)


def find_layout(sheet: Sheet, context: Context) -> SheetLayout:
    rows = _first_rows(sheet)
    parts = _date_part_columns(rows)
    timed = [() if is_comment(cells[0]) else _time_columns(cells, parts) for _, cells in rows]
    if not any(timed):
        raise context.error(_no_data(rows))
    times = Counter(filter(None, timed)).most_common(1)[0][0]
    is_data = [times[0] in columns for columns in timed]
    header_at, first = _find_start(rows, is_data, times[0])
    sample = [cells for (_, cells), data in zip(rows[first:], is_data[first:], strict=True) if data]
    if header_at is None:
        header = [f"column {i + 1}" for i in range(Counter(map(len, sample)).most_common(1)[0][0])]
    else:
        header = [" ".join(cell.lstrip("#").split()) for cell in rows[header_at][1]]
    if times[-1] >= len(header):
        raise context.error(
            "the header has fewer cells than the rows. Give each column a header.", rows[first][0]
        )
    sample = [(cells + [""] * len(header))[: len(header)] for cells in sample]
    roles = TimeColumns(list(parts), [], [], set(parts)) if parts else time_roles(header, sample, times)
    if not roles.start:
        raise context.error("the rows have times of day but no date. Add a date column.", rows[first][0])
    titles = [cells for i, (_, cells) in enumerate(rows[:first]) if i != header_at]
    between = [] if header_at is None else titles[header_at:]
    unit_column, of_titles = _unit_column(header, sample), title_unit(titles)
    name_column, value_columns = _value_columns(header, sample, roles.used | {unit_column})
    if not value_columns:
        raise context.error("no column beside the time holds numbers. Export the values too.", rows[first][0])
    own_cells = sample if name_column is None else []
    values = [
        Heading(c, header[c], header[c], column_unit(c, between, titles, own_cells), of_titles)._replace(
            is_id=_is_id(header[c], [cells[c] for cells in sample])
        )
        for c in value_columns
    ]
    taken = {*roles.used, unit_column, *(value.column for value in values if not value.is_id)}
    labels = [c for c, text in enumerate(header) if c not in taken and _may_label(text)][:_MOST_LABELS]
    return SheetLayout(
        header=header,
        has_header=header_at is not None,
        first_line=rows[first][0],
        titles=titles,
        titles_above=header_at or 0,
        sample=sample,
        start=roles.start,
        end=roles.end,
        issued=roles.issued,
        values=values,
        labels=labels if name_column is None else sorted({name_column, *labels}),
        name_column=name_column,
        unit_column=unit_column,
    )


def _first_rows(sheet: Sheet) -> list[Row]:
    rows, cells = [], 0
    for row in islice(sheet.rows(), SAMPLE_ROWS):
        rows.append(row)
        if (cells := cells + len(row[1])) > 100_000:
            break
    return rows


def _find_start(rows: list[Row], is_data: list[bool], time_column: int) -> tuple[int | None, int]:
    """The places of the header and of the first data row."""
    # A title may hold a date too, but three such rows seldom follow each other.
    anchor = next((i for i in range(len(rows)) if all(is_data[i : i + 3])), is_data.index(True))
    header_at = _find_header(rows[:anchor], is_data, time_column, rows[anchor][1])
    if header_at is None:
        return None, is_data.index(True)
    header_at = _first_block(rows, is_data, header_at, time_column)
    header_at = [cells for _, cells in rows].index(rows[header_at][1])  # A header may be repeated.
    first = is_data.index(True, header_at + 1)
    # Rows right under the header whose time cannot be read must be reported, not taken for titles.
    while first > header_at + 1 and _is_garbled(rows[first - 1][1], time_column):
        first -= 1
    return header_at, first


def _first_block(rows: list[Row], is_data: list[bool], header_at: int, time_column: int) -> int:
    """Blocks of only two rows may come before, under headers of the same shape."""
    for at, (_, cells) in enumerate(rows[:header_at]):
        is_alike = len(cells) == len(rows[header_at][1]) > time_column and says(cells[time_column], TIME)
        if is_alike and is_data[at : at + 3] == [False, True, True]:
            return at
    return header_at


def _value_columns(
    header: list[str], sample: list[list[str]], taken: set[int | None]
) -> tuple[int | None, list[int]]:
    """The name column, if the table is a long one, and the columns that may hold values."""
    names = [words(text) for text in header]
    name_columns, value_columns = (
        [names.index(n) for n in known if n in names] for known in (_NAME_COLUMNS, _VALUE_COLUMNS)
    )
    if name_columns and value_columns:
        return name_columns[0], value_columns[:1]
    others = (column for column in range(len(header)) if column not in taken)
    return None, [c for c in others if _may_hold_numbers(header[c], [cells[c] for cells in sample])]


def _unit_column(header: list[str], sample: list[list[str]]) -> int | None:
    for column, text in enumerate(header):
        cells = {row[column] for row in sample[:100]} if says(text, UNIT) else set()
        is_plain = re.fullmatch(UNIT, words(text)) and not any(cell[:1].isdecimal() for cell in cells)
        if is_plain or any(map(unit_named, cells)):
            return column
    return None


def _is_id(header: str, cells: list[str]) -> bool:
    """Whole numbers that repeat, under a header that calls them an ID or with as many digits as one."""
    distinct = {cell.strip('="') for cell in cells} - {""}
    if find_unit(header) or not distinct or 2 * len(distinct) > len(cells):
        return False
    # A spreadsheet saves a long ID as 5.4E+17.
    pattern = r"\d+|\d([.,]\d+)?E\+\d+" if says(header, _ID) else r"\d{10,}"
    return all(re.fullmatch(pattern, cell) for cell in distinct)


def _may_label(header: str) -> bool:
    return words(header) == "id" or not (says(header, NOT_A_VALUE) or says(header, _CLOCK_LABEL))


def is_comment(first_cell: str) -> bool:
    return first_cell.startswith(("#", "//")) and not is_missing(first_cell)  # #N/A is a cell.


def _no_data(rows: list[Row]) -> str:
    if not rows or (len(rows) == 1 and any(says(cell, TIME) and len(cell) < 60 for cell in rows[0][1])):
        return "there are no rows of data. Export the file again, with a time and a value in each row."
    line, cells = rows[min(len(rows) - 1, 1 if len(rows) < 20 else 19)]
    return (
        f"none of the first {min(len(rows), limits.MAX_LEAD_ROWS)} rows has a time beside a value; "
        f"line {line} starts with {cells[0][:60]!r}. "
        f"So {UNKNOWN_FORMAT}. "
        "In a table, write times like 2024-01-31 13:00 or 31.01.2024 13:00, between 1971 and 2199."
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
    found = [column for column, cell in enumerate(cells[:100]) if len(cell) > 3 and time_formats(cell)]
    spelt = [column for column in found if not is_number(cells[column])]
    if any(time_formats(cells[column])[0].has_date for column in spelt):
        return tuple(spelt)
    # A bare number is a time only where nothing else is.
    return tuple(
        sorted(spelt + [column for column in found if column not in spelt and may_count(cells[column])][:1])
    )


def _find_header(above: list[Row], is_data: list[bool], time_column: int, data: list[str]) -> int | None:
    """The last row above the data that names the time column, or else the fullest row of words."""
    filled = sum(map(bool, data))

    def rank(at: int) -> tuple[bool, bool, bool, int, int]:
        cells = above[at][1]
        texts = sum(bool(cell) and not is_number(cell) and not time_formats(cell) for cell in cells)
        time_cell = cells[time_column] if time_column < len(cells) else ""
        names_time = says(time_cell, TIME) and not re.fullmatch(
            r"(?i)[\[(].*|utc|ts|.*(yy|jj|rfc|iso).*", time_cell
        )
        annotates = cells[0].startswith(("#group", "#datatype", "#default"))
        annotates |= set(map(words, cells)) <= _CHANNEL_KINDS
        wordy = texts >= min(2, filled - 1) and len(cells) > 1 and not annotates and not is_data[at]
        units = sum(unit_named(cell) is not None for cell in cells)
        return wordy, names_time and texts > 1, texts > units + 1 or not units, min(texts, filled), at

    best = max(range(len(above)), key=rank, default=None)
    return best if best is not None and rank(best)[0] else None


def _is_garbled(cells: list[str], time_column: int) -> bool:
    if len(cells) <= time_column or is_comment(cells[0]):
        return False
    return cells[time_column][:1].isdecimal() or any(map(is_number, cells))


def _may_hold_numbers(header: str, cells: list[str]) -> bool:
    filled = [cell for cell in cells[:200] if not is_missing(cell)]
    if not filled:
        return bool(header)
    return 2 * sum(map(is_number, filled)) >= len(filled) or find_unit(header) is not None
