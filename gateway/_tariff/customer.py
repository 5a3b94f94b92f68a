"""What pricing needs to know of a site."""

from typing import Protocol
from zoneinfo import ZoneInfo

from gateway._site.tariff import Tariff


class Customer(Protocol):
    """A site file is one, and so is the profile that a database keeps of it."""

    @property
    def tariff(self) -> Tariff: ...
    @property
    def zone(self) -> ZoneInfo: ...
    @property
    def holiday_calendar(self) -> str: ...
