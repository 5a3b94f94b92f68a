"""Topics: gridkeel/SITE/up/NAME from a gateway, and gridkeel/SITE/down/NAME to it."""

from urllib.parse import quote, unquote

ROWS = "up/rows"
ACK = "down/ack"
_ROOT = "gridkeel"
_LONGEST_NAME = 100


def site_level(site: str) -> str:
    """A site's name as one topic level: all but letters, digits and -._~ is percent-encoded."""
    return quote(site, safe="")


def topic(site: str, leaf: str) -> str:
    return f"{_ROOT}/{site_level(site)}/{leaf}"


def every_site(leaf: str) -> str:
    return f"{_ROOT}/+/{leaf}"


def site_of(topic_name: str) -> str | None:
    """The site of a topic. Only the one right spelling counts, so that no login can pass for another site."""
    levels = topic_name.split("/")
    if len(levels) < 3 or levels[0] != _ROOT:
        return None
    site = unquote(levels[1])
    return site if site_level(site) == levels[1] and 0 < len(site) <= _LONGEST_NAME else None
