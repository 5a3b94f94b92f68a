"""NEM12, Australia's meter data: a 200 record for each channel, then a 300 record for each day."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from gateway._core.text import shown
from gateway._importer.context import Context
from gateway._importer.formats.entries import expect_kind
from gateway._importer.formats.tabular import read_sheets
from gateway._importer.series import TimedRows
from gateway._importer.sheets.sheet import Row, Sheet, rows_in_chunks
from gateway._importer.values.units import unit_named

_HEADER = ["date", "from", "to", "NMI", "register", "value", "unit"]
_DIRECTIONS = {"E": "import", "B": "export", "Q": "reactive", "K": "reactive"}  # By a channel's first letter.
_MARKET_TIME = "+10:00"  # All year, in every state of the market.
_NULL = "N"  # The quality of values that are only placeholders.
_DAY_MINUTES = 1440
_MINUTES = ("1", "5", "10", "15", "30", "60")


def opens_nem(cells: list[str]) -> bool:
    """Some portals leave out the 100 record."""
    if cells[0] == "100":
        return "".join(cells[1:2]).upper() in ("NEM12", "NEM13")
    return cells[0] == "200" and len(cells) > 8 and cells[8] in _MINUTES and bool(unit_named(cells[7]))


def read_nem12(sheet: Sheet, context: Context) -> list[TimedRows]:
    expect_kind("power", "NEM12 file", context)
    if not context.reading.timezone:
        context.assume(f"times are taken as the market's, {_MARKET_TIME}", "timezone", "+08:00")
    context = context.told(timezone=context.reading.timezone or _MARKET_TIME, energy="interval")
    chunks = partial(rows_in_chunks, partial(_rows, sheet, context))
    return read_sheets([replace(sheet, chunks=chunks, description=f"NEM12 in {sheet.description}")], context)


def _rows(sheet: Sheet, context: Context) -> Iterator[Row]:
    yield 0, _HEADER
    channel: list[str] = []
    day: list[Row] = []
    for line, cells in sheet.rows():
        record = cells[0]
        if record == "400":
            _apply_quality(day, cells, line, context)
            continue
        yield from day
        day = []
        if record == "200":
            channel = cells
        elif record == "300":
            day = _day(channel, cells, line, context)
        elif record == "250":
            raise context.error("this is NEM13, with a few counter readings a year. Ask for NEM12.", line)
        elif record not in ("100", "500", "900"):
            raise context.error(f"{shown(record)} is no record of NEM12. Export the file again.", line)
    yield from day


def _day(channel: list[str], cells: list[str], line: int, context: Context) -> list[Row]:
    if len(channel) < 9 or channel[8] not in _MINUTES:
        raise context.error(
            "no 200 record with an interval length comes before. Export the file again.", line
        )
    nmi, suffix, unit, minutes = channel[1], channel[4], channel[7], int(channel[8])
    count = _DAY_MINUTES // minutes
    values, quality = cells[2 : 2 + count], "".join(cells[2 + count : 3 + count])
    if not quality[:1].isalpha():
        raise context.error(
            f"the day does not have {count} values and a quality. Export the file again.", line
        )
    register = f"{suffix} {_DIRECTIONS.get(suffix[:1].upper(), '')}".strip()
    clocks = [f"{minute // 60:02}:{minute % 60:02}" for minute in range(0, _DAY_MINUTES + 1, minutes)]
    return [
        (line, [cells[1], *clocks[at : at + 2], nmi, register, "" if quality == _NULL else value, unit])
        for at, value in enumerate(values)
    ]


def _apply_quality(day: list[Row], cells: list[str], line: int, context: Context) -> None:
    """A 400 record gives the quality of the day's intervals from one number to another."""
    if len(cells) < 4 or not all(cell.isdecimal() and len(cell) < 5 for cell in cells[1:3]):
        raise context.error("the 400 record names no intervals. Export the file again.", line)
    for _, row in day[int(cells[1]) - 1 : int(cells[2])] if cells[3] == _NULL else ():
        row[_HEADER.index("value")] = ""
