"""What is stored beside the steps."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Literal, Self

import msgspec
from msgspec import Struct

from gateway._site.site import Site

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


class Profile(Struct, frozen=True, kw_only=True):
    """What a reader needs of the site file, so that a database can be read without it."""

    timezone: str = "UTC"
    capacity_kwh: float = 0.0
    shadow: bool = False
    demand_eur_per_kw_year: float = 0.0
    demand_period: Literal["year", "month"] = "year"
    billed_peak_kw: float = 0.0
    billed_peak_date: date | None = None

    @classmethod
    def of(cls, site: Site, *, shadow: bool) -> Self:
        return cls(
            timezone=site.place.timezone,
            capacity_kwh=site.battery.capacity_kwh,
            shadow=shadow,
            demand_eur_per_kw_year=site.tariff.demand_eur_per_kw_year,
            demand_period=site.tariff.demand_period,
            billed_peak_kw=site.tariff.billed_peak_kw,
            billed_peak_date=site.tariff.billed_peak_date,
        )


class Status(Struct, frozen=True, kw_only=True):
    """What a gateway says of itself in every message to the host."""

    version: str = ""
    time_s: float = 0.0  # By the gateway's clock.
    backlog_rows: int = 0  # Steps and records still waiting, once this message is stored.
    coarsened_rows: int = 0
    model_sha256: str | None = None
    model_version: int | None = None
