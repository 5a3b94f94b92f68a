"""Peak shaving alone: a battery that is kept as full as it can be, and gives only what is above a limit."""

import numpy as np

from gateway._core.arrays import Floats
from gateway._core.time import HOUR_S, QUARTER_S
from gateway._planning.horizon import Horizon, power_room_kw
from gateway._planning.optimiser.actions import action_efficiencies
from gateway._planning.peak.limits import PeakLimits
from gateway._plant.battery import retention
from gateway._site.plant import Battery
from gateway._site.site import Site

QUARTER_H = QUARTER_S / HOUR_S
_HALVINGS = 14


def lowest_import_limit_kw(
    battery: Battery, residual_kw: Floats, charge_kw: Floats, usable_kwh: float, missing_kwh: float = 0.0
) -> float:
    """The lowest limit that `usable_kwh` holds through these quarter-hours, starting `missing_kwh` short.

    `charge_kw` is the most that the battery may charge in each.
    """
    held_kw = float(residual_kw.max(initial=0))
    lost_kw = max(held_kw - battery.max_discharge_kw, 0.0)
    for _ in range(_HALVINGS):
        limit_kw = (held_kw + lost_kw) / 2
        over_kw = np.maximum(residual_kw - limit_kw, -charge_kw)
        drain_kw = np.where(
            over_kw > 0, over_kw / battery.discharge_efficiency, over_kw * battery.charge_efficiency
        )
        drained_kwh = missing_kwh + np.cumsum(drain_kw) * QUARTER_H
        # What a full battery could not take in is no credit for later.
        short_kwh = drained_kwh - np.minimum(np.minimum.accumulate(drained_kwh), 0)
        if short_kwh.max(initial=0) <= usable_kwh:
            held_kw = limit_kw
        else:
            lost_kw = limit_kw
    return held_kw


def limits_stand(
    site: Site,
    horizon: Horizon,
    residual_kw: Floats,
    peaks: PeakLimits,
    energy_kwh: float,
    charge_allowed: bool,
) -> bool:
    """True if the LP is sure to raise no limit, so that a third of a plan's time can be saved.

    It is sure if the battery can hold the limits, and no trade could earn the price of a further kW.
    """
    battery, hours = site.battery, horizon.hours
    if (horizon.low_kwh > battery.min_kwh).any():  # The energy that FCR needs may be worth a peak.
        return False
    efficiency = action_efficiencies(battery, residual_kw)
    buy = horizon.buy_eur_per_kwh
    dearest = max(buy.max(), horizon.paid_eur_per_kwh.max(), horizon.end_value_eur_per_kwh(site), 0.0)
    most_eur_per_kw = hours.sum() * (dearest / np.min(efficiency.refill * efficiency.cover) - buy.min())
    least_weights = (term.weight[term.weight > 0].min(initial=np.inf) for term in peaks.terms)
    if any(
        term.eur_per_kw <= most_eur_per_kw / w for term, w in zip(peaks.terms, least_weights, strict=True)
    ):
        return False

    fuse_kw = np.inf if site.grid.import_limit_kw is None else site.grid.import_limit_kw
    charge_kw, discharge_kw = power_room_kw(
        site, residual_kw, charge_allowed, horizon.fcr_kw, horizon.export_cap_kw, horizon.locked
    )
    power_kw = np.maximum(residual_kw - np.minimum(peaks.import_limit_kw, fuse_kw), -charge_kw)
    if (power_kw > discharge_kw).any():
        return False
    charging = np.minimum(efficiency.refill, efficiency.store)
    drawn_kwh = hours * np.where(power_kw > 0, power_kw / efficiency.cover, power_kw * charging)
    retained = retention(battery, HOUR_S) ** hours
    full_kwh, empty_kwh = battery.max_kwh, min(battery.min_kwh, energy_kwh)
    for step_kwh, share in zip(drawn_kwh.tolist(), retained.tolist(), strict=True):
        energy_kwh = min(share * energy_kwh - step_kwh, full_kwh)
        if energy_kwh < empty_kwh:
            return False
    return True
