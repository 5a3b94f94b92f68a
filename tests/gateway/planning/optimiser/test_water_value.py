"""The fast recursion on slopes, against a plain one on values that tries every move."""

import numpy as np
import pytest

from gateway._planning.optimiser.water_value import list_choices, transition, water_values_backward
from tests.support.sites import factory

CELLS, STEPS, END_EUR_PER_KWH = 50, 8, 0.12
SCORES = (-1.0, 0.0, 1.0)


def step_cost_eur(site, residual_kw, drawn_kwh, buy, sell, limit_kw, over_limit_eur_per_kw):
    """What an hour costs in which the battery gives `drawn_kwh`, or infinity if it cannot."""
    battery = site.battery
    power_kw = drawn_kwh * (battery.discharge_efficiency if drawn_kwh > 0 else 1 / battery.charge_efficiency)
    # The controller never charges past the import limit, and a green battery takes only surplus.
    room_kw = max((limit_kw if battery.grid_charging else 0) - residual_kw, 0)
    if not -min(battery.max_charge_kw, room_kw) - 1e-9 <= power_kw <= battery.max_discharge_kw + 1e-9:
        return np.inf
    grid_kw = residual_kw - power_kw
    energy_eur = grid_kw * (buy if grid_kw > 0 else sell) + battery.wear_eur_per_kwh * max(power_kw, 0)
    return energy_eur + 4 * over_limit_eur_per_kw * max(grid_kw - limit_kw, 0)


def plain_water_values(site, residual_kw, buy, sell, chain, **limit):
    """Steps x states x cells, from the values at the cells' edges."""
    edges_kwh = np.linspace(site.battery.min_kwh, site.battery.max_kwh, CELLS + 1)
    cell_kwh = edges_kwh[1] - edges_kwh[0]
    at_start = np.tile(END_EUR_PER_KWH * edges_kwh, (len(SCORES), 1))
    slopes = []
    for step in reversed(range(STEPS)):
        at_end = chain @ at_start
        slopes.append(np.diff(at_end) / cell_kwh)
        for state, kw in enumerate(residual_kw[step]):
            cost_eur = {
                move: step_cost_eur(site, kw, move * cell_kwh, buy[step], sell[step], **limit)
                for move in range(-CELLS, CELLS + 1)
            }
            for start in range(CELLS + 1):
                at_start[state, start] = max(
                    at_end[state, end] - cost_eur[start - end] for end in range(CELLS + 1)
                )
    return np.array(slopes[::-1])


@pytest.mark.parametrize("grid_charging", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_the_fast_recursion_gives_the_slopes_of_the_plain_one(seed, grid_charging):
    # Every power is a multiple of 10 kW, which moves a whole number of cells, so the plain search is exact.
    battery = {"charge_efficiency": 0.8, "discharge_efficiency": 1 / 1.2, "max_discharge_kw": 30}
    site = factory(battery=battery | {"grid_charging": grid_charging, "wear_eur_per_kwh": 0.02})
    random = np.random.default_rng(seed)
    residual_kw = 10.0 * np.sort(random.integers(-6, 7, (STEPS, len(SCORES))))
    sell = random.uniform(0.0, 0.25, STEPS)
    buy, chain = sell + random.uniform(0.0, 0.15, STEPS), transition(0.7, SCORES)
    limit = {"limit_kw": 30.0, "over_limit_eur_per_kw": np.array(0.1)}

    choices = list_choices(
        site,
        residual_kw[:, None, :],
        hours=np.ones((STEPS, 1, 1)),
        buy=buy[:, None, None],
        sell=sell[:, None, None],
        charge_allowed=False,
        **limit,
    )
    backward = water_values_backward(site, choices, [chain] * STEPS, END_EUR_PER_KWH, CELLS)
    fast = np.array([after[0].copy() for after in backward][::-1])
    assert fast == pytest.approx(plain_water_values(site, residual_kw, buy, sell, chain, **limit), abs=1e-4)
