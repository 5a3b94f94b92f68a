"""A recurring stretch of local time, for tariffs and rules."""

from datetime import date, datetime
from typing import Annotated, Literal

from msgspec import Meta, field

from gateway._core.holidays import holidays_of
from gateway._site.section import Section, adopt_defaults

ClockTime = Annotated[str, Meta(pattern=r"^(([01]\d|2[0-3]):(00|15|30|45)|24:00)$")]
KindOfDay = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun", "holiday"]
Month = Annotated[int, Meta(ge=1, le=12)]
Dates = Annotated[tuple[date, ...], Meta(max_length=1000)]
ALL_MONTHS = tuple(range(1, 13))
_WEEKDAYS: tuple[KindOfDay, ...] = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


class Window(Section, frozen=True, kw_only=True, omit_defaults=True):
    """[from, until) in local time, on quarter-hours. It wraps past midnight if `until` is the earlier."""

    start: ClockTime = field(name="from", default="00:00")
    until: ClockTime = "24:00"
    days: tuple[KindOfDay, ...] = _WEEKDAYS
    months: tuple[Month, ...] = ALL_MONTHS
    except_holidays: bool = False
    except_dates: Dates = ()
    also_dates: Dates = ()  # It holds on these whatever their weekday and month.
    first_date: date | None = None
    last_date: date | None = None

    def __post_init__(self) -> None:
        adopt_defaults(self)
        if self.start == self.until:
            raise ValueError("from and until are the same time. Leave both out for the whole day")
        if self.first_date and self.last_date and self.first_date > self.last_date:
            raise ValueError(f"first_date ({self.first_date}) must not be after last_date ({self.last_date})")
        if self.except_holidays and "holiday" in self.days:
            raise ValueError('except_holidays contradicts "holiday" in days. Remove one of them')

    @property
    def needs_holidays(self) -> bool:
        return self.except_holidays or "holiday" in self.days

    def holds(self, local: datetime, holiday_calendar: str) -> bool:
        """Whether a local time lies in the window. Day and month are those of that time itself."""
        if not self._holds_on(local.date(), holiday_calendar):
            return False
        clock = f"{local.hour:02}:{local.minute:02}"
        if self.start < self.until:
            return self.start <= clock < self.until
        return clock >= self.start or clock < self.until

    def _holds_on(self, day: date, holiday_calendar: str) -> bool:
        if day in self.except_dates or not (self.first_date or day) <= day <= (self.last_date or day):
            return False
        if day in self.also_dates:
            return True
        if day.month not in self.months:
            return False
        if self.needs_holidays and day in holidays_of(holiday_calendar):
            return not self.except_holidays
        return _WEEKDAYS[day.weekday()] in self.days
