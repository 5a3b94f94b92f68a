"""The saving that perfect foresight would give: one LP over the whole replay."""

import numpy as np
from msgspec.structs import replace
from scipy import sparse
from scipy.optimize import linprog

from gateway._core.time import HOUR_S, QUARTER_S
from gateway._planning.horizon import charge_room_kw
from gateway._site.site import Site
from gateway._tariff.bill import Bill, demand_periods, price_grid, quarter_means_kw
from gateway._tariff.demand import stated_peak_kw
from training._studies.replay.loop import START_SOC
from training._studies.replay.trace import Trace


def foresight_bill(site: Site, trace: Trace) -> Bill | None:
    """The least bill for the trace's residual, with no frequency reserve. None if the solver fails.

    The LP has a step for each quarter-hour, in which the rows say how much could be stored and covered.
    It may order a quarter-hour's minutes freely, so it is a bound that no controller passes.
    """
    battery, residual_kw, hours = site.battery, trace.residual_kw, QUARTER_S / HOUR_S
    if site.interlock:  # Foresight needs no margin.
        site = replace(site, interlock=replace(site.interlock, margin_kw=0.0))
    charge_kw = charge_room_kw(site, residual_kw, False)
    free = ~trace.curtailed
    discharge_kw = battery.max_discharge_kw * (free | (site.control.curtailment == "cover"))
    store_kw, cover_kw = np.clip(-residual_kw, 0, charge_kw * free), np.clip(residual_kw, 0, discharge_kw)
    rooms = (charge_kw * free - store_kw, store_kw, cover_kw, (discharge_kw - cover_kw) * free)
    quarters_s, mean_kw = quarter_means_kw(trace, residual_kw)
    covered = np.maximum(quarter_means_kw(trace, np.ones(len(residual_kw)))[1], 1e-9)
    buy, sell = (
        quarter_means_kw(trace, rate)[1] / covered for rate in (trace.buy_eur_per_kwh, trace.sell_eur_per_kwh)
    )

    # Columns: buy, store, cover and sell power, then energy, then each period's peak.
    count, periods = len(quarters_s), demand_periods(site, trace)
    eye, wear = sparse.eye(count), battery.wear_eur_per_kwh
    gain, drain = hours * battery.charge_efficiency, hours / battery.discharge_efficiency
    period = np.maximum(
        np.searchsorted([start_s for start_s, _, _ in periods], quarters_s, side="right") - 1, 0
    )
    peaks = sparse.csr_matrix((np.ones(count), (np.arange(count), period)), shape=(count, len(periods)))
    storage = [-gain * eye, -gain * eye, drain * eye, drain * eye, eye - sparse.eye(count, k=-1), 0 * peaks]
    low = [np.zeros(4 * count), np.full(count, min(battery.min_soc, START_SOC) * battery.capacity_kwh)]
    high = [quarter_means_kw(trace, room)[1].clip(0) for room in rooms]
    high += [
        np.full(count, max(battery.max_soc, START_SOC) * battery.capacity_kwh),
        np.full(len(periods), np.inf),
    ]
    costs = [buy * hours, sell * hours, (wear - buy) * hours, (wear - sell) * hours, np.zeros(count)]
    result = linprog(
        np.concatenate([*costs, [price for _, _, price in periods]]),
        A_ub=sparse.hstack([eye, eye, -eye, -eye, 0 * eye, -peaks]),
        b_ub=-mean_kw,
        A_eq=sparse.hstack(storage),
        b_eq=np.append(START_SOC * battery.capacity_kwh, np.zeros(count - 1)),
        bounds=np.column_stack(
            (
                np.concatenate([*low, [stated_peak_kw(site, start_s) for start_s, _, _ in periods]]),
                np.concatenate(high),
            )
        ),
    )
    if not result.success:
        return None
    bought, stored, used, sold = result.x[: 4 * count].reshape(4, count)
    without = price_grid(site, trace, residual_kw)
    return Bill(
        purchase_eur=without.purchase_eur + float((bought - used) @ buy) * hours,
        feed_in_eur=without.feed_in_eur + float((sold - stored) @ sell) * hours,
        demand_eur=float(result.x[5 * count :] @ [price for _, _, price in periods]),
        peak_kw=max(float((mean_kw + bought + stored - used - sold).max()), 0.0),
    )
