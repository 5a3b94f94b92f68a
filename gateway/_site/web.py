"""The [web] section."""

from gateway._site.section import Section


class Web(Section, frozen=True, kw_only=True):
    listen: str = "127.0.0.1:8080"
