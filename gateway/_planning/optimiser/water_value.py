"""The water value: what one more stored kWh is worth, by step, stored energy and state of the forecast.

It comes from stochastic dynamic programming. The residual moves between *states* s as a Markov chain P
(`states.py`). With e the stored energy and x the energy drawn in step t:

    F_t(e, s) = max over x of  earned_t(x, s) + G_t(e - x, s)      the value at the step's start
    G_t(e, s) = sum over s' of  P_t(s, s') * F_{t+1}(e, s')        the value at the step's end

`earned` is concave and piecewise linear, with corners x_0 <= ... <= x_K (full charge to full discharge) and
slopes p_1 >= ... >= p_K between them. So F and G are concave in e, and only their slopes f and g, the water
values, are needed. The maximum then needs no search, because a kWh goes to whichever use pays best:

    f_t(e, s) = sum over k of  clip(g_t(e - x_k, s), p_{k+1}, p_k)  -  (p_1 + ... + p_K)

with p_0 = inf and p_{K+1} = -inf. Below an empty battery g is inf, and above a full one -inf.
Holding energy through a step costs calendar ageing and self-discharge, which are taken off g.
An action stops paying at the energy where g crosses its price. Those crossings are the corridor.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from gateway._core.arrays import Bools, Floats
from gateway._core.time import HOUR_S
from gateway._forecast.nowcast import SCORES
from gateway._planning.horizon import power_room_kw
from gateway._planning.optimiser.actions import action_efficiencies
from gateway._planning.optimiser.actions import action_prices as action_prices
from gateway._plant.ageing import holding_eur_per_kwh_h
from gateway._plant.arrays import drain_kw
from gateway._plant.battery import retention
from gateway._site.site import Site

WaterValues = NDArray[np.float32]

_ALL_SCORES = tuple(SCORES.tolist())
# The usable energy is cut into this many cells of constant water value. Crossings are interpolated between
# cells, so they are finer than a cell; time grows in proportion.
CELLS = 28
_BEYOND = 1e6  # EUR/kWh. Stands for infinity, which would give NaN when interpolated.
_TIE_EUR_PER_KWH = 2e-4  # Values this close count as equal: above float32's error, below any real spread.


@dataclass(frozen=True)
class Choices:
    """The corners and slopes of `earned`. A *case* is one of several problems solved side by side."""

    drawn_kwh: Floats  # x_0 to x_K, negative on charge: steps x (K + 1) x cases x states.
    earns_eur_per_kwh: Floats  # p_1 to p_K: steps x K x cases x states.
    hours: Floats  # Each step's length.


def list_choices(
    site: Site,
    residual_kw: Floats,
    *,
    hours: Floats,
    buy: Floats,
    sell: Floats,
    limit_kw: Floats | float,
    over_limit_eur_per_kw: Floats,
    charge_allowed: Bools | bool,
    fcr_kw: Floats | float = 0.0,
    export_cap_kw: Floats | float | None = None,
    locked: Bools | bool = False,
) -> Choices:
    """Corners lie where the meter crosses the import limit, zero and the export cap: by default `[grid]`'s.

    `residual_kw` is steps x cases x states, and the other arrays broadcast against it.
    """
    battery = site.battery
    if export_cap_kw is None:
        export_cap_kw = np.inf if site.grid.export_limit_kw is None else site.grid.export_limit_kw
    charge_kw, discharge_kw = power_room_kw(site, residual_kw, charge_allowed, fcr_kw, export_cap_kw, locked)
    over_kw, spill_kw = residual_kw - limit_kw, -residual_kw - export_cap_kw
    powers_kw = (
        np.minimum(over_kw, 0),
        np.where(over_kw > 0, over_kw, np.minimum(residual_kw, 0)),
        np.where(spill_kw > 0, -spill_kw, np.maximum(residual_kw, 0)),
        np.maximum(-spill_kw, 0),
    )
    cover, refill, store, sale = action_prices(site, buy, sell, residual_kw)
    # A kW for a quarter-hour is a quarter of a kWh.
    shave = cover + 4 * over_limit_eur_per_kw * action_efficiencies(battery, residual_kw).cover
    first = np.where(over_kw > 0, shave, np.maximum(refill, cover))
    second = np.where(residual_kw > 0, cover, store)
    # Slopes are made to fall where odd prices would have them rise, which keeps `earned` concave.
    slopes = [np.maximum(first, second), second]
    spills = spill_kw > 0
    may_sell = battery.grid_discharging and (battery.ageing or sale.max() > min(cover.min(), store.min()))
    if may_sell or spills.any():  # Otherwise the last corner is never reached, and leaving it out saves time.
        slopes.append(np.minimum(np.where(spills, 0, sale), second))  # Surplus above the cap is free.

    corners_kw = [np.clip(kw, -charge_kw, discharge_kw) for kw in powers_kw[: len(slopes) + 1]]
    power_kw = np.stack(corners_kw, axis=1)
    drawn_kw = drain_kw(battery, power_kw)
    if battery.inverter:  # Charging at less than the no-load loss would drain the cells, so it is not done.
        drawn_kw = np.where(power_kw < 0, np.minimum(drawn_kw, 0), drawn_kw)
    return Choices(drawn_kw * hours[:, None], np.stack(slopes, axis=1), hours.ravel())


@lru_cache(maxsize=32)
def transition(correlation: float, scores: tuple[float, ...] = _ALL_SCORES) -> WaterValues:
    """P, as states x states. The states' normal scores z follow z' = c * z + sqrt(1 - c^2) * noise."""
    edges = [(low + high) / 2 for low, high in pairwise(scores)]
    spread = (1 - correlation**2) ** 0.5
    cumulative = [[0, *map(NormalDist(correlation * score, spread).cdf, edges), 1] for score in scores]
    return np.diff(cumulative).astype(np.float32)


def water_values_backward(
    site: Site, choices: Choices, transitions: list[WaterValues], end_eur_per_kwh: float, cells: int
) -> Iterator[WaterValues]:
    """Yield, from the last step to the first, the water value g at the step's end: cases x states x cells.

    The caller may change a yielded array in place, to add the step's own demands on energy.
    """
    steps, corners, cases, states = choices.drawn_kwh.shape
    cell_kwh = (site.battery.max_kwh - site.battery.min_kwh) / cells
    # g is padded by a battery's size at both ends, so g(e - x) is a window that starts `offset` cells in.
    offset = np.clip(cells - choices.drawn_kwh / cell_kwh, 0, 2 * cells).astype(np.float32)
    whole = offset.astype(np.int64)
    part = (offset - whole).astype(np.float32)
    earns = choices.earns_eur_per_kwh.astype(np.float32)
    slope_sum = earns.sum(axis=1)

    padded = np.empty((cases * states, 3 * cells + 1), dtype=np.float32)
    padded[:, :cells], padded[:, 2 * cells :] = _BEYOND, -_BEYOND
    after = padded.reshape(cases, states, -1)[:, :, cells : 2 * cells]
    # NumPy is slow on many short rows. So a window is fetched as one item of bytes, and a step's windows are
    # worked on end to end as one flat array: twice as fast. Each window's last term is then of no use.
    width = cells + 1
    windows = np.ndarray(
        padded.size - cells, f"V{padded.itemsize * width}", padded, strides=padded.strides[1:]
    )
    first = (whole + (np.arange(cases * states) * padded.shape[1]).reshape(cases, states)).reshape(steps, -1)
    corner = cases * states * width  # The length of one corner's windows.
    terms = np.zeros(corners * corner, dtype=np.float32)
    summed = np.full(corner, end_eur_per_kwh, dtype=np.float32)
    terms_by_corner, water_value = terms.reshape(corners, -1), summed.reshape(cases, states, -1)[..., :cells]
    battery = site.battery
    holding_eur_per_kwh = np.outer(choices.hours, holding_eur_per_kwh_h(battery, cells)).astype(np.float32)
    for step in reversed(range(steps)):
        np.matmul(transitions[step], water_value, out=after)
        if battery.self_discharge_per_month:
            after *= retention(battery, float(choices.hours[step]) * HOUR_S)
        if battery.ageing:
            after -= holding_eur_per_kwh[step]
        yield after
        # Clipping before interpolating keeps each cell's mean exact at the battery's two ends.
        shifted, slopes = windows[first[step]].view(np.float32), earns[step].repeat(width)
        np.minimum(shifted[corner:], slopes, out=shifted[corner:])
        np.maximum(shifted[:-corner], slopes, out=shifted[:-corner])
        np.subtract(shifted[1:], shifted[:-1], out=terms[:-1])
        terms *= part[step].repeat(width)
        terms += shifted
        np.add.reduce(terms_by_corner, out=summed)
        summed -= slope_sum[step].repeat(width)


def break_even_energy_kwh(
    site: Site, water_value: WaterValues, price_eur_per_kwh: Floats, on_tie: bool
) -> Floats:
    """The energy up to which a kWh is worth more than a price. `on_tie` says whether equal counts as more.

    `water_value` is ... x cells and falls along its last axis. Each value stands at its cell's middle.
    """
    battery, cells = site.battery, water_value.shape[-1]
    price = price_eur_per_kwh + (-_TIE_EUR_PER_KWH if on_tie else _TIE_EUR_PER_KWH)
    price = price.astype(np.float32)
    # A product counts along a short axis several times faster than a sum does.
    counted = (water_value > price[..., None]).astype(np.float32) @ np.ones(cells, dtype=np.float32)
    passed = counted.astype(np.int64)
    starts = np.arange(0, water_value.size, cells).reshape(water_value.shape[:-1])
    above = water_value.take(starts + np.maximum(passed - 1, 0)) - price
    below = water_value.take(starts + np.minimum(passed, cells - 1)) - price
    between = passed - 0.5 + np.clip(above / np.maximum(above - below, 1e-9), 0, 1)
    share = np.where((passed == 0) | (passed == cells), passed, between) / cells
    return np.asarray(battery.min_kwh + share * (battery.max_kwh - battery.min_kwh))
