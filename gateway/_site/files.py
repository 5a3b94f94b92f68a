"""The [files] section: what tables cannot say for themselves."""

import re
from datetime import timedelta, timezone, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo

from gateway._site.section import Section

Sign = Literal["import", "export"]
DayOrder = Literal["day-first", "month-first"]
Stamp = Literal["start", "end"]
Decimal = Literal["point", "comma"]
Energy = Literal["interval", "counter"]
Duplicates = Literal["first", "last"]
Gaps = Literal["leave", "fill"]


def find_zone(name: str) -> tzinfo:
    """An IANA zone, or a fixed offset such as +01:00 or UTC+1. Raises ValueError for anything else."""
    if offset := re.fullmatch(r"(?i:UTC|GMT)? ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", name):
        ahead = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(ahead if offset[1] == "+" else -ahead)
    try:
        return ZoneInfo("UTC" if name.upper() == "UTC" else name)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f"timezone {name!r} is unknown. Write it like 'Europe/Berlin', 'UTC' or '+01:00'"
        ) from None


class Reading(Section, frozen=True, kw_only=True):
    """How to read one kind of table. Each key is also a flag of `gridkeel import`."""

    timezone: str | None = None
    column: str | int | tuple[str | int, ...] | None = None
    unit: str | tuple[str, ...] | None = None
    sign: Sign | None = None
    day_order: DayOrder | None = None
    stamp: Stamp | None = None
    decimal: Decimal | None = None
    energy: Energy | None = None
    duplicates: Duplicates | None = None
    sheet: str | None = None
    gaps: Gaps | None = None

    def __post_init__(self) -> None:
        if self.timezone is not None:
            find_zone(self.timezone)

    @property
    def columns(self) -> list[str]:
        """A number is a column's place, whatever the headers are."""
        given = self.column if isinstance(self.column, tuple) else (self.column,)
        return [name for one in given if (name := f"column {one}" if isinstance(one, int) else one)]

    @property
    def units(self) -> list[str]:
        return [unit for unit in (self.unit if isinstance(self.unit, tuple) else (self.unit,)) if unit]


class Files(Section, frozen=True, kw_only=True):
    power: Reading = Reading()
    weather: Reading = Reading()
    prices: Reading = Reading()
    frequency: Reading = Reading()
    inflow: Reading = Reading()
