"""The [uplink] and [store] sections."""

from typing import Annotated

from msgspec import Meta

from gateway._site.section import Section


class Uplink(Section, frozen=True, kw_only=True):
    url: str | None = None
    trusted_keys: tuple[str, ...] = ()
    interval_s: Annotated[float, Meta(ge=0.05, le=3600)] = 5.0


class Storage(Section, frozen=True, kw_only=True):
    budget_mb: Annotated[float, Meta(ge=2, le=1e7)] = 2000.0
    keep_days: Annotated[float, Meta(ge=1, le=36500)] = 90.0
    commit_s: Annotated[float, Meta(ge=0.05, le=10)] = 5.0
