"""The day-ahead prices of OMIE, the Iberian market, which numbers the hours or quarter-hours of each day."""

import re
from datetime import date, datetime, timedelta
from itertools import islice
from zoneinfo import ZoneInfo

from gateway._core.text import shown
from gateway._core.time import DAY_S, HOUR_S, QUARTER_S
from gateway._importer import limits
from gateway._importer.context import Context
from gateway._importer.formats.entries import expect_kind, read_entries
from gateway._importer.series import TimedRows
from gateway._importer.sheets.headers import says
from gateway._importer.sheets.sheet import Row, Sheet
from gateway._importer.timestamps.parsing import NONE, parse_timestamps

Days = dict[date, list[list[str]]]  # For each day and period, the price of each zone.
_PRICE = r"^(precio|preco) marginal|^marginal price"
_PLAIN_FILE = "MARGINALPDBC"
_MARKET_ZONE = "Europe/Madrid"  # Portugal's periods are counted in it too.
_MOST_ROWS = 2_000_000  # Over 50 years of quarter-hours.


def opens_omie(cells: list[str]) -> bool:
    return bool(re.match(rf"OM(IE|EL) - (Mercado|Electricity)|{_PLAIN_FILE}", cells[0]))


def read_omie(sheet: Sheet, context: Context) -> list[TimedRows]:
    expect_kind("prices", "file of OMIE", context)
    rows = list(islice(sheet.rows(), _MOST_ROWS + 1))
    if len(rows) > _MOST_ROWS:
        raise limits.too_large(context.source, "the file's length", _MOST_ROWS, "rows")
    if says(" ".join(rows[0][1]), "intradia|intraday"):
        raise context.error("these are OMIE's intraday prices. Fetch those of the day-ahead market.")
    is_listed = any(says(cell, _PRICE) for _, cells in rows[:3] for cell in cells[1:])
    read = _plain if rows[0][1][0].startswith(_PLAIN_FILE) else _listed if is_listed else _day_reports
    zones, days = read(rows, context)
    entries = [entry for day, periods in days.items() for entry in _entries(day, periods, context)]
    return read_entries("OMIE", ["start", "end", *zones], entries, context)


def _plain(rows: list[Row], context: Context) -> tuple[list[str], Days]:
    """Rows of year, month, day, period, Portugal's price and Spain's."""
    days: Days = {}
    for line, cells in rows:
        if cells[0] not in ("*", _PLAIN_FILE):
            cells = cells + [""] * 6
            _add_period(
                days, _day("-".join(cells[:3]), line, context), cells[3], cells[5:3:-1], line, context
            )
    return ["Spain (EUR/MWh)", "Portugal (EUR/MWh)"], days


def _listed(rows: list[Row], context: Context) -> tuple[list[str], Days]:
    """Rows of date and period, with a column for each series."""
    at = next(at for at, (_, cells) in enumerate(rows) if any(says(cell, _PRICE) for cell in cells[1:]))
    header = rows[at][1]
    columns = [column for column, name in enumerate(header) if says(name, _PRICE)]
    days: Days = {}
    for line, cells in rows[at + 1 :]:
        cells = cells + [""] * len(header)
        _add_period(days, _day(cells[0], line, context), cells[1], [cells[c] for c in columns], line, context)
    context.describe("traded volumes are left out")
    return [header[column] for column in columns], days


def _day_reports(rows: list[Row], context: Context) -> tuple[list[str], Days]:
    """A title with the day in its fourth cell, then a row for each series with a column for each period."""
    reports: dict[date, dict[str, list[str]]] = {}
    prices: dict[str, list[str]] = {}
    for line, cells in rows:
        if cells[0] == rows[0][1][0]:
            prices = reports.setdefault(_day("".join(cells[3:4]), line, context), {})
        elif says(cells[0], _PRICE):
            prices[cells[0]] = cells[1 : max(at for at, cell in enumerate(cells) if cell) + 1]
    zones = list(prices)
    if not zones or any(list(own) != zones or len({*map(len, own.values())}) > 1 for own in reports.values()):
        raise context.error("the rows of marginal prices are missing or cut short. Fetch the file again.")
    context.describe("traded volumes are left out")
    return zones, {
        day: [list(row) for row in zip(*own.values(), strict=True)] for day, own in reports.items()
    }


def _day(text: str, line: int, context: Context) -> date:
    day = int(parse_timestamps([" ".join(text.split())])[0]["day_first"][0])
    if day == NONE:
        raise context.error(f"{shown(text)} is not a day. Fetch the file again.", line)
    return date(1970, 1, 1) + timedelta(day)


def _add_period(days: Days, day: date, period: str, prices: list[str], line: int, context: Context) -> None:
    periods = days.setdefault(day, [])
    hour, quarter = divmod(len(periods), 4)
    if period not in (str(len(periods) + 1), f"H{hour + 1}Q{quarter + 1}"):
        raise context.error(f"period {shown(period)} is out of turn. Fetch the file again.", line)
    periods.append(prices)


def _entries(day: date, periods: list[list[str]], context: Context) -> list[list[str]]:
    """The periods run evenly from midnight to midnight, so a day on which clocks change has more or fewer."""
    midnight = datetime(day.year, day.month, day.day, tzinfo=ZoneInfo(_MARKET_ZONE))
    start_s, end_s = (int(moment.timestamp()) for moment in (midnight, midnight + timedelta(seconds=DAY_S)))
    step_s = next((s for s in (HOUR_S, QUARTER_S) if s * len(periods) == end_s - start_s), None)
    if step_s is None:
        raise context.error(f"{len(periods)} prices do not fill the day {day}. Fetch the file again.")
    return [
        [str(time_s), str(time_s + step_s), *map(_with_point, prices)]
        for time_s, prices in zip(range(start_s, end_s, step_s), periods, strict=True)
    ]


def _with_point(price: str) -> str:
    """The last mark is the decimal one, since OMIE always writes decimals."""
    return re.sub(r"[.,](?=.*[.,])", "", price[:60]).replace(",", ".")
