"""The capacity that a course of SoC costs.

Under changing stress a cell goes on from the age at which the new stress would have caused its present loss.
For Q = k * x ** z this makes Q ** (1 / z) grow by k ** (1 / z) * dx. That sum is called the dose here.
"""

from dataclasses import dataclass

import numpy as np

from gateway._core.arrays import Floats, Ints
from gateway._core.time import DAY_S, HOUR_S, YEAR_S
from gateway._plant.ageing import ZERO_CELSIUS_K, fade_eur
from gateway._plant.cells import CELLS
from gateway._site.losses import Ageing

_RESTING_C_RATE = 1e-3  # Slower than this is self-discharge or rounding, and no part of a cycle.


@dataclass(frozen=True)
class Stress:
    """A way of using a battery, as doses a year."""

    ageing: Ageing
    calendar_dose: float
    cycle_dose: float

    def calendar_loss(self, years: float) -> float:
        return float((self.calendar_dose * years) ** CELLS[self.ageing.cell].calendar_exponent)

    def cycle_loss(self, years: float) -> float:
        return float((self.cycle_dose * years) ** CELLS[self.ageing.cell].cycle_exponent)

    def capacity_lost(self, years: float) -> float:
        """The share of its capacity that a new battery loses in this many years of such use."""
        return min(self.calendar_loss(years) + self.cycle_loss(years), 1.0)

    def eur_per_year(self, capacity_kwh: float) -> float:
        """The cost of the loss over `life_years`, spread evenly."""
        years = self.ageing.life_years
        return fade_eur(self.ageing, capacity_kwh) * self.capacity_lost(years) / years


def stress_of(ageing: Ageing, soc: Floats, duration_s: Ints) -> Stress:
    """`soc` is at the end of each row. A half-cycle runs from one change of direction to the next."""
    cell, kelvin = CELLS[ageing.cell], ageing.temperature_c + ZERO_CELSIUS_K
    soc, years = np.clip(soc, 0, 1), float(duration_s.sum()) / YEAR_S
    change = np.diff(soc, prepend=soc[0])
    calendar_rate = cell.calendar_rate(soc - change / 2, kelvin)
    calendar_dose = float(calendar_rate ** (1 / cell.calendar_exponent) @ duration_s) / DAY_S

    moving = np.abs(change) > _RESTING_C_RATE * duration_s / HOUR_S
    cycle_dose = 0.0
    if moving.any():
        starts = np.flatnonzero(np.diff(np.sign(change[moving]), prepend=0))
        depth = np.minimum(np.abs(np.add.reduceat(change[moving], starts)), 1)
        # The fits take a whole cycle's mean rate, so each half is timed together with its neighbours.
        moving_h = np.add.reduceat(duration_s[moving], starts) / HOUR_S
        c_rate = np.convolve(depth, (1, 2, 1))[1:-1] / np.convolve(moving_h, (1, 2, 1))[1:-1]
        cycle_dose = float(cell.cycle_rate(depth, c_rate, kelvin) ** (1 / cell.cycle_exponent) @ depth) / 2
    return Stress(ageing, calendar_dose / years, cycle_dose / years)
