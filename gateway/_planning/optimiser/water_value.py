"""The water value: what one more stored kWh is worth, by step, stored energy and state of the forecast.

It comes from stochastic dynamic programming. A *state* s is one of the forecast's quantiles, and the residual
moves between the states as a Markov chain P. With e the stored energy and x the energy drawn in step t:

    F_t(e, s) = max over x of  earned_t(x, s) + G_t(e - x, s)      the value at the step's start
    G_t(e, s) = sum over s' of  P_t(s, s') * F_{t+1}(e, s')        the value at the step's end

`earned` is concave and piecewise linear, with corners x_0 <= ... <= x_K (full charge to full discharge) and
slopes p_1 >= ... >= p_K between them. So F and G are concave in e, and only their slopes f and g, the water
values, are needed. The maximum then needs no search, because a kWh goes to whichever use pays best:

    f_t(e, s) = sum over k of  clip(g_t(e - x_k, s), p_{k+1}, p_k)  -  (p_1 + ... + p_K)

with p_0 = inf and p_{K+1} = -inf. Below an empty battery g is inf, and above a full one -inf.
An action stops paying at the energy where g crosses its price. Those crossings are the corridor.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from statistics import NormalDist

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from gateway._core.arrays import Floats
from gateway._forecast.nowcast import SCORES
from gateway._planning.horizon import charge_room_kw
from gateway._site.site import Site

WaterValues = NDArray[np.float32]

_ALL_SCORES = tuple(SCORES.tolist())
# The usable energy is cut into this many cells of constant water value. Crossings are interpolated between
# cells, so they are finer than a cell; time grows in proportion.
CELLS = 28
_BEYOND = 1e6  # EUR/kWh. Stands for infinity, which would give NaN when interpolated.
_TIE_EUR_PER_KWH = 2e-4  # Values this close count as equal: above float32's error, below any real spread.
_EXPORT_LIMIT_EUR_PER_KWH = 1.0  # The penalty on export above the connection's limit: above any usual price.


@dataclass(frozen=True)
class Choices:
    """The corners and slopes of `earned`. A *case* is one of several problems solved side by side."""

    drawn_kwh: Floats  # x_0 to x_K, negative on charge: steps x (K + 1) x cases x states.
    earns_eur_per_kwh: Floats  # p_1 to p_K: steps x K x cases x states.


def action_prices(site: Site, buy: Floats, sell: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """For a stored kWh: what covering load earns, buying costs, storing forgoes and selling earns."""
    battery = site.battery
    inward, outward, wear = battery.charge_efficiency, battery.discharge_efficiency, battery.wear_eur_per_kwh
    return (buy - wear) * outward, buy / inward, sell / inward, (sell - wear) * outward


def list_choices(
    site: Site,
    residual_kw: Floats,
    *,
    hours: Floats,
    buy: Floats,
    sell: Floats,
    limit_kw: float,
    over_limit_eur_per_kw: Floats,
    charge_allowed: bool,
    fcr_kw: Floats | float = 0.0,
) -> Choices:
    """Corners lie where the meter crosses the import limit, zero and the export limit.

    `residual_kw` is steps x cases x states, and the other arrays broadcast against it.
    """
    battery = site.battery
    charge_kw = np.minimum(charge_room_kw(site, residual_kw, charge_allowed), battery.max_charge_kw - fcr_kw)
    discharge_kw = battery.max_discharge_kw - fcr_kw
    export_limit_kw = np.inf if site.grid.export_limit_kw is None else site.grid.export_limit_kw
    over_kw, spill_kw = residual_kw - limit_kw, -residual_kw - export_limit_kw
    powers_kw = (
        np.minimum(over_kw, 0),
        np.where(over_kw > 0, over_kw, np.minimum(residual_kw, 0)),
        np.where(spill_kw > 0, -spill_kw, np.maximum(residual_kw, 0)),
        np.maximum(-spill_kw, 0),
    )
    power_kw = np.stack([np.clip(kw, -charge_kw, discharge_kw) for kw in powers_kw], axis=1)
    drawn_kwh = power_kw * np.where(power_kw > 0, 1 / battery.discharge_efficiency, battery.charge_efficiency)

    cover, refill, store, sale = action_prices(site, buy, sell)
    shave = cover + 4 * over_limit_eur_per_kw * battery.discharge_efficiency  # A kW for a quarter-hour.
    first = np.where(over_kw > 0, shave, np.maximum(refill, cover))
    second = np.where(residual_kw > 0, cover, store)
    third = np.where(spill_kw > 0, np.minimum(sale, 0) - _EXPORT_LIMIT_EUR_PER_KWH, sale)
    # Slopes are made to fall where odd prices would have them rise, which keeps `earned` concave.
    earns = np.stack((np.maximum(first, second), second, np.minimum(third, second)), axis=1)
    if site.grid.export_limit_kw is None and sale.max() <= min(cover.min(), store.min()):
        return Choices(drawn_kwh[:, :3] * hours[:, None], earns[:, :2])  # Selling never pays.
    return Choices(drawn_kwh * hours[:, None], earns)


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
    steps, _, cases, states = choices.drawn_kwh.shape
    cell_kwh = (site.battery.max_kwh - site.battery.min_kwh) / cells
    # g is padded by a battery's size at both ends, so g(e - x) is a window that starts `offset` cells in.
    offset = np.clip(cells - choices.drawn_kwh / cell_kwh, 0, 2 * cells).astype(np.float32)
    whole = offset.astype(np.int64)
    part = (offset - whole).astype(np.float32)[..., None]
    earns = choices.earns_eur_per_kwh.astype(np.float32)[..., None]
    slope_sum = earns.sum(axis=1)

    padded = np.empty((cases * states, 3 * cells + 1), dtype=np.float32)
    padded[:, :cells], padded[:, 2 * cells :] = _BEYOND, -_BEYOND
    after = padded.reshape(cases, states, -1)[:, :, cells : 2 * cells]
    windows = sliding_window_view(padded.ravel(), cells + 1)
    first = whole + (np.arange(cases * states) * padded.shape[1]).reshape(cases, states)
    water_value = np.full((cases, states, cells), end_eur_per_kwh, dtype=np.float32)
    for step in reversed(range(steps)):
        after[:] = transitions[step] @ water_value
        yield after
        # Clipping before interpolating keeps each cell's mean exact at the battery's two ends.
        shifted = windows[first[step]]
        np.minimum(shifted[1:], earns[step], out=shifted[1:])
        np.maximum(shifted[:-1], earns[step], out=shifted[:-1])
        terms = shifted[..., 1:] - shifted[..., :-1]
        terms *= part[step]
        terms += shifted[..., :-1]
        water_value = terms.sum(axis=0) - slope_sum[step]


def break_even_energy_kwh(
    site: Site, water_value: WaterValues, price_eur_per_kwh: Floats, on_tie: bool
) -> Floats:
    """The energy up to which a kWh is worth more than a price. `on_tie` says whether equal counts as more.

    `water_value` is ... x cells and falls along its last axis. Each value stands at its cell's middle.
    """
    battery, cells = site.battery, water_value.shape[-1]
    price = price_eur_per_kwh + (-_TIE_EUR_PER_KWH if on_tie else _TIE_EUR_PER_KWH)
    surplus = water_value - price[..., None].astype(np.float32)
    passed = (surplus > 0).sum(axis=-1, keepdims=True)
    above = np.take_along_axis(surplus, np.maximum(passed - 1, 0), axis=-1)
    below = np.take_along_axis(surplus, np.minimum(passed, cells - 1), axis=-1)
    between = passed - 0.5 + np.clip(above / np.maximum(above - below, 1e-9), 0, 1)
    share = np.where((passed == 0) | (passed == cells), passed, between)[..., 0] / cells
    return np.asarray(battery.min_kwh + share * (battery.max_kwh - battery.min_kwh))
