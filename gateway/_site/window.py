"""A recurring stretch of local time, for tariffs and rules."""

from datetime import datetime
from typing import Annotated, Literal, get_args

from msgspec import Meta, field

from gateway._site.section import Section

ClockTime = Annotated[str, Meta(pattern=r"^(([01]\d|2[0-3]):(00|15|30|45)|24:00)$")]
Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
Month = Annotated[int, Meta(ge=1, le=12)]
_WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)


class Window(Section, frozen=True, kw_only=True):
    """[from, until) in local time, on quarter-hours. It wraps past midnight if `until` is the earlier."""

    start: ClockTime = field(name="from", default="00:00")
    until: ClockTime = "24:00"
    days: tuple[Weekday, ...] = _WEEKDAYS
    months: tuple[Month, ...] = tuple(range(1, 13))

    def __post_init__(self) -> None:
        if self.start == self.until:
            raise ValueError("from and until are the same time. Leave both out for the whole day")

    def holds(self, local: datetime) -> bool:
        """Whether a local time lies in the window. Day and month are those of that time itself."""
        if local.month not in self.months or _WEEKDAYS[local.weekday()] not in self.days:
            return False
        clock = f"{local.hour:02}:{local.minute:02}"
        if self.start < self.until:
            return self.start <= clock < self.until
        return clock >= self.start or clock < self.until
