"""What the control process and the fetching child both need to know of a feed."""

from pathlib import Path

from msgspec import Struct

from gateway._feeds.series import FeedName
from gateway._site.feeds import Feed
from gateway._site.site import Site

MAX_REPLY_BYTES = 8 * 2**20


class RefreshRequest(Struct, frozen=True, kw_only=True):
    site: Site
    name: FeedName
    site_dir: str
    state_dir: str
    now_s: float


class Refreshed(Struct, frozen=True, kw_only=True):
    error: str | None = None
    retry_after_s: float = 0.0
    changed: bool = False
    issue: bytes = b""  # What is new, as the JSON of a Series, for the archive.


def feed_of(site: Site, name: FeedName) -> Feed | None:
    return site.feeds.weather if name == "weather" else site.feeds.prices


def origin_of(site: Site, name: FeedName) -> str | None:
    """Whose rows the cache may hold. None if the site has no such feed."""
    if name == "prices":
        prices = site.feeds.prices
        return None if prices is None else prices.bidding_zone or prices.source
    weather = site.feeds.weather
    return None if weather is None else f"{weather.source} {site.place.latitude} {site.place.longitude}"


def watched_path(feed: Feed, name: FeedName, site_dir: Path, state_dir: Path) -> Path:
    """The file to watch. A message from a topic is saved and then read like any file."""
    return site_dir / Path(feed.path).expanduser() if feed.path else state_dir / "feeds" / f"{name}.message"
