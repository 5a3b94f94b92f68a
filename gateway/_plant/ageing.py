"""Ageing as prices that a plan can weigh.

Losing `end_of_life_loss` of the capacity costs a new battery. Fade is fastest at first, so today's rate would
make a new battery dear to use and an old one free. The prices are therefore means over the battery's life.
"""

from functools import lru_cache

import numpy as np

from gateway._core.arrays import Floats
from gateway._core.time import DAY_S, HOUR_S, YEAR_S
from gateway._plant.cells import CELLS
from gateway._site.losses import Ageing
from gateway._site.plant import Battery

ZERO_CELSIUS_K = 273.15
# The life over which cycling is priced: about a cycle a day, as deep and as fast as in the cells' tests.
_CYCLES_PER_YEAR, _DEPTH, _C_RATE = 300, 0.8, 0.5


def fade_eur(ageing: Ageing, capacity_kwh: float) -> float:
    """The price of losing the whole capacity; a lost share costs that share of it."""
    return ageing.cost_eur_per_kwh * capacity_kwh / ageing.end_of_life_loss


def cycle_eur_per_kwh(battery: Battery) -> float:
    """Stated wear plus cycle ageing, for each kWh discharged on the AC side."""
    ageing = battery.ageing
    if ageing is None:
        return battery.wear_eur_per_kwh
    cell, cycles = CELLS[ageing.cell], _CYCLES_PER_YEAR * ageing.life_years
    c_rate = min(battery.rated_kw / battery.capacity_kwh, _C_RATE)
    rate = cell.cycle_rate(np.array(_DEPTH), np.array(c_rate), ageing.temperature_c + ZERO_CELSIUS_K)
    lost_per_cycle = float(rate * cycles**cell.cycle_exponent) / cycles
    return battery.wear_eur_per_kwh + fade_eur(ageing, 1.0) * lost_per_cycle / battery.discharge_efficiency


def calendar_eur_per_h(battery: Battery, energy_kwh: Floats) -> Floats:
    """What resting for an hour with each stored energy costs. It rises with energy, but is not convex."""
    ageing = battery.ageing
    if ageing is None:
        return np.zeros(np.shape(energy_kwh))
    cell, life_s = CELLS[ageing.cell], ageing.life_years * YEAR_S
    soc = np.clip(energy_kwh / battery.capacity_kwh, 0, 1)
    rate = cell.calendar_rate(soc, ageing.temperature_c + ZERO_CELSIUS_K)
    lost_per_h = rate * (life_s / DAY_S) ** cell.calendar_exponent * HOUR_S / life_s
    return np.asarray(fade_eur(ageing, battery.capacity_kwh) * lost_per_h)


@lru_cache(maxsize=32)
def holding_eur_per_kwh_h(battery: Battery, parts: int) -> Floats:
    """What holding a kWh for an hour costs, in each of so many equal parts of the usable energy.

    These are the slopes of the lower convex hull of `calendar_eur_per_h`, so they rise, as an LP needs.
    Over part k the hull's slope is the max over i <= k of the min over j > k of the chord from edge i to j.
    """
    edges_kwh = np.linspace(battery.min_kwh, battery.max_kwh, parts + 1)
    eur_per_h = calendar_eur_per_h(battery, edges_kwh)
    span_kwh = edges_kwh[1:] - edges_kwh[:-1, None]  # [i, j - 1]
    chords = (eur_per_h[1:] - eur_per_h[:-1, None]) / np.where(span_kwh > 0, span_kwh, 1)
    least = np.minimum.accumulate(chords[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(np.where(span_kwh > 0, least, -np.inf).max(axis=0))
