"""One household's battery through a year of minutes, alone and in the pool."""

from dataclasses import dataclass

import numpy as np

from gateway._control.fcr.baseline import Baseline, roll_baseline
from gateway._control.fcr.characteristic import working_range
from gateway._core.arrays import Floats
from gateway._core.time import QUARTER_S
from gateway._plant.battery import energy_after
from gateway._site.plant import Battery
from training._studies.pool.calls import PoolHours
from training._studies.pool.offer import PoolOffer
from training._studies.pool.peers import Peers

_START_SOC = 0.5


@dataclass(slots=True)
class Flows:
    """A year's AC energies in kWh. The pool's are metered apart from the household's."""

    stored: float = 0.0
    covered: float = 0.0
    reserve_in: float = 0.0
    reserve_out: float = 0.0
    undelivered: float = 0.0
    management_in: float = 0.0
    management_out: float = 0.0
    drawn_from_cells: float = 0.0
    end_kwh: float = 0.0
    criterion_share: float | None = None  # Of the active quarter-hours.


def run_alone(battery: Battery, residual_kw: Floats) -> Flows:
    """Plain self-consumption. Minutes that all charge, or all discharge, are taken as one."""
    power_kw = residual_kw.clip(-battery.max_charge_kw, battery.max_discharge_kw)
    turns = np.flatnonzero(np.diff(power_kw > 0, prepend=power_kw[0] <= 0))
    energy_kwh, gained_kwh, lost_kwh = _START_SOC * battery.capacity_kwh, 0.0, 0.0
    for kw_minutes in np.add.reduceat(power_kw, turns).tolist():
        after_kwh = min(max(energy_after(battery, energy_kwh, kw_minutes, 60), 0.0), battery.capacity_kwh)
        gained_kwh += max(after_kwh - energy_kwh, 0.0)
        lost_kwh += max(energy_kwh - after_kwh, 0.0)
        energy_kwh = after_kwh
    return Flows(
        stored=gained_kwh / battery.charge_efficiency,
        covered=lost_kwh * battery.discharge_efficiency,
        drawn_from_cells=lost_kwh,
        end_kwh=energy_kwh,
    )


def run_in_pool(
    offer: PoolOffer,
    battery: Battery,
    residual_kw: Floats,
    calls: Floats,
    hours: PoolHours,
    *,
    managed: bool,
    peers: Peers | None = None,
) -> Flows:
    """`calls` are in kW, or with `peers` shares of the pool's FCR capacity; one for each minute."""
    fcr, pool, capacity_kwh = offer.fcr, offer.pool, battery.capacity_kwh
    working = working_range(battery, fcr.power_kw, fcr.criterion_minutes)
    band_kwh = pool.min_soc * capacity_kwh, pool.max_soc * capacity_kwh
    if managed:  # Narrow the household's band too, or it would keep draining what the pool recharges.
        band_kwh = max(band_kwh[0], working.rest_low_kwh), min(band_kwh[1], working.rest_high_kwh)
    minutes, baseline, ready = _Minutes(battery), Baseline(), 0
    active, limited = hours.active.tolist(), hours.limited.tolist()
    quarters = zip(residual_kw.reshape(-1, 15).tolist(), calls.reshape(-1, 15).tolist(), strict=True)
    for quarter, (residuals_kw, calls_kw) in enumerate(quarters):
        hour, energy_kwh, base_kw = quarter // 4, minutes.flows.end_kwh, 0.0
        if peers and quarter % 4 == 0 and hour:
            peers.run_hour(hour - 1, limited[hour - 1], managed)
        if active[hour] and peers:
            ready += peers.meet_criterion(battery, energy_kwh)
            up_kw, down_kw = peers.shares_kw(battery, energy_kwh)
            calls_kw = [share * (up_kw if share > 0 else down_kw) for share in calls_kw]
        elif active[hour]:
            ready += working.low_kwh <= energy_kwh <= working.high_kwh
        resting = working.rest_low_kwh - 1e-9 <= energy_kwh <= working.rest_high_kwh + 1e-9
        if managed and limited[hour] and (not resting or any(baseline.power_kw[1:])):
            baseline = roll_baseline(
                battery,
                baseline,
                quarter * QUARTER_S,
                energy_kwh=energy_kwh,
                working=working,
                reserve_kw=fcr.power_kw,
                lead_minutes=fcr.lead_minutes,
            )
            base_kw = baseline.power_kw[0]
        minutes.run(residuals_kw, calls_kw, base_kw, *(band_kwh if limited[hour] else (0.0, capacity_kwh)))
    minutes.flows.criterion_share = ready / (4 * sum(active)) if any(active) else None
    return minutes.flows


class _Minutes:
    """The inner loop. It runs half a million times a year, so it is one flat function of local variables."""

    def __init__(self, battery: Battery) -> None:
        self.flows = Flows(end_kwh=_START_SOC * battery.capacity_kwh)
        # The controller's battery model, as stored kWh for each kW held for a minute.
        gain, loss = energy_after(battery, 0, -1, 60), -energy_after(battery, 0, 1, 60)
        self._constants = gain, loss, battery.max_discharge_kw, battery.capacity_kwh

    def run(
        self,
        residuals_kw: list[float],
        calls_kw: list[float],
        base_kw: float,
        low_kwh: float,
        high_kwh: float,
    ) -> None:
        """The call comes first, then the baseline. The household has what power and energy they leave."""
        gain, loss, full_kw, capacity_kwh = self._constants
        flows = self.flows
        energy_kwh = flows.end_kwh
        stored = covered = called_in = called_out = short = base = drawn = 0.0
        for own_kw, call_kw in zip(residuals_kw, calls_kw, strict=False):
            pool_kw, spare_kw = call_kw, full_kw
            if call_kw or base_kw:
                spare_kw -= abs(call_kw)
                if base_kw and spare_kw > 0:
                    pool_kw += max(-spare_kw, min(base_kw, spare_kw))
                    spare_kw = max(spare_kw - abs(base_kw), 0.0)
            if own_kw > 0:
                room_kw = (energy_kwh - low_kwh) / loss if energy_kwh > low_kwh else 0.0
                own_kw = spare_kw if own_kw > spare_kw else own_kw
                own_kw = room_kw if own_kw > room_kw else own_kw
                covered += own_kw
            else:
                room_kw = (energy_kwh - high_kwh) / gain if energy_kwh < high_kwh else 0.0
                own_kw = -spare_kw if own_kw < -spare_kw else own_kw
                own_kw = room_kw if own_kw < room_kw else own_kw
                stored -= own_kw
            net_kw = own_kw + pool_kw
            if net_kw > 0:
                net_kw = energy_kwh / loss if net_kw * loss > energy_kwh else net_kw
                energy_kwh -= net_kw * loss
                drawn += net_kw
            elif net_kw:
                room_kw = (energy_kwh - capacity_kwh) / gain
                net_kw = room_kw if net_kw < room_kw else net_kw
                energy_kwh -= net_kw * gain
            if call_kw > 0:
                given_kw = call_kw if net_kw == own_kw + pool_kw else min(max(net_kw - own_kw, 0.0), call_kw)
                called_out += given_kw
            elif call_kw:
                given_kw = call_kw if net_kw == own_kw + pool_kw else max(min(net_kw - own_kw, 0.0), call_kw)
                called_in -= given_kw
            else:
                given_kw = 0.0
            if given_kw != call_kw:
                short += abs(call_kw - given_kw)
            if base_kw:
                base += net_kw - own_kw - given_kw
        flows.end_kwh = energy_kwh
        flows.stored += stored / 60
        flows.covered += covered / 60
        flows.reserve_in += called_in / 60
        flows.reserve_out += called_out / 60
        flows.undelivered += short / 60
        flows.drawn_from_cells += drawn * loss
        if base > 0:
            flows.management_out += base / 60
        else:
            flows.management_in -= base / 60
