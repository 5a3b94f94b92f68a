"""Published capacity fade of three cells. The lost share of capacity is

    Q = calendar_rate(SoC, T) * days ** calendar_exponent + cycle_rate(DoD, C, T) * cycles ** cycle_exponent

with T in kelvin, DoD the depth of a cycle, C its rate in capacities an hour, and cycles counted as full ones.
The coefficients are the authors' fits to laboratory tests.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gateway._core.arrays import Floats
from gateway._core.time import DAY_S
from gateway._site.losses import CellName


@dataclass(frozen=True)
class Cell:
    calendar_rate: Callable[[Floats, float], Floats]
    calendar_exponent: float
    cycle_rate: Callable[[Floats, Floats, float], Floats]
    cycle_exponent: float


def _anode_v(soc: Floats) -> Floats:
    """The potential of a graphite anode, which drives the side reaction: the lower, the faster."""
    lithiated = 0.0085 + soc * (0.78 - 0.0085)
    steps = (
        (0.044, 0.1958, 0.1088),
        (0.1978, 1.0571, 0.0854),
        (0.6875, -0.0117, 0.0529),
        (0.0175, 0.5692, 0.0875),
    )
    falls_v = sum(volts * np.tanh((lithiated - middle) / width) for volts, middle, width in steps)
    return np.asarray(0.6379 + 0.5416 * np.exp(-305.5309 * lithiated) - falls_v)


def _lfp_3ah_calendar(soc: Floats, kelvin: float) -> Floats:
    arrhenius = np.exp(-17126 / 8.3145 * (1 / kelvin - 1 / 298.15))
    return np.asarray(1.2571e-5 * DAY_S**0.5 * arrhenius * (2.8575 * (soc - 0.5) ** 3 + 0.60225))


def _lfp_3ah_cycle(depth: Floats, c_rate: Floats, _kelvin: float) -> Floats:
    return 0.01 * (0.0630 * c_rate + 0.0971) * (4.0253 * (depth - 0.6) ** 3 + 1.0923)


def _lfp_250ah_calendar(soc: Floats, kelvin: float) -> Floats:
    return np.asarray(8.37e4 * np.exp(-(5210 + 3560 * _anode_v(soc)) / kelvin))


def _lfp_250ah_cycle(depth: Floats, c_rate: Floats, kelvin: float) -> Floats:
    return np.asarray((4.38e-8 + 1.55e-8 * depth + 1.68e-7 * c_rate) * np.exp(2190 / kelvin))


# The NMC fit takes temperature over 35 °C and potential over 0.123 V, and counts 1e4 days and 1e5 cycles.
def _nmc_50ah_calendar(soc: Floats, kelvin: float) -> Floats:
    return np.asarray(
        36.2 * np.exp(-4.4 * np.cbrt(_anode_v(soc) / 0.123) / (kelvin / 308.15) ** 3) / 1e4**0.708
    )


def _nmc_50ah_cycle(depth: Floats, c_rate: Floats, kelvin: float) -> Floats:
    return np.asarray(0.844 * (depth**2 * (kelvin / 308.15) ** 3 * np.sqrt(c_rate)) ** 0.458 / 1e5**0.467)


CELLS: dict[CellName, Cell] = {
    # A Sony 3 Ah round cell: Naumann and others, 2018 and 2020, as in SimSES.
    "lfp-3ah": Cell(_lfp_3ah_calendar, 0.5, _lfp_3ah_cycle, 0.5),
    # A 250 Ah prismatic cell and a 50 Ah pouch cell ("B1"), as in NREL's BLAST-Lite.
    "lfp-250ah": Cell(_lfp_250ah_calendar, 0.526, _lfp_250ah_cycle, 0.828),
    "nmc-50ah": Cell(_nmc_50ah_calendar, 0.708, _nmc_50ah_cycle, 0.467),
}
