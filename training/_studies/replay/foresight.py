"""The saving that perfect foresight would give: one LP over the whole replay.

The LP has a step for each quarter-hour, in which the rows say how much of each flow there could be. It may
order a quarter-hour's minutes freely, and runs the inverter at its best efficiency whatever the power, so it
is a bound that no controller passes. With E the energy above the lowest allowed:

    E[t] = retained * E[t-1] + hours * (inward * (buy + store + save) - (cover + sell) / outward)

where `save` is surplus that would have been curtailed. It minimises the bill plus wear and ageing.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy import sparse
from scipy.optimize import linprog

from gateway._core.arrays import Floats, Ints
from gateway._core.time import HOUR_S, QUARTER_S
from gateway._planning.horizon import power_room_kw
from gateway._plant.ageing import cycle_eur_per_kwh, holding_eur_per_kwh_h
from gateway._plant.arrays import charge_efficiency_at, discharge_efficiency_at
from gateway._plant.battery import idle_kw, retention
from gateway._site.site import Site
from gateway._tariff.bill import price_grid, quarter_means_kw
from training._studies.replay.foresight_peaks import FeeRegime, PeakRows, fee_regimes
from training._studies.replay.loop import START_SOC
from training._studies.replay.trace import Trace
from training._studies.replay.wear import BatteryBill, Course, with_wear

_HOURS = QUARTER_S / HOUR_S
_HOLDING_PARTS = 4  # Straight pieces for calendar ageing. Each is a further column in every step.


class _Flows(NamedTuple):
    """For each thing that the battery can do, a value a quarter-hour, in the order of the columns."""

    buy: Floats
    store: Floats
    save: Floats
    cover: Floats
    sell: Floats


class _QuarterRows(NamedTuple):
    """The LP's steps as rows that a bill can be made for."""

    time_s: Ints
    duration_s: Ints
    buy_eur_per_kwh: Floats
    sell_eur_per_kwh: Floats


@dataclass(frozen=True)
class _Storage:
    """The energy balance, over the flows' columns and then those of the energy's parts."""

    balance: sparse.csr_matrix
    given_kwh: Floats
    part_kwh: Floats  # Each energy column's upper bound,
    eur_per_kwh: Floats  # and its price.
    lowest_kwh: float


def foresight_bill(site: Site, trace: Trace) -> BatteryBill | None:
    """The least bill for the trace's residual, with no frequency reserve. None if the solver fails.

    The grid fee is not convex, so each way in which it can fall due is solved, and priced by the real bill.
    """
    bills = [bill for regime in fee_regimes(site) if (bill := _least_bill(site, trace, regime))]
    return min(
        bills,
        key=lambda bill: bill.total_eur + bill.wear_eur + (bill.fade.cost_eur if bill.fade else 0),
        default=None,
    )


def _least_bill(site: Site, trace: Trace, regime: FeeRegime) -> BatteryBill | None:
    # The draw at rest is always paid, and the efficiencies give it back while the inverter runs.
    resting_kw = sum(map(idle_kw, site.batteries or (site.battery,)))
    grid_kw = np.maximum(trace.residual_kw + resting_kw, -trace.export_cap_kw)
    quarters_s, import_kw = quarter_means_kw(trace, np.maximum(grid_kw, 0))
    covered = np.maximum(quarter_means_kw(trace, np.ones(len(grid_kw)))[1], 1e-9)
    buy, sell = (
        quarter_means_kw(trace, rate)[1] / covered for rate in (trace.buy_eur_per_kwh, trace.sell_eur_per_kwh)
    )
    count, wear = len(quarters_s), min(map(cycle_eur_per_kwh, site.batteries or (site.battery,)))
    with_fee = buy + regime.eur_per_kwh
    prices = _Flows(buy=with_fee, store=sell, save=0 * buy, cover=wear - with_fee, sell=wear - sell)
    storage = _storage(site, count)

    # Columns: the flows, the energy's parts, then those of the peaks.
    eye, columns = sparse.eye(count), storage.balance.shape[1]
    # What the battery adds to the import register, which export does not turn back.
    added_import = sparse.hstack(
        [eye, 0 * eye, 0 * eye, -eye, sparse.csr_matrix((count, columns - 4 * count))]
    )
    range_s = int(trace.time_s[0]), int(trace.time_s[-1] + trace.duration_s[-1])
    peaks = PeakRows(site, quarters_s, range_s, float(import_kw.max()) + site.battery.max_charge_kw, regime)
    on_import, own = peaks.on_import, len(peaks.low)
    low = np.append(np.zeros(columns), peaks.low)
    high = [*_rooms_kw(site, trace, grid_kw, resting_kw), storage.part_kwh, np.full(own, np.inf)]
    result = linprog(
        np.concatenate([np.concatenate(prices) * _HOURS, storage.eur_per_kwh, peaks.eur]),
        A_ub=sparse.hstack([on_import @ added_import, peaks.on_own]),
        b_ub=peaks.high - on_import @ import_kw,
        A_eq=sparse.hstack([storage.balance, sparse.csr_matrix((count, own))]),
        b_eq=storage.given_kwh,
        bounds=np.column_stack((low, np.concatenate(high))),
    )
    if not result.success:
        return None

    kw = _Flows(*result.x[: 5 * count].reshape(5, count))
    resting = price_grid(site, trace, grid_kw)
    starts_s = np.maximum(quarters_s, range_s[0])
    rows = _QuarterRows(starts_s, np.diff(starts_s, append=range_s[1]), buy, sell)
    bought = price_grid(site, rows, (import_kw + kw.buy - kw.cover) * QUARTER_S / rows.duration_s)
    # The LP's own demand charges stand in for the bill's, from which they differ only for steps and blocks.
    charges_eur = float((result.x[columns:] * peaks.eur)[peaks.charges].sum())
    billed_eur = sum(line.eur for line in bought.lines if line.item == "demand")
    bill = replace(
        bought,
        feed_in_eur=resting.feed_in_eur + float((kw.sell - kw.store) @ sell) * _HOURS,
        demand_eur=bought.demand_eur - billed_eur + charges_eur,
        export_kwh=resting.export_kwh + float((kw.sell - kw.store).sum()) * _HOURS,
        lines=(),
    )
    energy_kwh = storage.lowest_kwh + result.x[5 * count : columns].reshape(-1, count).sum(axis=0)
    least_wear = min(battery.wear_eur_per_kwh for battery in site.batteries or (site.battery,))
    battery = replace(site.battery, wear_eur_per_kwh=least_wear)
    soc = energy_kwh / battery.capacity_kwh
    return with_wear(bill, [Course(battery, quarters_s, np.full(count, QUARTER_S), kw.cover + kw.sell, soc)])


def _rooms_kw(site: Site, trace: Trace, grid_kw: Floats, resting_kw: float) -> _Flows:
    """The most of each flow. `grid_kw` is the meter's power with the battery at rest."""
    if site.interlock:  # Foresight needs no margin.
        site = replace(site, interlock=replace(site.interlock, margin_kw=0.0))
    locked = trace.curtailed & (site.control.curtailment != "limit")
    charge_kw, discharge_kw = power_room_kw(site, trace.residual_kw, False, 0.0, trace.export_cap_kw, locked)
    discharge_kw = discharge_kw + resting_kw * (discharge_kw > 0)
    save_kw = np.minimum(grid_kw - trace.residual_kw - resting_kw, charge_kw)
    store_kw, cover_kw = np.clip(-grid_kw, 0, charge_kw - save_kw), np.clip(grid_kw, 0, discharge_kw)
    rooms_kw = (charge_kw - store_kw - save_kw, store_kw, save_kw, cover_kw, discharge_kw - cover_kw)
    return _Flows(*(quarter_means_kw(trace, room_kw)[1].clip(0) for room_kw in rooms_kw))


def _storage(site: Site, count: int) -> _Storage:
    battery, members = site.battery, site.batteries or (site.battery,)
    loads = np.linspace(0, 1, 201)
    inward = max(charge_efficiency_at(b, loads * b.max_charge_kw).max() for b in members)
    outward = max(discharge_efficiency_at(b, loads * b.max_discharge_kw).max() for b in members)
    retained = max(retention(member, QUARTER_S) for member in members)
    start_kwh = START_SOC * battery.capacity_kwh
    lowest_kwh, highest_kwh = min(battery.min_kwh, start_kwh), max(battery.max_kwh, start_kwh)
    parts = _HOLDING_PARTS if battery.ageing else 1
    eye = sparse.eye(count)
    flows = [-_HOURS * inward * eye] * 3 + [_HOURS / outward * eye] * 2
    return _Storage(
        balance=sparse.hstack(flows + [eye - retained * sparse.eye(count, k=-1)] * parts).tocsr(),
        given_kwh=np.append((start_kwh - lowest_kwh) * retained, np.zeros(count - 1)),
        part_kwh=np.full(parts * count, (highest_kwh - lowest_kwh) / parts),
        eur_per_kwh=np.repeat(holding_eur_per_kwh_h(battery, parts) * _HOURS, count),
        lowest_kwh=lowest_kwh,
    )
