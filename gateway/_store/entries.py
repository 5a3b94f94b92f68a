"""What is stored beside the steps."""

import logging
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Annotated, Literal, NamedTuple, Self
from zoneinfo import ZoneInfo

import msgspec
from msgspec import Meta, Struct

from gateway._site.site import Site
from gateway._site.tariff import Tariff

log = logging.getLogger(__name__)

Level = Literal["info", "warning", "alarm"]
# The events after which the database may lack rows.
STORE_MISSING, STORE_CORRUPT = "store_missing", "store_corrupt"


class Event(Struct, frozen=True, kw_only=True):
    """Something that an operator may want to look up. `name` is a fixed code such as `model_installed`."""

    time_s: float
    name: str
    message: str
    level: Level = "info"


class Issue(Struct, frozen=True, kw_only=True):
    """One weather forecast or set of prices as published, under the clean tables' column names."""

    issued_s: float
    time_s: Sequence[int]
    duration_s: Sequence[int]
    columns: Mapping[str, Sequence[float | None]]
    source: str = ""

    def __post_init__(self) -> None:
        if any(len(column) != len(self.time_s) for column in (self.duration_s, *self.columns.values())):
            raise ValueError("the columns of an issue differ in length")

    @classmethod
    def from_json(cls, data: bytes) -> Self:
        return msgspec.json.decode(data, type=cls)


class StoredCustomer(NamedTuple):
    """What the one bill needs of a site, as its database has it."""

    tariff: Tariff
    zone: ZoneInfo
    holiday_calendar: str


class Profile(Struct, frozen=True, kw_only=True):
    """What a reader needs of the site file, so that a database can be read without it."""

    timezone: str = "UTC"
    capacity_kwh: float = 0.0
    shadow: bool = False
    green_only: bool = False
    # Release 1.0 knows these four of the tariff, and nothing below them.
    demand_eur_per_kw_year: float = 0.0
    demand_period: Literal["year", "month"] = "year"
    billed_peak_kw: float = 0.0
    billed_peak_date: date | None = None
    tariff_json: str | None = (
        None  # As text, so that a host stores it even if it has keys of a later release.
    )
    holiday_calendar: Annotated[str, Meta(pattern=r"^([A-Z]{2}(-\w{1,10})?)?$")] = ""

    @classmethod
    def of(cls, site: Site, *, shadow: bool) -> Self:
        return cls(
            timezone=site.place.timezone,
            capacity_kwh=site.battery.capacity_kwh,
            shadow=shadow,
            green_only=not site.battery.grid_charging,
            demand_eur_per_kw_year=site.tariff.demand_eur_per_kw_year,
            demand_period=site.tariff.demand_period,
            billed_peak_kw=site.tariff.billed_peak_kw,
            billed_peak_date=site.tariff.billed_peak_date,
            tariff_json=msgspec.json.encode(site.tariff).decode(),
            holiday_calendar=site.holiday_calendar,
        )

    def customer(self) -> StoredCustomer:
        return StoredCustomer(self._tariff(), ZoneInfo(self.timezone), self.holiday_calendar)

    def _tariff(self) -> Tariff:
        if self.tariff_json is not None:
            try:
                return msgspec.json.decode(self.tariff_json, type=Tariff)
            except (msgspec.DecodeError, RecursionError) as error:
                log.warning(
                    "Warning: the stored tariff cannot be read (%s), so bills have only its energy prices "
                    "and demand_eur_per_kw_year. If the gateway is newer, upgrade gridkeel here.",
                    error,
                )
        return Tariff(
            import_eur_per_kwh=0.0,  # Energy was priced when it was recorded.
            demand_eur_per_kw_year=self.demand_eur_per_kw_year,
            demand_period=self.demand_period,
            billed_peak_kw=self.billed_peak_kw if self.billed_peak_date else 0.0,
            billed_peak_date=self.billed_peak_date,
        )


class ReportedAlarm(Struct, frozen=True, array_like=True):
    code: str
    message: str
    since: str


class Condition(Struct, frozen=True, array_like=True):
    """How a site stands. It goes with every message, so it is sent without names: add fields at the end."""

    mode: str  # "active", "shadow", "paused" or "manual".
    alarms: tuple[ReportedAlarm, ...] = ()
    soc: float | None = None
    saving_today_eur: float | None = None
    saving_period_eur: float | None = None
    currency: str = "EUR"
    interval_s: float = 0.0  # Between its messages.


class Status(Struct, frozen=True, kw_only=True):
    """What a gateway says of itself in every message to the host."""

    version: str = ""
    time_s: float = 0.0  # By the gateway's clock.
    backlog_rows: int = 0  # Steps and records still waiting, once this message is stored.
    coarsened_rows: int = 0
    model_sha256: str | None = None
    model_version: int | None = None
    condition: Condition | None = None  # Release 1.0 sends none.
