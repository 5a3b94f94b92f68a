"""The horizon as the optimisers see it."""

from dataclasses import dataclass

import numpy as np

from gateway._core.arrays import Bools, Floats, Ints
from gateway._core.time import HOUR_S, QUARTER_S
from gateway._planning.optimiser.actions import action_prices
from gateway._plant.arrays import power_for_drain_kw
from gateway._site.plant import Interlock
from gateway._site.site import Site

_FINE_MARGIN_QUARTERS = 8  # Steps stay quarter-hours this long past the next replan, in case it is late.


@dataclass(frozen=True)
class Horizon:
    """One value a step. A step is a quarter-hour while the plan will be in force, and an hour in its tail."""

    hours: Floats
    buy_eur_per_kwh: Floats
    sell_eur_per_kwh: Floats
    low_kwh: Floats  # Energy to hold at the step's end, for FCR.
    high_kwh: Floats
    fcr_kw: Floats
    export_cap_kw: Floats  # Generation above it is lost. Infinity: there is none.
    locked: Bools  # A curtailment stops the battery.

    @property
    def paid_eur_per_kwh(self) -> Floats:
        """The export price, or nothing where there can be no export."""
        return np.where(self.export_cap_kw > 0, self.sell_eur_per_kwh, 0.0)

    def merged(self, edges: Ints) -> "Horizon":
        """The horizon with the steps from each edge to the next joined into one."""
        return Horizon(
            hours=np.add.reduceat(self.hours, edges[:-1]),
            buy_eur_per_kwh=step_means(self.buy_eur_per_kwh, edges),
            sell_eur_per_kwh=step_means(self.sell_eur_per_kwh, edges),
            low_kwh=self.low_kwh[edges[1:] - 1],
            high_kwh=self.high_kwh[edges[1:] - 1],
            fcr_kw=self.fcr_kw[edges[:-1]],
            export_cap_kw=np.minimum.reduceat(self.export_cap_kw, edges[:-1]),
            locked=np.logical_or.reduceat(self.locked, edges[:-1]),
        )

    def end_value_eur_per_kwh(self, site: Site) -> float:
        """What a kWh left at the end is worth: between what storing it forgoes and what using it saves."""
        saved, _, forgone, _ = action_prices(site, self.buy_eur_per_kwh, self.paid_eur_per_kwh)
        saved, forgone = (price @ self.hours / self.hours.sum() for price in (saved, forgone))
        return float(min(forgone + saved, 2 * saved) / 2)

    def shortfall_eur_per_kwh(self) -> float:
        """The price of missing FCR's energy range: more than the widest spread that a trade could earn."""
        return 0.05 + 2 * float(max(np.abs(self.buy_eur_per_kwh).max(), np.abs(self.sell_eur_per_kwh).max()))


def step_edges(site: Site, time_s: Ints) -> Ints:
    """The indices of the quarter-hours at which steps start, and their count as the last edge."""
    index = np.arange(len(time_s))
    fine = site.planning.replan_minutes * 60 // QUARTER_S + _FINE_MARGIN_QUARTERS
    return np.append(index[(index <= fine) | (time_s % HOUR_S == 0)], len(time_s))


def step_means(values: Floats, edges: Ints) -> Floats:
    """The mean over each step of a value for each quarter-hour."""
    return np.asarray((np.add.reduceat(values, edges[:-1], axis=0).T / np.diff(edges)).T)


def charge_room_kw(site: Site, residual_kw: Floats, allowed: Bools | bool) -> Floats:
    """The most that the battery may charge along each path of residuals; time runs down the first axis.

    `allowed` is the interlock's permission for each residual or, as one value, at the start.
    """
    battery, interlock = site.battery, site.interlock
    if battery.grid_charging:
        return np.full(residual_kw.shape, battery.max_charge_kw)
    if interlock is None:
        return np.clip(-residual_kw, 0, battery.max_charge_kw)
    if not isinstance(allowed, np.ndarray):
        allowed = permission_along(interlock, residual_kw, allowed)
    return np.asarray(np.clip(-residual_kw - interlock.kept_export_kw, 0, battery.max_charge_kw) * allowed)


def permission_along(interlock: Interlock, residual_kw: Floats, allowed_at_start: bool) -> Bools:
    """The interlock's hysteresis along each path of residuals."""
    step = np.arange(1, len(residual_kw) + 1).reshape(-1, *[1] * (residual_kw.ndim - 1))
    last_on = np.maximum.accumulate(
        np.where(-residual_kw >= interlock.on_above_export_kw, step, allowed_at_start - 1)
    )
    last_off = np.maximum.accumulate(np.where(-residual_kw < interlock.off_below_export_kw, step, -1))
    return np.asarray(last_on > last_off)


def power_room_kw(
    site: Site,
    residual_kw: Floats,
    allowed: Bools | bool,
    fcr_kw: Floats | float,
    export_cap_kw: Floats | float,
    locked: Bools | bool,
) -> tuple[Floats, Floats]:
    """The most charge and the most discharge, as the controller's hard limits would have them."""
    battery = site.battery
    charge_kw = charge_room_kw(site, residual_kw, allowed)
    charge_kw = np.minimum(charge_kw, battery.max_charge_kw - fcr_kw)
    taken_kw = np.maximum(residual_kw + (export_cap_kw if battery.grid_discharging else 0), 0)
    discharge_kw = np.minimum(taken_kw, battery.max_discharge_kw - fcr_kw)
    if np.any(locked):
        cover_kw = np.clip(residual_kw, 0, discharge_kw) * (site.control.curtailment == "cover")
        return np.where(locked, 0.0, charge_kw), np.where(locked, cover_kw, discharge_kw)
    return charge_kw, discharge_kw


def power_for_kw(site: Site, gained_kwh: Floats, hours: Floats | float) -> Floats:
    """The one AC power that changes stored energy by this much: no step both charges and discharges."""
    return power_for_drain_kw(site.battery, -gained_kwh / hours)
