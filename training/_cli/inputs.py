"""The weather and prices for commands that train or replay."""

import logging
from typing import TYPE_CHECKING

from gateway._cli.tables import TableFiles
from gateway._core.errors import InputError
from gateway._core.table import Table
from gateway._site.site import Site

if TYPE_CHECKING:
    from training._studies.replay.history import History

_log = logging.getLogger(__name__)


def weather_for(site: Site, tables: TableFiles, *, forecasts: bool = True) -> Table | None:
    """Training works without weather, so a wind farm that lacks it would just get poor figures."""
    weather = tables.optional("weather", site)
    if weather is None and forecasts and site.wind:
        _log.warning(
            "Warning: without --weather, a wind farm's forecast cannot see a lull coming. "
            "`gridkeel weather` fetches archived forecasts."
        )
    return weather


def priced(
    site: Site, history: "History", from_s: float, until_s: float | None, *, borrow: bool
) -> "History":
    """A replay is a record of what would have happened, so it takes another year's prices only if asked."""
    from training._studies.replay.borrowed_prices import with_prices_for

    history = with_prices_for(site, history, from_s, until_s)
    if history.prices_borrowed_s and not borrow:
        raise InputError(
            "The prices do not cover the range: they are of another year than the power. "
            "Give that year's prices, or --borrow-prices to use these with weekdays aligned."
        )
    return history
