"""Which FCR blocks pay: their revenue against their risk and the energy that they tie up.

Of the day's blocks whose risk is at most `max_risk`, the set is offered that gives the most of

    sum of (pay * (1 - risk - risk * penalty_factor) - peak cost)  -  energy cost

Risk is the probability that a green-only battery lacks permission to charge at the block's start, or that
export dips under `off_below_export_kw` + `power_kw`. A battery that may charge from the grid has none.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from gateway._control.corridor import Block
from gateway._control.fcr.characteristic import WorkingRange, working_range
from gateway._core.arrays import Floats
from gateway._core.time import DAY_S, HOUR_S, QUARTER_S
from gateway._forecast.forecast import LEVELS, Forecast, level_of
from gateway._forecast.spot import expected_spot_eur_per_mwh
from gateway._planning.fcr.displaced import displaced_trading_eur
from gateway._planning.inputs import PlanningInputs
from gateway._planning.peak.charges import eur_per_kw
from gateway._plant.ageing import cycle_eur_per_kwh
from gateway._site.fcr import Fcr
from gateway._site.site import Site
from gateway._tariff.peak_arrays import term_weights
from gateway._tariff.peaks import peak_terms
from gateway._tariff.rates import rates_eur_per_kwh

_STEP_H = QUARTER_S / HOUR_S
# The probability that each quantile stands for.
_WEIGHTS = np.diff(np.concatenate(([0.0], (LEVELS[1:] + LEVELS[:-1]) / 2, [1.0])))
# A forecast gives each moment's odds, but a block fails if any moment does, or if the plant trips.
# Both were set on the wind-farm sample's 2014, so that the mean risk matches the share of blocks that fail.
_CHANCES_A_BLOCK = 4.0
_TRIP_RISK = 0.005
_USUAL_PEAK_LEVEL = 0.95


def worth_offering(
    site: Site,
    fcr: Fcr,
    blocks: Sequence[Block],
    forecast: Forecast,
    inputs: PlanningInputs,
    day_s: tuple[int, int],
) -> list[Block]:
    """The decision at gate closure, among blocks of one day. Each carries the price expected."""
    working = working_range(site.battery, fcr.power_kw, fcr.criterion_minutes)
    if working.low_kwh > working.high_kwh:
        return []
    blocks = [
        b
        for b in blocks
        if len(_rows(forecast, forecast.mean_kw, b.start_s, b.end_s)) * QUARTER_S >= b.end_s - b.start_s
    ]
    if fcr.offer_above_export_kw is not None:
        return [block for block in blocks if _least_export_kw(block, forecast) > fcr.offer_above_export_kw]
    candidates, gains_eur, unused_eur = [], [], []
    for block in blocks:
        if (risk := violation_risk(site, block, forecast)) <= fcr.max_risk:
            quantiles_kw = _rows(forecast, forecast.quantiles_kw, block.start_s, block.end_s)
            expected_eur = block.power_kw / 1000 * block.eur_per_mw * (1 - risk - risk * fcr.penalty_factor)
            candidates.append(block)
            gains_eur.append(expected_eur - _peak_cost_eur(site, block, working, quantiles_kw, inputs))
            unused_eur.append(_self_consumption_cost_eur(site, block, working, forecast, inputs))
    if not candidates:
        return []
    subsets = np.arange(2 ** len(candidates))[:, None] >> np.arange(len(candidates)) & 1
    # The same energy serves self-consumption or trading, so the better of the two uses is what is lost.
    lost_eur = np.maximum(
        subsets @ unused_eur, displaced_trading_eur(site, fcr, candidates, forecast, inputs, day_s)
    )
    return list(compress(candidates, subsets[np.argmax(subsets @ gains_eur - lost_eur)]))


def _least_export_kw(block: Block, forecast: Forecast) -> float:
    """Of the block's hours."""
    mean_kw = _rows(forecast, forecast.mean_kw, block.start_s, block.end_s)
    return -float(
        max(hour_kw.mean() for hour_kw in np.array_split(mean_kw, len(mean_kw) * QUARTER_S // HOUR_S))
    )


def violation_risk(site: Site, block: Block, forecast: Forecast) -> float:
    """The probability that the battery may not charge at full FCR power at some time in the block."""
    if site.battery.grid_charging:
        return 0.0
    if forecast.basis != "model":
        return 1.0  # A fallback's spread is a guess, and a promise should not rest on one.
    on_kw, off_kw = (
        (site.interlock.on_above_export_kw, site.interlock.off_below_export_kw) if site.interlock else (0, 0)
    )
    inside_kw = _rows(forecast, forecast.quantiles_kw, block.start_s, block.end_s)
    before_kw = _rows(forecast, forecast.quantiles_kw, block.start_s - HOUR_S, block.start_s + QUARTER_S)
    dip = _export_under(inside_kw, off_kw + block.power_kw).max()
    # Permission is missing at the start only if export has fallen away and not yet come back.
    unpermitted = min(_export_under(before_kw, on_kw).min(), _export_under(before_kw, off_kw).max())
    return float(1 - (1 - dip) ** _CHANCES_A_BLOCK * (1 - unpermitted) * (1 - _TRIP_RISK))


def _self_consumption_cost_eur(
    site: Site, block: Block, working: WorkingRange, forecast: Forecast, inputs: PlanningInputs
) -> float:
    """What the tied-up part of the battery would have saved in the block by storing and covering."""
    battery = site.battery
    free_kwh = working.rest_high_kwh - working.rest_low_kwh if working.shared else 0.0
    tied_kwh = battery.max_kwh - battery.min_kwh - free_kwh
    round_trip = battery.charge_efficiency * battery.discharge_efficiency
    around = abs(forecast.time_s - block.start_s) <= DAY_S / 2
    time_s, quantiles_kw = forecast.time_s[around], forecast.quantiles_kw[around]
    inside = (time_s >= block.start_s) & (time_s < block.end_s)
    buy, sell = rates_eur_per_kwh(site, time_s, expected_spot_eur_per_mwh(site, inputs.prices, time_s)[0])

    def beyond_free_kwh(power_kw: Floats, most_kw: float) -> float:
        energy_kwh = power_kw.clip(0, most_kw).sum(axis=0) * _STEP_H
        return float((energy_kwh - free_kwh).clip(0, tied_kwh) @ _WEIGHTS)

    # Self-consumption loses where the block holds the import to cover, or the surplus that would cover it.
    import_kwh, surplus_kwh = (
        [beyond_free_kwh(sign * quantiles_kw[rows], most_kw) for rows in (inside, ~inside)]
        for sign, most_kw in ((1, battery.max_discharge_kw), (-1, battery.max_charge_kw))
    )
    uncovered_kwh = min(import_kwh[0], sum(surplus_kwh))
    unstored_kwh = min(surplus_kwh[0], max(import_kwh[1] - surplus_kwh[1], 0.0))
    spread = buy[inside].mean() - sell.mean() / round_trip - cycle_eur_per_kwh(battery)
    cost_eur = max(uncovered_kwh, unstored_kwh) * max(spread, 0.0)
    # Going to the resting level and back is half a cycle, which the day's blocks share.
    return float(cost_eur + tied_kwh / 2 * max(sell.mean(), 0.0) * (1 / round_trip - 1) / 3)


def _peak_cost_eur(
    site: Site, block: Block, working: WorkingRange, quantiles_kw: Floats, inputs: PlanningInputs
) -> float:
    """The expected rise in the peak charges from shaving with only what FCR leaves."""
    battery, time_s = site.battery, np.arange(block.start_s, block.end_s, QUARTER_S)
    price = sum(
        eur_per_kw(site, term) * float(term_weights(site, term, time_s).max()) for term in peak_terms(site)
    )
    if not price:
        return 0.0
    billed_kw = inputs.billed_peak_kw
    if inputs.power is not None and len(inputs.power):
        # Early in a billing period, the peak that will be billed anyway is still to come.
        billed_kw = max(billed_kw, float(np.quantile(inputs.power["residual_kw"], _USUAL_PEAK_LEVEL)))
    whole_kw = _shaved_peak_kw(
        site, quantiles_kw, battery.max_discharge_kw, battery.max_kwh - battery.min_kwh
    )
    left_kw = _shaved_peak_kw(
        site,
        quantiles_kw,
        battery.max_discharge_kw - block.power_kw,
        working.rest_high_kwh - working.guard_low_kwh,
    )
    rise_kw = (np.maximum(left_kw, billed_kw) - np.maximum(whole_kw, billed_kw)) @ _WEIGHTS
    return float(rise_kw) * price


def _shaved_peak_kw(site: Site, quantiles_kw: Floats, power_kw: float, energy_kwh: float) -> Floats:
    """For each quantile's trajectory through the block, the lowest import that the battery can hold."""
    falling_kw = -np.sort(-quantiles_kw, axis=0)
    steps = np.arange(1, len(falling_kw) + 1)[:, None]
    levels_kw = (falling_kw.cumsum(axis=0) - energy_kwh * site.battery.discharge_efficiency / _STEP_H) / steps
    peak_kw: Floats = np.maximum(levels_kw.max(axis=0), falling_kw[0] - power_kw)
    return peak_kw


def _export_under(quantiles_kw: Floats, export_kw: float) -> Floats:
    return 1 - level_of(quantiles_kw, np.full(len(quantiles_kw), -export_kw))


def _rows(forecast: Forecast, values: Floats, from_s: int, until_s: int) -> Floats:
    return values[(forecast.time_s >= from_s) & (forecast.time_s < until_s)]
