"""The [rule] section: settings of the rule strategies."""

from gateway._site.section import Section


class Rule(Section, frozen=True, kw_only=True):
    pass
