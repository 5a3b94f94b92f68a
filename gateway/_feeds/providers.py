"""What to ask each weather and price service for."""

import math
import os
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

import msgspec

from gateway._core.errors import InputError
from gateway._core.table import Table
from gateway._core.time import DAY_S
from gateway._feeds.http import get, redact
from gateway._feeds.tables import with_issue_time, with_mean_irradiance, without_blanks
from gateway._importer.formats.replies import parse_reply
from gateway._site.feeds import EIC_CODES, Feed, PriceFeed, WeatherFeed
from gateway._site.plant import Place

_SURFACE_VARIABLES = (
    "wind_speed_10m", "wind_direction_10m", "wind_gusts_10m", "temperature_2m", "shortwave_radiation",
)  # fmt: skip
_VARIABLES = (*_SURFACE_VARIABLES, "wind_speed_100m", "wind_direction_100m")
_VISUAL_CROSSING_ELEMENTS = "datetime,datetimeEpoch,temp,windspeed,windgust,winddir,solarradiation"
_MAX_FORECAST_DAYS = 16


def read_key(feed: Feed, site_dir: Path) -> str | None:
    """Read on every fetch, so that a changed key file needs no restart."""
    if feed.api_key_env:
        place, key = "the variable that api_key_env names", os.environ.get(feed.api_key_env, "")
    elif feed.api_key_file:
        # The setting's value is not shown: it may be the key itself, put there by mistake.
        place = "the file that api_key_file names"
        try:
            key = (site_dir / Path(feed.api_key_file).expanduser()).read_text("utf-8-sig", errors="replace")
        except OSError as error:
            raise InputError(f"{place} cannot be read: {error.strerror}. Check its path and owner.") from None
    else:
        return None
    if len(key.split()) != 1:
        raise InputError(f"{place} must hold the API key and nothing else.")
    return key.strip()


def fetch_forecast(feed: WeatherFeed, place: Place, site_dir: Path, horizon_h: int) -> Table:
    """The present forecast."""
    key = read_key(feed, site_dir)
    if feed.source == "visual-crossing":
        base = _base(feed.url, "weather.visualcrossing.com")
        url = f"{base}/VisualCrossingWebServices/rest/services/timeline/{','.join(_position(place))}"
        query = {"unitGroup": "metric", "include": "hours", "elements": _VISUAL_CROSSING_ELEMENTS}
        body = get(url, query | {"contentType": "json", "key": key or ""}, key)
        return with_mean_irradiance(_parse(body, "weather", feed.source, key, unit="km/h"))
    # Days past the horizon keep plans going while the service is out of reach.
    days = min(math.ceil(horizon_h / 24) + 4, _MAX_FORECAST_DAYS)
    query = {"hourly": ",".join(_VARIABLES), "past_days": "2", "forecast_days": str(days)}
    return _parse(_open_meteo("api", feed.url, place, query, key), "weather", feed.source, key)


def fetch_archived(
    feed: WeatherFeed | None,
    place: Place,
    site_dir: Path,
    span_s: tuple[int, int],
    lead_days: int,
    url: str | None,
) -> Table:
    """Open-Meteo's forecasts as they stood `lead_days` before each hour, with `issued`."""
    own = feed if feed and feed.source == "open-meteo" else None
    key = read_key(own, site_dir) if own else None
    # A model must not learn from columns that the site's live feed lacks.
    variables = _SURFACE_VARIABLES if feed and feed.source == "visual-crossing" else _VARIABLES
    suffix = f"_previous_day{lead_days}" if lead_days else ""
    query = {
        "hourly": ",".join(name + suffix for name in variables),
        "start_date": _format_utc(span_s[0], "%Y-%m-%d"),
        "end_date": _format_utc(span_s[1], "%Y-%m-%d"),  # The last hour's radiation is stamped at its end.
    }
    host = "previous-runs-api" if lead_days else "historical-forecast-api"
    body = _open_meteo(host, url or (own.url if own else None), place, query, key)
    table = _parse(body.replace(suffix.encode(), b""), "weather", "open-meteo", key).between(*span_s)
    return with_issue_time(table, table.time_s - lead_days * DAY_S)


def fetch_prices(feed: PriceFeed, site_dir: Path, from_s: float, until_s: float) -> Table:
    """Day-ahead prices from a service, for as much of [from, until) as is published."""
    key, zone = read_key(feed, site_dir), feed.bidding_zone or ""
    from_s, until_s = from_s // 3600 * 3600, -(-until_s // 3600) * 3600
    if feed.source == "awattar":
        url = _base(feed.url, "api.awattar.at" if zone == "AT" else "api.awattar.de") + "/v1/marketdata"
        query = {"start": f"{from_s * 1000:.0f}", "end": f"{until_s * 1000:.0f}"}
    elif feed.source == "energy-charts":
        url = _base(feed.url, "api.energy-charts.info") + "/price"
        # Its dates are local, so ask for a little more.
        query = {
            "bzn": zone,
            "start": _format_utc(from_s, "%Y-%m-%d"),
            "end": _format_utc(until_s + 3 * 3600, "%Y-%m-%d"),
        }
    else:
        url, domain = _base(feed.url, "web-api.tp.entsoe.eu") + "/api", EIC_CODES.get(zone, zone)
        query = {
            "documentType": "A44", "contract_MarketAgreement.type": "A01",
            "in_Domain": domain, "out_Domain": domain, "securityToken": key or "",
            "periodStart": _format_utc(from_s, "%Y%m%d%H%M"), "periodEnd": _format_utc(until_s, "%Y%m%d%H%M"),
        }  # fmt: skip
    return _parse(get(url, query, key), "prices", feed.source, key).between(from_s, until_s)


def _open_meteo(host: str, url: str | None, place: Place, query: dict[str, str], key: str | None) -> bytes:
    latitude, longitude = _position(place)
    common = {"latitude": latitude, "longitude": longitude, "wind_speed_unit": "ms", "timeformat": "unixtime"}
    base = _base(url, f"{'customer-' if key else ''}{host}.open-meteo.com")
    body = get(f"{base}/v1/forecast", common | query | ({"apikey": key} if key else {}), key)
    return _without_undefined(body)


def _without_undefined(body: bytes) -> bytes:
    """A variable that Open-Meteo's weather model lacks comes as nulls, with the unit "undefined"."""
    try:
        reply = msgspec.json.decode(body)
        for name, unit in reply["hourly_units"].items():
            if unit == "undefined":
                del reply["hourly"][name]
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError, KeyError, TypeError, AttributeError):
        return body  # The parser names what is wrong with it.
    return msgspec.json.encode(reply)


def _parse(
    body: bytes, kind: Literal["weather", "prices"], source: str, key: str | None, unit: str | None = None
) -> Table:
    if key and len(key) >= 8:  # Before a parser's message can quote a part of it.
        body = redact(body.decode(errors="surrogateescape"), key).encode(errors="surrogateescape")
    try:
        return without_blanks(parse_reply(body, kind, source, unit))
    except InputError as error:
        error.args = (redact(str(error), key),)
        raise


def _position(place: Place) -> tuple[str, str]:
    if place.latitude is None or place.longitude is None:
        raise InputError("A weather service needs the site's place. Add latitude and longitude to [site].")
    return f"{place.latitude:.4f}", f"{place.longitude:.4f}"


def _base(url: str | None, default_host: str) -> str:
    return (url or f"https://{default_host}").rstrip("/")


def _format_utc(time_s: float, pattern: str) -> str:
    return datetime.fromtimestamp(time_s, UTC).strftime(pattern)
