"""Public holidays, from the `holidays` package. It takes 6 MB, so a child process reads it for us."""

from datetime import date
from functools import cache
from importlib.resources import files

from msgspec import Struct

from gateway._core.child import ChildError, LimitedChild
from gateway._core.errors import InputError

# Fixed, so that the answer does not hang on a clock that may be wrong at the start.
_YEARS = range(2000, 2100)
_TIME_LIMIT_S = 60


class CalendarRequest(Struct, frozen=True):
    calendar: str


class CalendarReply(Struct, frozen=True):
    days: list[date] | None  # None: there is no such calendar.


@cache
def holiday_calendar(stated: str | None, timezone: str) -> str:
    """A code such as "DE-HH": the stated one, or else the country of the time zone. "" is no calendar."""
    if stated:
        return "" if stated == "none" else stated
    with files("tzdata.zoneinfo").joinpath("zone.tab").open(encoding="utf-8") as table:
        rows = (line.rstrip("\n").split("\t") for line in table)
        return next((row[0] for row in rows if len(row) > 2 and row[2] == timezone), "")


@cache
def holidays_of(calendar: str) -> frozenset[date]:
    """The first call for a calendar waits for the child, so `load_site` makes it before control starts."""
    if not calendar:
        return frozenset()
    request = CalendarRequest(calendar)
    try:
        reply = LimitedChild(_TIME_LIMIT_S).call(f"{__name__}:read_calendar", request, CalendarReply)
    except ChildError:  # A larger process is better than wrong prices.
        reply = read_calendar(request)
    if reply.days is None:
        raise InputError(
            f'The holidays of "{calendar}" are unknown. In [site], set holidays to a code such as "DE-HH", '
            'or to "none".'
        )
    return frozenset(reply.days)


def read_calendar(request: CalendarRequest) -> CalendarReply:
    import holidays

    country, _, region = request.calendar.partition("-")
    try:
        return CalendarReply(list(holidays.country_holidays(country, region or None, _YEARS)))
    except NotImplementedError:
        return CalendarReply(None)
