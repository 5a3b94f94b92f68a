"""The [feeds.weather] and [feeds.prices] sections. With neither, the gateway calls nobody."""

from typing import Annotated, Literal
from urllib.parse import urlsplit

from msgspec import Meta

from firmware_bridge._url import parse_broker
from gateway._site.section import Section

_NEEDS_KEY = ("visual-crossing", "entsoe")


class Feed(Section, frozen=True, kw_only=True):
    source: str
    url: str | None = None  # A service's base URL, or the broker's.
    path: str | None = None
    topic: str | None = None
    api_key_file: str | None = None
    api_key_env: str | None = None
    refresh_minutes: Annotated[int, Meta(ge=15, le=1440)] = 60

    def __post_init__(self) -> None:
        for key, source in (("path", "file"), ("topic", "mqtt")):
            if bool(getattr(self, key)) != (self.source == source):
                raise ValueError(f'{key} and source = "{source}" come together. Give both or neither')
        if self.api_key_file and self.api_key_env:
            raise ValueError("give api_key_file or api_key_env, not both")
        if self.source in _NEEDS_KEY and not (self.api_key_file or self.api_key_env):
            raise ValueError(f"{self.source} needs a key. Name its place in api_key_file or api_key_env")
        if self.topic and set(self.topic) & {"+", "#", "\0"}:
            raise ValueError("topic must name one topic, without + or #")
        if self.source == "mqtt":
            if self.url is None:
                raise ValueError('source = "mqtt" needs the broker\'s url, such as "mqtt://127.0.0.1:1883"')
            parse_broker(self.url)
        if self.url is not None and self.is_service:
            check_base_url(self.url)

    @property
    def is_service(self) -> bool:
        return self.source not in ("file", "mqtt")


class WeatherFeed(Feed, frozen=True, kw_only=True):
    source: Literal["open-meteo", "visual-crossing", "file", "mqtt"]
    refresh_minutes: Annotated[int, Meta(ge=15, le=1440)] = 180


class PriceFeed(Feed, frozen=True, kw_only=True):
    source: Literal["energy-charts", "awattar", "entsoe", "file", "mqtt"]
    bidding_zone: Annotated[str, Meta(pattern=r"\A[\w-]{2,20}\Z")] | None = None

    def __post_init__(self) -> None:
        Feed.__post_init__(self)
        if self.is_service and self.bidding_zone is None:
            raise ValueError(f'{self.source} needs bidding_zone, such as "DE-LU" or "AT"')
        if self.source == "awattar" and self.bidding_zone not in ("DE-LU", "AT"):
            raise ValueError('awattar has the bidding zones "DE-LU" and "AT" only. Use energy-charts')
        zone = self.bidding_zone or ""
        if self.source == "entsoe" and zone not in EIC_CODES and len(zone) != 16:
            raise ValueError(f"bidding_zone must be a 16-character EIC code or one of {', '.join(EIC_CODES)}")


class Feeds(Section, frozen=True, kw_only=True):
    weather: WeatherFeed | None = None
    prices: PriceFeed | None = None

    @property
    def needs_position(self) -> bool:
        return self.weather is not None and self.weather.is_service


EIC_CODES = {
    "AT": "10YAT-APG------L",
    "BE": "10YBE----------2",
    "CH": "10YCH-SWISSGRIDZ",
    "CZ": "10YCZ-CEPS-----N",
    "DE-LU": "10Y1001A1001A82H",
    "DK1": "10YDK-1--------W",
    "DK2": "10YDK-2--------M",
    "ES": "10YES-REE------0",
    "FI": "10YFI-1--------U",
    "FR": "10YFR-RTE------C",
    "NL": "10YNL----------L",
    "PL": "10YPL-AREA-----S",
}


def check_base_url(url: str) -> None:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
        raise ValueError("url must start with http:// or https:// and name a host")
    if parts.query or parts.fragment or parts.username:
        raise ValueError("url is a base, with no query or password. A key belongs in api_key_file")
