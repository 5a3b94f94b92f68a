"""One refresh of one feed, in the limited child: fetch or read, then merge into the cache."""

import math
import time
from pathlib import Path

import msgspec

from gateway._core.durable import write_durably
from gateway._core.errors import InputError
from gateway._core.time import DAY_S, HOUR_S, format_time
from gateway._feeds.http import FeedError
from gateway._feeds.judge import judge
from gateway._feeds.providers import fetch_forecast, fetch_prices
from gateway._feeds.series import Series, cache_path, merge, news, read_cache
from gateway._feeds.settings import Refreshed, RefreshRequest, feed_of, origin_of, watched_path
from gateway._feeds.tables import latest_issue, to_series, without_blanks
from gateway._importer.read import read_table
from gateway._site.feeds import PriceFeed, WeatherFeed

_KEPT_S = 32 * DAY_S  # Each way from now: the planner looks back four weeks, and ahead a month at most.
_PRICE_HISTORY_S = 8 * DAY_S  # Unpublished days are estimated from the last week.


def refresh(request: RefreshRequest) -> Refreshed:
    """The cache is left as it was unless there are rows for the time from now on."""
    try:
        return _store(request, fetch_series(request))
    except InputError as error:
        wait_s = error.retry_after_s if isinstance(error, FeedError) else 0.0
        return Refreshed(error=str(error), retry_after_s=wait_s)
    except OSError as error:
        return Refreshed(error=f"{error.filename or request.state_dir}: {error.strerror}.")


def fetch_series(request: RefreshRequest) -> Series:
    site, name, now_s, site_dir = request.site, request.name, request.now_s, Path(request.site_dir)
    feed, issued_s = feed_of(site, name), now_s
    if isinstance(feed, WeatherFeed) and feed.is_service:
        table = fetch_forecast(feed, site.place, site_dir, site.planning.horizon_h)
    elif isinstance(feed, PriceFeed) and feed.is_service:
        table = fetch_prices(feed, site_dir, now_s - _PRICE_HISTORY_S, now_s + 2 * DAY_S)
    elif feed:
        path = watched_path(feed, name, site_dir, Path(request.state_dir))
        issued_s -= max(time.time() - path.stat().st_mtime, 0)  # Reading it again makes it no younger.
        table = latest_issue(without_blanks(read_table(path, name, site)), now_s)
    else:
        raise InputError(f"The site file has no [feeds.{name}]. Add it.")
    near = table.between(*_kept_range_s(now_s))
    if not len(near) or near.end_s <= now_s:
        raise FeedError(f"it has no {name} from {format_time(now_s)} on. Check the source and the clock.")
    judge(near, name)
    return to_series(near, feed.source, origin_of(site, name) or "", issued_s)


def _store(request: RefreshRequest, new: Series) -> Refreshed:
    state_dir, now_s = Path(request.state_dir), request.now_s
    old = read_cache(state_dir, request.name)
    if old and old.origin != new.origin:
        old = None
    merged = merge(old, new) if old else new
    changed = old is None or not merged.same_rows(old)
    path = cache_path(state_dir, request.name)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_durably(path, msgspec.json.encode(merged.within(_kept_range_s(now_s)[0], math.inf)))
    if not (changed or _is_archived_anyway(request)):
        return Refreshed()
    if request.name == "weather":  # All that was still a forecast, as far as plans look.
        issue = new.within(now_s, now_s + request.site.planning.horizon_h * HOUR_S + DAY_S)
    else:
        issue = news(old, new)
    # Stamped with the time from which the gateway knew it.
    return Refreshed(
        changed=changed, issue=msgspec.json.encode(msgspec.structs.replace(issue, issued_s=now_s))
    )


def _is_archived_anyway(request: RefreshRequest) -> bool:
    """An issue holds only the next days, so a long weather file is archived at each day's first reading."""
    feed = request.site.feeds.weather
    if request.name != "weather" or feed is None or feed.is_service:
        return False
    return request.now_s % DAY_S < 60 * feed.refresh_minutes


def _kept_range_s(now_s: float) -> tuple[float, float]:
    """It moves by whole days, so that a long file does not look new at every reading."""
    today_s = now_s // DAY_S * DAY_S
    return today_s - _KEPT_S, today_s + DAY_S + _KEPT_S
