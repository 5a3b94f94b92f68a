"""The [uplink] and [store] sections."""

from typing import Annotated

from msgspec import Meta

from firmware_bridge._url import parse_broker
from gateway._site.section import Section


class Uplink(Section, frozen=True, kw_only=True):
    url: str | None = None
    trusted_keys: tuple[str, ...] = ()
    interval_s: Annotated[float, Meta(ge=0.05, le=3600)] = 5.0

    def __post_init__(self) -> None:
        if self.url is not None:
            parse_broker(self.url)


class Storage(Section, frozen=True, kw_only=True):
    budget_mb: Annotated[float, Meta(ge=2, le=1e7)] = 5000.0
    keep_days: Annotated[float, Meta(ge=1, le=36500)] | None = None
    commit_s: Annotated[float, Meta(ge=0.05, le=10)] = 8.0
