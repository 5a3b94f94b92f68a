"""Time is seconds since the epoch, in UTC, everywhere inside; these convert at the edges."""

from datetime import UTC, datetime
from typing import Literal
from zoneinfo import ZoneInfo

from gateway._core.errors import InputError

QUARTER_S = 900
HOUR_S = 3600
DAY_S = 86400
YEAR_S = 365 * DAY_S


def format_time(time_s: float) -> str:
    """Spell a time as all output does: 2015-01-01T00:00:00Z."""
    return datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def parse_time(text: str, zone: ZoneInfo, flag: str = "time") -> int:
    """Read an ISO date or time. One with no offset is in `zone`."""
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{flag}: {text!r} is not a time. Write 2015-01-01 or 2015-01-01T06:00Z.") from None
    if not 1970 < moment.year < 2200:
        raise InputError(f"{flag}: the year of {text!r} must be between 1971 and 2199.")
    return int((moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp())


def seconds_of(moment: str | datetime, zone: ZoneInfo, name: str) -> int:
    """As `parse_time`, for an argument of the Python API."""
    return parse_time(moment if isinstance(moment, str) else moment.isoformat(), zone, name)


def quarter_start(time_s: float) -> int:
    """The start of the clock quarter-hour that holds `time_s`."""
    return int(time_s // QUARTER_S) * QUARTER_S


def calendar_years(from_s: float, until_s: float, zone: ZoneInfo) -> float:
    """The length of [from, until) in local calendar years. A leap year counts 1 like any other."""

    def position(time_s: float) -> float:
        start_s, end_s = billing_period(time_s, zone, "year")
        return datetime.fromtimestamp(time_s, zone).year + (time_s - start_s) / (end_s - start_s)

    return position(until_s) - position(from_s)


def billing_period(time_s: float, zone: ZoneInfo, period: Literal["year", "month"]) -> tuple[int, int]:
    """The local calendar year or month that holds `time_s`, as [start, end)."""
    local = datetime.fromtimestamp(time_s, zone)
    start = datetime(local.year, local.month if period == "month" else 1, 1, tzinfo=zone)
    if period == "year" or start.month == 12:
        end = start.replace(year=start.year + 1, month=1)
    else:
        end = start.replace(month=start.month + 1)
    return int(start.timestamp()), int(end.timestamp())
