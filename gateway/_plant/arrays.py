"""The battery model of `battery.py` for NumPy arrays. A test holds it to the original."""

import numpy as np

from gateway._core.arrays import Floats
from gateway._plant.battery import idle_kw
from gateway._site.losses import Inverter
from gateway._site.plant import Battery

_LEAST_EFFICIENCY = 0.05  # Keeps prices finite at powers that do not cover the no-load loss.


def inverter_loss_kw(battery: Battery, power_kw: Floats) -> Floats:
    """What the running inverter loses; zero at rest."""
    inverter, load = battery.inverter or Inverter(), np.abs(power_kw) / battery.rated_kw
    share = inverter.no_load * (load > 0) + load * (inverter.linear + load * inverter.square)
    return np.asarray(battery.rated_kw * share)


def drain_kw(battery: Battery, power_kw: Floats) -> Floats:
    """The rate at which each AC power lowers the stored energy. It is negative on charge."""
    dc_kw = power_kw if battery.inverter is None else power_kw + inverter_loss_kw(battery, power_kw)
    return dc_kw * np.where(dc_kw > 0, 1 / battery.discharge_efficiency, battery.charge_efficiency)


def power_for_drain_kw(battery: Battery, drain_kw: Floats) -> Floats:
    """The inverse of `drain_kw`. A drain too small to cover the no-load loss gives no power."""
    dc_kw = drain_kw * np.where(drain_kw > 0, battery.discharge_efficiency, 1 / battery.charge_efficiency)
    inverter = battery.inverter
    if inverter is None:
        return dc_kw
    # With x = |P| and s its sign: s * square / rating * x ** 2 + (1 + s * linear) * x = |dc| - s * no-load.
    sign = np.sign(dc_kw)
    a, b = sign * inverter.square / battery.rated_kw, 1 + sign * inverter.linear
    c = np.maximum(np.abs(dc_kw) - sign * inverter.no_load * battery.rated_kw, 0)
    return np.asarray(sign * 2 * c / (b + np.sqrt(np.maximum(b * b + 4 * a * c, 0))))


def discharge_efficiency_at(battery: Battery, power_kw: Floats) -> Floats:
    """(P + idle) / drain(P), for P > 0: a running inverter also spares the draw that it has at rest."""
    power_kw = np.maximum(power_kw, 1e-6)
    efficiency = (power_kw + idle_kw(battery)) / drain_kw(battery, power_kw)
    return np.clip(efficiency, _LEAST_EFFICIENCY, battery.discharge_efficiency)


def charge_efficiency_at(battery: Battery, power_kw: Floats) -> Floats:
    """-drain(-P) / (P - idle), for a charging power P > 0."""
    efficiency = -drain_kw(battery, -power_kw) / np.maximum(power_kw - idle_kw(battery), 1e-6)
    return np.clip(efficiency, _LEAST_EFFICIENCY, battery.charge_efficiency)
