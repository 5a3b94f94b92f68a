"""The [uplink] and [store] sections."""

from gateway._site.section import Section


class Uplink(Section, frozen=True, kw_only=True):
    url: str | None = None
    trusted_keys: tuple[str, ...] = ()


class Storage(Section, frozen=True, kw_only=True):
    pass
