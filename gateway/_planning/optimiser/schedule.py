"""The LP: the cheapest schedule for one trajectory of the residual."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from gateway._core.arrays import Floats
from gateway._core.lp import LinearProgram, LpSeries, Term
from gateway._core.time import HOUR_S
from gateway._planning.horizon import Horizon, power_for_kw, power_room_kw
from gateway._planning.optimiser.actions import Efficiencies, action_efficiencies
from gateway._planning.peak.limits import TermLimit
from gateway._plant.ageing import cycle_eur_per_kwh, holding_eur_per_kwh_h
from gateway._plant.battery import retention
from gateway._site.site import Site

_FULLNESS_EUR_PER_KWH_H = 1e-6  # A slight preference for a full battery, which also settles ties.
OVER_LIMIT_EUR_PER_KWH = 1000.0  # For [grid]'s import limit: above any price or demand charge.
_HOLDING_PARTS = 4  # Straight pieces for calendar ageing. Each is a further constraint in every step.


@dataclass(frozen=True)
class BatterySchedule:
    """One value a step."""

    energy_kwh: Floats  # At the step's end.
    battery_kw: Floats  # The one power that gives the step's change of energy.
    charge_kw: Floats  # The LP's own flows, of which at most one is above zero in a step.
    discharge_kw: Floats
    grid_kw: Floats


@dataclass(frozen=True)
class _Flows:
    """The battery's power, split by what it does to the meter, since each part has its own price."""

    buy_kw: LpSeries  # Charging from the grid.
    store_kw: LpSeries  # Charging from surplus.
    cover_kw: LpSeries  # Discharging into the load.
    sell_kw: LpSeries  # Discharging into the grid.
    efficiency: Efficiencies

    @property
    def added_import(self) -> list[Term]:
        return [(1, self.buy_kw, 0), (1, self.store_kw, 0), (-1, self.cover_kw, 0), (-1, self.sell_kw, 0)]


def solve_schedule(
    site: Site,
    horizon: Horizon,
    residual_kw: Floats,
    *,
    energy_kwh: float,
    charge_allowed: bool,
    peaks: Sequence[TermLimit] = (),
) -> BatterySchedule | None:
    """Minimise purchases, forgone feed-in, ageing and the peak charges. None only if the solver fails.

    Doing nothing is always feasible: every limit that the battery might miss is priced, not imposed.
    """
    lp = LinearProgram(len(residual_kw))
    flows = add_flows(lp, site, horizon, residual_kw, charge_allowed)
    stored_kwh = add_storage(lp, site, horizon, flows, energy_kwh)
    for peak in peaks:
        add_peak_charge(lp, flows, residual_kw, peak)
    add_grid_limits(lp, site, horizon, flows, residual_kw)
    add_calendar_ageing(lp, site, horizon, stored_kwh)
    add_fcr_range(lp, site, horizon, stored_kwh)
    if not lp.solve():
        return None
    kept_kwh = np.append(energy_kwh, lp.values(stored_kwh)[:-1]) * _retained(site, horizon)
    battery_kw = power_for_kw(site, lp.values(stored_kwh) - kept_kwh, horizon.hours)
    return BatterySchedule(
        energy_kwh=lp.values(stored_kwh),
        battery_kw=battery_kw,
        charge_kw=lp.values(flows.buy_kw) + lp.values(flows.store_kw),
        discharge_kw=lp.values(flows.cover_kw) + lp.values(flows.sell_kw),
        grid_kw=residual_kw - battery_kw,
    )


def add_flows(
    lp: LinearProgram, site: Site, horizon: Horizon, residual_kw: Floats, charge_allowed: bool
) -> _Flows:
    """Bound and price what the battery can do in each step."""
    battery, hours = site.battery, horizon.hours
    charge_kw, discharge_kw = power_room_kw(
        site, residual_kw, charge_allowed, horizon.fcr_kw, horizon.export_cap_kw, horizon.locked
    )
    store_kw, cover_kw = np.clip(-residual_kw, 0, charge_kw), np.clip(residual_kw, 0, discharge_kw)
    sell_kw = discharge_kw - cover_kw

    buy, sell = horizon.buy_eur_per_kwh, horizon.paid_eur_per_kwh
    efficiency, wear = action_efficiencies(battery, residual_kw), cycle_eur_per_kwh(battery)
    # If discharging earned more than the same step's charging costs, the LP would burn energy in losses.
    cheapest = np.where(store_kw > 0, np.minimum(buy, sell), np.where(charge_kw > 0, buy, inf))
    best = np.maximum(efficiency.store, efficiency.refill) * np.maximum(efficiency.cover, efficiency.sale)
    worst = np.minimum(efficiency.store, efficiency.refill) * np.minimum(efficiency.cover, efficiency.sale)
    most = cheapest / np.where(cheapest > 0, best, worst) - 1e-6
    cover_earns = np.minimum(buy - wear, most)
    sell_earns = np.minimum(sell - wear, np.where(cover_kw > 0, cover_earns - 1e-6, most))
    buy_costs = np.where(store_kw > 0, np.maximum(buy, sell + 1e-6), buy)

    return _Flows(
        buy_kw=lp.variables(0, charge_kw - store_kw, buy_costs * hours),
        store_kw=lp.variables(0, store_kw, sell * hours),
        cover_kw=lp.variables(0, cover_kw, -cover_earns * hours),
        sell_kw=lp.variables(0, sell_kw, -sell_earns * hours),
        efficiency=efficiency,
    )


def add_storage(lp: LinearProgram, site: Site, horizon: Horizon, flows: _Flows, start_kwh: float) -> LpSeries:
    """energy[t] = retained * energy[t-1] + hours * (charge * efficiency - discharge / efficiency)"""
    battery = site.battery
    value_eur_per_kwh = _FULLNESS_EUR_PER_KWH_H * horizon.hours
    value_eur_per_kwh[-1] += horizon.end_value_eur_per_kwh(site)
    # A battery that starts outside its SoC limits is planned from where it is, and goes no further out than
    # self-discharge takes it.
    retained = _retained(site, horizon)
    low_kwh = min(battery.min_kwh, start_kwh) * retained.cumprod()
    energy_kwh = lp.variables(low_kwh, max(battery.max_kwh, start_kwh), -value_eur_per_kwh)
    given_kwh = np.zeros(len(retained))
    given_kwh[0] = start_kwh * retained[0]
    hours, efficiency = horizon.hours, flows.efficiency
    drawn: list[Term] = [
        (-hours * efficiency.refill, flows.buy_kw, 0),
        (-hours * efficiency.store, flows.store_kw, 0),
        (hours / efficiency.cover, flows.cover_kw, 0),
        (hours / efficiency.sale, flows.sell_kw, 0),
    ]
    lp.require([(1, energy_kwh, 0), (-retained, energy_kwh, 1), *drawn], given_kwh, given_kwh)
    return energy_kwh


def _retained(site: Site, horizon: Horizon) -> Floats:
    return np.asarray(retention(site.battery, HOUR_S) ** horizon.hours)


def add_calendar_ageing(lp: LinearProgram, site: Site, horizon: Horizon, energy_kwh: LpSeries) -> None:
    """above[k, t] >= energy[t] - edge[k], where each edge adds its rise in the price of holding a kWh."""
    battery = site.battery
    if battery.ageing:
        edges_kwh = np.linspace(battery.min_kwh, battery.max_kwh, _HOLDING_PARTS, endpoint=False)
        rises = np.diff(holding_eur_per_kwh_h(battery, _HOLDING_PARTS), prepend=0).clip(0)
        for edge_kwh, rise in zip(edges_kwh.tolist(), rises.tolist(), strict=True):
            lp.require([(1, energy_kwh, 0), (-1, lp.variables(cost=rise * horizon.hours), 0)], high=edge_kwh)


def add_peak_charge(lp: LinearProgram, flows: _Flows, residual_kw: Floats, term: TermLimit) -> None:
    """weight * mean import over each interval <= peak, which is priced and at least the term's limit.

    An interval's row stands at its last step, and reaches back to the others.
    """
    if not term.weight.any():
        return
    _, interval, steps = np.unique(term.interval, return_inverse=True, return_counts=True)
    is_last = np.diff(interval, append=-1) != 0
    share = term.weight * is_last / steps[interval]
    terms: list[Term] = [
        (sign * share * (lag < steps[interval]), series, lag)
        for lag in range(steps.max())
        for sign, series, _ in flows.added_import
    ]
    peak_kw = lp.grouped_variables(term.peak, np.nan_to_num(term.limit_kw, posinf=0), term.eur_per_kw)
    room_kw = -share * np.bincount(interval, residual_kw)[interval]
    lp.require([*terms, (-1, peak_kw, 0)], high=np.where(share > 0, room_kw, inf))


def add_grid_limits(
    lp: LinearProgram, site: Site, horizon: Horizon, flows: _Flows, residual_kw: Floats
) -> None:
    """-export_cap - lost[t] <= import[t] <= import_limit + over[t]: `over` is dear, and `lost` is unpaid."""
    if (limit_kw := site.grid.import_limit_kw) is not None:
        over_kw = lp.variables(cost=OVER_LIMIT_EUR_PER_KWH * horizon.hours)
        lp.require([*flows.added_import, (-1, over_kw, 0)], high=limit_kw - residual_kw)
    if (-residual_kw > horizon.export_cap_kw).any():
        # The controller stores what would be lost even where export pays nothing, hence the least price.
        lost_kw = lp.variables(cost=np.maximum(horizon.paid_eur_per_kwh, 1e-5) * horizon.hours)
        lp.require([*flows.added_import, (1, lost_kw, 0)], low=-horizon.export_cap_kw - residual_kw)


def add_fcr_range(lp: LinearProgram, site: Site, horizon: Horizon, energy_kwh: LpSeries) -> None:
    """low[t] - short[t] <= energy[t] <= high[t] + over[t], where missing the range is dear."""
    cost = horizon.shortfall_eur_per_kwh()
    if (raised := horizon.low_kwh > site.battery.min_kwh).any():
        low_kwh = np.where(raised, horizon.low_kwh, -inf)
        lp.require([(1, energy_kwh, 0), (1, lp.variables(cost=cost), 0)], low=low_kwh)
    if (lowered := horizon.high_kwh < site.battery.max_kwh).any():
        high_kwh = np.where(lowered, horizon.high_kwh, inf)
        lp.require([(1, energy_kwh, 0), (-1, lp.variables(cost=cost), 0)], high=high_kwh)
