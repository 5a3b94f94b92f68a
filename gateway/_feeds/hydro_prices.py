"""The prices that a cascade file's feed gives."""

from pathlib import Path

from gateway._core.errors import InputError
from gateway._core.table import Table
from gateway._core.time import DAY_S
from gateway._hydro.cascade import Cascade
from gateway._importer.read import read_table


def feed_prices(cascade: Cascade, folder: Path, from_s: float, until_s: float | None) -> Table:
    """What the cascade file's price feed has published, by default for the next two days."""
    feed = cascade.feeds.prices
    if feed is None or feed.source == "mqtt":
        raise InputError("No prices. Give --prices, or a price service or file in [feeds.prices].")
    until_s = from_s + 2 * DAY_S if until_s is None else until_s
    if feed.path:
        return read_table([folder / feed.path], "prices", cascade).between(from_s, until_s)
    from gateway._feeds.providers import fetch_prices

    return fetch_prices(feed, folder, from_s, until_s).between(from_s, until_s)
