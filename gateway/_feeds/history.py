"""Archived forecasts for a first training."""

import logging
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from gateway._core.errors import InputError
from gateway._core.table import Table
from gateway._core.time import DAY_S, YEAR_S, format_time
from gateway._feeds.http import FeedError
from gateway._feeds.providers import fetch_archived
from gateway._feeds.tables import join_tables
from gateway._importer.formats.no_data import NoDataError
from gateway._site.site import Site

MAX_HISTORY_S = 12 * YEAR_S
_REQUEST_SPAN_S = 90 * DAY_S
_RETRY_WAITS_S = (2, 10, 60)
_log = logging.getLogger(__name__)


def fetch_history(
    site: Site, site_dir: Path, from_s: int, until_s: int, lead_days: int, url: str | None = None
) -> Table:
    """Forecasts for [from, until), in as many requests as it takes. What the archive lacks is a gap."""
    if not 0 < until_s - from_s <= MAX_HISTORY_S:
        raise InputError(f"--from must be before --until, by {MAX_HISTORY_S // YEAR_S} years at most.")
    tables = []
    for start_s in range(from_s, until_s, _REQUEST_SPAN_S):
        span_s = (start_s, min(start_s + _REQUEST_SPAN_S, until_s))
        _log.info("Fetching %s to %s", *map(format_time, span_s))
        fetch = partial(fetch_archived, site.feeds.weather, site.place, site_dir, span_s, lead_days, url)
        try:
            tables.append(_with_retries(fetch))
        except NoDataError:
            _log.warning("The archive has nothing for that time.")
    if not any(map(len, tables)):
        raise InputError(
            "The archive has no forecasts for that range. Most begin in 2024, or in 2022 with --lead-days 0."
        )
    return join_tables(tables)


def _with_retries(fetch: Callable[[], Table]) -> Table:
    for wait_s in _RETRY_WAITS_S:
        try:
            return fetch()
        except FeedError as error:
            if not error.passing or error.retry_after_s > _RETRY_WAITS_S[-1]:
                raise
            _log.warning("%s Trying again.", error)
            time.sleep(error.retry_after_s or wait_s)
    return fetch()
