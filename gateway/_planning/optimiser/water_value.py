"""What one more stored kWh is worth, at each step, energy and state of the forecast's error.

A hydro planner would call it the water value. It comes from a backward recursion (stochastic dynamic
programming) in which the residual wanders among the forecast's quantiles. Where it crosses a price,
an action stops paying: those crossings are the corridor.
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
CELLS = 28  # Into which the usable energy is divided.
_BEYOND = 1e6  # The value below an empty battery, and minus that above a full one.
_TIE_EUR_PER_KWH = 2e-4
_EXPORT_LIMIT_EUR_PER_KWH = 1.0


@dataclass(frozen=True)
class Choices:
    """Each step's choices, from most charge to most discharge: energy drawn, and what a kWh between earns.

    The axes are step, choice, case and state; `earns` has one choice fewer, and falls along that axis.
    """

    drawn_kwh: Floats
    earns_eur_per_kwh: Floats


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
    """`residual_kw` is steps x cases x states; the other arrays broadcast against it."""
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
    earns = np.stack((np.maximum(first, second), second, np.minimum(third, second)), axis=1)
    if site.grid.export_limit_kw is None and sale.max() <= min(cover.min(), store.min()):
        return Choices(drawn_kwh[:, :3] * hours[:, None], earns[:, :2])  # Selling never pays.
    return Choices(drawn_kwh * hours[:, None], earns)


@lru_cache(maxsize=32)
def transition(correlation: float, scores: tuple[float, ...] = _ALL_SCORES) -> WaterValues:
    """The probability of moving from each state to each, as a Gaussian AR(1) of their normal scores does."""
    edges = [(low + high) / 2 for low, high in pairwise(scores)]
    spread = (1 - correlation**2) ** 0.5
    cumulative = [[0, *map(NormalDist(correlation * score, spread).cdf, edges), 1] for score in scores]
    return np.diff(cumulative).astype(np.float32)


def water_values_backward(
    site: Site, choices: Choices, transitions: list[WaterValues], end_eur_per_kwh: float, cells: int
) -> Iterator[WaterValues]:
    """Yield, from the last step to the first, the water value at the step's end: cases x states x cells.

    The caller may change a yielded array in place, to add the step's own demands on energy.
    """
    steps, _, cases, states = choices.drawn_kwh.shape
    cell_kwh = (site.battery.max_kwh - site.battery.min_kwh) / cells
    offset = np.clip(cells - choices.drawn_kwh / cell_kwh, 0, 2 * cells).astype(np.float32)
    whole = offset.astype(np.int64)
    part = (offset - whole).astype(np.float32)[..., None]
    earns = choices.earns_eur_per_kwh.astype(np.float32)[..., None]
    counted_twice = earns.sum(axis=1)

    padded = np.empty((cases * states, 3 * cells + 1), dtype=np.float32)
    padded[:, :cells], padded[:, 2 * cells :] = _BEYOND, -_BEYOND
    after = padded.reshape(cases, states, -1)[:, :, cells : 2 * cells]
    windows = sliding_window_view(padded.ravel(), cells + 1)
    first = whole + (np.arange(cases * states) * padded.shape[1]).reshape(cases, states)
    water_value = np.full((cases, states, cells), end_eur_per_kwh, dtype=np.float32)
    for step in reversed(range(steps)):
        after[:] = transitions[step] @ water_value
        yield after
        # A kWh goes to whichever pays best: one of this step's choices, or the future.
        # Clipping before interpolating keeps each cell's mean exact at the battery's two ends.
        shifted = windows[first[step]]
        np.minimum(shifted[1:], earns[step], out=shifted[1:])
        np.maximum(shifted[:-1], earns[step], out=shifted[:-1])
        terms = shifted[..., 1:] - shifted[..., :-1]
        terms *= part[step]
        terms += shifted[..., :-1]
        water_value = terms.sum(axis=0) - counted_twice[step]


def break_even_energy_kwh(
    site: Site, water_value: WaterValues, price_eur_per_kwh: Floats, on_tie: bool
) -> Floats:
    """The energy up to which a kWh is worth more than a price. `on_tie` says whether equal counts as more."""
    battery, cells = site.battery, water_value.shape[-1]
    price = price_eur_per_kwh + (-_TIE_EUR_PER_KWH if on_tie else _TIE_EUR_PER_KWH)
    surplus = water_value - price[..., None].astype(np.float32)
    passed = (surplus > 0).sum(axis=-1, keepdims=True)
    above = np.take_along_axis(surplus, np.maximum(passed - 1, 0), axis=-1)
    below = np.take_along_axis(surplus, np.minimum(passed, cells - 1), axis=-1)
    between = passed - 0.5 + np.clip(above / np.maximum(above - below, 1e-9), 0, 1)
    share = np.where((passed == 0) | (passed == cells), passed, between)[..., 0] / cells
    return np.asarray(battery.min_kwh + share * (battery.max_kwh - battery.min_kwh))
