"""The import and export price of each step."""

import numpy as np

from gateway._core.arrays import Floats, Ints
from gateway._core.time import QUARTER_S
from gateway._site.site import Site
from gateway._tariff.prices import rates_at


def rates_eur_per_kwh(site: Site, time_s: Ints, spot_eur_per_mwh: Floats) -> tuple[Floats, Floats]:
    """Import and export prices, given the spot price at each time."""
    tariff = site.tariff
    if tariff.windows:
        quarters_s, row = np.unique(time_s // QUARTER_S * QUARTER_S, return_inverse=True)
        buy, sell = np.array([rates_at(site, at_s) for at_s in quarters_s.tolist()])[row].T
    else:
        buy, sell = (
            np.full(len(time_s), tariff.import_eur_per_kwh),
            np.full(len(time_s), tariff.export_eur_per_kwh),
        )
    spot = spot_eur_per_mwh / 1000
    return buy + spot * tariff.import_follows_spot, sell + spot * tariff.export_follows_spot
