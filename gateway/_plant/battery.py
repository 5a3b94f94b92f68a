"""The battery model: AC power P, positive on discharge, against stored energy E.

    loss  = rating * (no_load + linear * p + square * p ** 2),  p = |P| / rating,  while the inverter runs
    dc    = P + loss
    dE/dt = -dc / discharge_efficiency  if dc > 0,  else  -dc * charge_efficiency;  less self-discharge

At P = 0 the cells rest, and the inverter draws `idle_kw` from the AC side. Without [battery.inverter] the
loss is zero and the two efficiencies stand for everything. `arrays.py` has the same for NumPy arrays.
"""

from math import inf, sqrt

from gateway._core.time import HOUR_S, YEAR_S
from gateway._site.plant import Battery

_MONTH_S = YEAR_S / 12


def inverter_loss_kw(battery: Battery, power_kw: float) -> float:
    """What the running inverter loses. At rest it is zero, and `idle_kw` applies."""
    inverter = battery.inverter
    if inverter is None or not power_kw:
        return 0.0
    load = abs(power_kw) / battery.rated_kw
    return battery.rated_kw * (inverter.no_load + load * (inverter.linear + load * inverter.square))


def idle_kw(battery: Battery) -> float:
    """The draw from the AC side at rest."""
    inverter = battery.inverter
    if inverter is None:
        return 0.0
    return inverter.standby_kw if inverter.sleeps else inverter.no_load * battery.rated_kw


def least_power_kw(battery: Battery) -> float:
    """Below this, resting is better: the power would not cover the no-load loss and what waking adds.

    For an inverter that sleeps, it is about the power at which its efficiency is 50 %.
    """
    inverter = battery.inverter
    return max(2 * inverter.no_load * battery.rated_kw - idle_kw(battery), 0.0) if inverter else 0.0


def drain_kw(battery: Battery, power_kw: float) -> float:
    """The rate at which `power_kw` lowers the stored energy. It is negative on charge."""
    dc_kw = power_kw if battery.inverter is None else power_kw + inverter_loss_kw(battery, power_kw)
    return dc_kw / battery.discharge_efficiency if dc_kw > 0 else dc_kw * battery.charge_efficiency


def retention(battery: Battery, duration_s: float) -> float:
    """The share of the stored energy that self-discharge leaves."""
    return float((1 - battery.self_discharge_per_month) ** (duration_s / _MONTH_S))


def energy_after(battery: Battery, energy_kwh: float, power_kw: float, duration_s: float) -> float:
    """Stored energy after holding `power_kw`."""
    energy_kwh -= drain_kw(battery, power_kw) * duration_s / HOUR_S
    return energy_kwh * retention(battery, duration_s) if battery.self_discharge_per_month else energy_kwh


def discharge_room_kw(battery: Battery, energy_kwh: float, down_to_kwh: float, duration_s: float) -> float:
    """The most that can be discharged for `duration_s` without passing `down_to_kwh`."""
    room_kw = (energy_kwh - down_to_kwh) * battery.discharge_efficiency * HOUR_S / duration_s
    if room_kw > 0 and (inverter := battery.inverter):
        rated_kw = battery.rated_kw
        net_kw = max(room_kw - inverter.no_load * rated_kw, 0.0)
        room_kw = _root(inverter.square / rated_kw, 1 + inverter.linear, net_kw)
    return min(room_kw, battery.max_discharge_kw) if room_kw > 0 else 0.0


def charge_room_kw(battery: Battery, energy_kwh: float, up_to_kwh: float, duration_s: float) -> float:
    """The most that can be charged for `duration_s` without passing `up_to_kwh`, as a positive number."""
    room_kw = (up_to_kwh - energy_kwh) / battery.charge_efficiency * HOUR_S / duration_s
    if room_kw > 0 and (inverter := battery.inverter):
        rated_kw = battery.rated_kw
        gross_kw = room_kw + inverter.no_load * rated_kw
        room_kw = _root(-inverter.square / rated_kw, 1 - inverter.linear, gross_kw)
    return min(room_kw, battery.max_charge_kw) if room_kw > 0 else 0.0


def _root(a: float, b: float, c: float) -> float:
    """The least x >= 0 with a * x ** 2 + b * x = c, or infinity. This form also holds for a = 0."""
    discriminant = b * b + 4 * a * c
    return 2 * c / (b + sqrt(discriminant)) if discriminant >= 0 else inf
