"""The LP: the cheapest schedule for one trajectory of the residual, and the import limit that it needs."""

from dataclasses import dataclass
from math import inf

import numpy as np

from gateway._core.arrays import Floats
from gateway._planning.horizon import Horizon, charge_room_kw, power_for_kw
from gateway._planning.lp import LinearProgram, Term, Variable
from gateway._site.site import Site

_FULLNESS_EUR_PER_KWH_H = 1e-6  # A slight preference for a full battery, which also settles ties.
OVER_LIMIT_EUR_PER_KWH = 1000.0  # For a [grid] limit: above any price or demand charge.


@dataclass(frozen=True)
class BatterySchedule:
    """One value a step."""

    energy_kwh: Floats  # At the step's end.
    battery_kw: Floats
    peak_kw: float  # The highest import, or the peak already paid for if that is higher.


@dataclass(frozen=True)
class _Step:
    """The battery's power, split by what it does to the meter; each part has its own price."""

    buy_kw: Variable  # Charging from the grid.
    store_kw: Variable  # Charging from surplus.
    cover_kw: Variable  # Discharging into the load.
    sell_kw: Variable  # Discharging into the grid.
    energy_kwh: Variable
    residual_kw: float
    hours: float

    @property
    def added_import(self) -> list[Term]:
        return [(1, self.buy_kw), (1, self.store_kw), (-1, self.cover_kw), (-1, self.sell_kw)]


def solve_schedule(
    site: Site,
    horizon: Horizon,
    residual_kw: Floats,
    *,
    energy_kwh: float,
    charge_allowed: bool,
    paid_peak_kw: float,
    peak_eur_per_kw: float,
) -> BatterySchedule | None:
    """Minimise purchases, forgone feed-in, wear and the demand charge. None only if the solver fails.

    Doing nothing is always feasible: every limit that the battery might miss is priced, not imposed.
    """
    lp = LinearProgram()
    steps = add_trades(lp, site, horizon, residual_kw, energy_kwh, charge_allowed)
    add_storage(lp, site, steps, energy_kwh)
    add_demand_charge(lp, steps, paid_peak_kw, peak_eur_per_kw)
    add_grid_limits(lp, site, steps)
    add_fcr_range(lp, site, steps, horizon)
    if not lp.solve():
        return None
    energies_kwh = np.array(lp.values(step.energy_kwh for step in steps))
    battery_kw = power_for_kw(site, np.diff(energies_kwh, prepend=energy_kwh), horizon.hours)
    return BatterySchedule(
        energies_kwh, battery_kw, max(paid_peak_kw, float((residual_kw - battery_kw).max()))
    )


def add_trades(
    lp: LinearProgram,
    site: Site,
    horizon: Horizon,
    residual_kw: Floats,
    energy_kwh: float,
    charge_allowed: bool,
) -> list[_Step]:
    """Bound and price what the battery can do in each step."""
    battery, hours = site.battery, horizon.hours
    charge_kw = np.minimum(
        charge_room_kw(site, residual_kw, charge_allowed), battery.max_charge_kw - horizon.fcr_kw
    )
    discharge_kw = battery.max_discharge_kw - horizon.fcr_kw
    store_kw, cover_kw = np.clip(-residual_kw, 0, charge_kw), np.clip(residual_kw, 0, discharge_kw)
    export_room_kw = inf if site.grid.export_limit_kw is None else site.grid.export_limit_kw
    sell_kw = np.clip(np.minimum(residual_kw, 0) + export_room_kw, 0, discharge_kw - cover_kw)

    buy, sell = horizon.buy_eur_per_kwh, horizon.sell_eur_per_kwh
    # If discharging earned more than the same step's charging costs, the LP would burn energy in losses.
    cheapest = np.where(store_kw > 0, np.minimum(buy, sell), np.where(charge_kw > 0, buy, inf))
    most = cheapest / (battery.charge_efficiency * battery.discharge_efficiency) - 1e-6
    cover_earns = np.minimum(buy - battery.wear_eur_per_kwh, most)
    sell_earns = np.minimum(sell - battery.wear_eur_per_kwh, np.where(cover_kw > 0, cover_earns - 1e-6, most))
    buy_costs = np.where(store_kw > 0, np.maximum(buy, sell + 1e-6), buy)

    held_value = _FULLNESS_EUR_PER_KWH_H * hours
    held_value[-1] += horizon.end_value_eur_per_kwh(site)
    # A battery that starts outside its SoC limits is planned from where it is, and goes no further out.
    low_kwh, high_kwh = min(battery.min_kwh, energy_kwh), max(battery.max_kwh, energy_kwh)
    rooms = np.column_stack((charge_kw - store_kw, store_kw, cover_kw, sell_kw)).tolist()
    costs = (np.column_stack((buy_costs, sell, -cover_earns, -sell_earns)) * hours[:, None]).tolist()
    return [
        _Step(
            lp.variable(0, room[0], cost[0]),
            lp.variable(0, room[1], cost[1]),
            lp.variable(0, room[2], cost[2]),
            lp.variable(0, room[3], cost[3]),
            lp.variable(low_kwh, high_kwh, -value),
            residual,
            duration,
        )
        for room, cost, value, residual, duration in zip(
            rooms, costs, held_value.tolist(), residual_kw.tolist(), hours.tolist(), strict=True
        )
    ]


def add_storage(lp: LinearProgram, site: Site, steps: list[_Step], energy_kwh: float) -> None:
    """Energy is that of the step before, plus charge, less discharge, each with its loss."""
    battery = site.battery
    before: list[Term] = []
    for step in steps:
        gain, drain = step.hours * battery.charge_efficiency, step.hours / battery.discharge_efficiency
        flows = [(-gain, step.buy_kw), (-gain, step.store_kw), (drain, step.cover_kw), (drain, step.sell_kw)]
        lp.require_equal([(1, step.energy_kwh), *before, *flows], 0.0 if before else energy_kwh)
        before = [(-1, step.energy_kwh)]


def add_demand_charge(
    lp: LinearProgram, steps: list[_Step], paid_peak_kw: float, peak_eur_per_kw: float
) -> None:
    """Price import above the peak that this billing period has already paid for."""
    if not peak_eur_per_kw:
        return
    peak_kw = lp.variable(low=paid_peak_kw, cost=peak_eur_per_kw)
    for step in steps:
        if step.residual_kw + step.buy_kw.ub() + step.store_kw.ub() > paid_peak_kw:
            lp.require([*step.added_import, (-1, peak_kw)], high=-step.residual_kw)


def add_grid_limits(lp: LinearProgram, site: Site, steps: list[_Step]) -> None:
    """Keep the connection's limits as far as the battery can."""
    for step in steps:
        if site.grid.import_limit_kw is not None:
            over_kw = lp.variable(cost=OVER_LIMIT_EUR_PER_KWH * step.hours)
            lp.require([*step.added_import, (-1, over_kw)], high=site.grid.import_limit_kw - step.residual_kw)
        if site.grid.export_limit_kw is not None and -step.residual_kw > site.grid.export_limit_kw:
            over_kw = lp.variable(cost=OVER_LIMIT_EUR_PER_KWH * step.hours)
            lp.require([*step.added_import, (1, over_kw)], low=-site.grid.export_limit_kw - step.residual_kw)


def add_fcr_range(lp: LinearProgram, site: Site, steps: list[_Step], horizon: Horizon) -> None:
    """Be inside the frequency reserve's energy range."""
    value = horizon.shortfall_eur_per_kwh()
    for step, low_kwh, high_kwh in zip(
        steps, horizon.low_kwh.tolist(), horizon.high_kwh.tolist(), strict=True
    ):
        if low_kwh > site.battery.min_kwh:
            lp.require([(1, step.energy_kwh), (1, lp.variable(cost=value))], low=low_kwh)
        if high_kwh < site.battery.max_kwh:
            lp.require([(1, step.energy_kwh), (-1, lp.variable(cost=value))], high=high_kwh)
