"""The [feeds] section."""

from gateway._site.section import Section


class Feeds(Section, frozen=True, kw_only=True):
    pass
