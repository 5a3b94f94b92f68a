"""The rule strategies, as makers of corridors."""

from gateway._control.corridor import WIDEST, Corridor
from gateway._planning.situation import Situation
from gateway._site.site import Site
from gateway._tables.table import Floats, Ints


def rule_corridors(
    site: Site, situation: Situation, time_s: Ints, buy: Floats, sell: Floats
) -> list[Corridor]:
    """A corridor for each quarter-hour under the site's rule strategy; prices are in EUR/kWh."""
    return [WIDEST] * len(time_s)
