"""The one figure that the search raises: exact revenue, less a price on missed limits.

It is scaled so that 1 m³/s through the whole cascade, for one step at the highest price, is worth about 1.
"""

import numpy as np

from gateway._core.arrays import Floats
from gateway._hydro.limits import limits_of
from gateway._hydro.river import MW_PER_M3S_AND_M, Operation, Scenario

SPILL_COST = 1e-6  # Settles ties for the turbine.
_ROUNDING_M3S = 1e-5  # A solver's own error is no miss.


def value_per_m3s_and_m(scenario: Scenario, operation: Operation) -> Floats:
    """What useful flow times head is worth, by plant and step."""
    plants, price = scenario.cascade.plants, scenario.price_eur_per_mwh
    fall_m = max(plants[0].crest_level_m, plants[0].start_level_m) - plants[-1].min_tailwater_level_m
    # A turbine under a negative head is no pump: a negative price must not make it look like one that earns.
    signed_price = np.where(operation.head_m < 0, np.abs(price), price)
    return signed_price / ((float(np.abs(price).max()) or 1.0) * fall_m)


def merit(scenario: Scenario, operation: Operation) -> float:
    earned = value_per_m3s_and_m(scenario, operation) * operation.power_mw / MW_PER_M3S_AND_M
    total = float(earned.sum() - SPILL_COST * operation.spill_m3s.sum())
    for limit in limits_of(scenario):
        missed_m3s = np.abs(limit.excess(scenario, operation)) * limit.m3s_per_unit(scenario)
        missed_m3s = np.maximum(missed_m3s - _ROUNDING_M3S, 0)
        for width_m3s, cost in limit.miss_prices(scenario) if missed_m3s.any() else ():
            total -= cost * float(np.minimum(missed_m3s, width_m3s).sum())
            missed_m3s = np.maximum(missed_m3s - width_m3s, 0)
    return total
