"""The [files] section: what tables cannot say for themselves."""

from gateway._site.section import Section


class Files(Section, frozen=True, kw_only=True):
    pass
