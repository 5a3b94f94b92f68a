"""The weather for commands that train."""

import logging

from gateway._cli.tables import TableFiles
from gateway._core.table import Table
from gateway._site.site import Site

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
