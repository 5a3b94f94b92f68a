"""Which FCR blocks to sell, and the energy that a plan must keep for them."""

from collections.abc import Iterable

import numpy as np
from msgspec.structs import replace

from gateway._control.corridor import Block
from gateway._control.fcr.blocks import block_at, blocks_between, day_on_offer, standing_blocks
from gateway._control.fcr.characteristic import working_range
from gateway._core.arrays import Floats, Ints
from gateway._core.time import DAY_S, HOUR_S, QUARTER_S
from gateway._forecast.forecast import Forecast
from gateway._planning.fcr.block_value import worth_offering
from gateway._planning.fcr.prices import expected_eur_per_mw, settled_eur_per_mw
from gateway._planning.inputs import PlanningInputs
from gateway._site.fcr import Fcr
from gateway._site.site import Site

_READYING_SHARE = 0.5  # Of the battery's power: getting ready leaves slack for a late start.


def decide_blocks(site: Site, forecast: Forecast | None, inputs: PlanningInputs) -> tuple[Block, ...]:
    """The blocks decided before that are not over, which never change, and those decided now."""
    fcr, now_s = site.fcr, inputs.now_s
    if fcr is None:
        return ()
    blocks = {block.start_s: block for block in inputs.blocks if block.end_s > now_s}
    until_s = now_s + site.planning.horizon_h * HOUR_S + DAY_S
    if forecast is not None and len(forecast.time_s):
        until_s = max(until_s, float(forecast.time_s[-1]) + QUARTER_S)
    for block in (*standing_blocks(site, now_s, until_s), *_offers(site, fcr, forecast, inputs, blocks)):
        if block.start_s not in blocks:
            price = settled_eur_per_mw(fcr, *block_at(site.zone, block.start_s))
            blocks[block.start_s] = block if price is None else replace(block, eur_per_mw=price)
    return tuple(blocks[start_s] for start_s in sorted(blocks))


def fcr_bounds(site: Site, blocks: Iterable[Block], edges_s: Ints) -> tuple[Floats, Floats, Floats]:
    """For each step, the FCR sold, and the least and most energy to hold at the step's end."""
    battery, start_s, end_s = site.battery, edges_s[:-1], edges_s[1:]
    fcr_kw = np.zeros(len(start_s))
    low_kwh, high_kwh = np.full(len(start_s), battery.min_kwh), np.full(len(start_s), battery.max_kwh)
    if site.fcr is None:
        return fcr_kw, low_kwh, high_kwh
    # Surplus may fail at the last moment, so a green-only battery is charged with an hour in hand.
    charged_early_s = QUARTER_S if battery.grid_charging else HOUR_S
    charge_kw = _READYING_SHARE * battery.max_charge_kw * battery.charge_efficiency
    discharge_kw = _READYING_SHARE * battery.max_discharge_kw
    for block in blocks:
        if block.power_kw <= 0:
            continue
        working = working_range(battery, block.power_kw, site.fcr.criterion_minutes)
        fcr_kw[(start_s >= block.start_s) & (start_s < block.end_s)] = block.power_kw
        to_charge_h = np.maximum(block.start_s - charged_early_s - end_s, 0) / HOUR_S
        to_discharge_h = np.maximum(block.start_s - QUARTER_S - end_s, 0) / HOUR_S
        ahead = start_s < block.end_s
        low_kwh[ahead] = np.maximum(low_kwh, working.rest_low_kwh - charge_kw * to_charge_h)[ahead]
        high_kwh[ahead] = np.minimum(high_kwh, working.rest_high_kwh + discharge_kw * to_discharge_h)[ahead]
    return fcr_kw, low_kwh, high_kwh


def _offers(
    site: Site, fcr: Fcr, forecast: Forecast | None, inputs: PlanningInputs, decided: dict[int, Block]
) -> list[Block]:
    """The next day's blocks, if its gate is about to close. One that is not worth offering has no power."""
    span_s = day_on_offer(site, inputs.now_s)
    if span_s is None:
        return []
    blocks = [
        Block(
            start_s=start_s,
            end_s=end_s,
            power_kw=fcr.power_kw,
            eur_per_mw=expected_eur_per_mw(fcr, day, product),
        )
        for day, product, start_s, end_s in blocks_between(site.zone, *span_s)
        if start_s not in decided
    ]
    offered = [] if forecast is None else worth_offering(site, fcr, blocks, forecast, inputs, span_s)
    return [
        replace(block, power_kw=fcr.power_kw if block in offered else 0.0, eur_per_mw=fcr.eur_per_mw_block)
        for block in blocks
    ]
