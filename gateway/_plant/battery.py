"""The battery model: AC power, positive on discharge, against stored energy."""

from gateway._core.time import HOUR_S
from gateway._site.plant import Battery


def energy_after(battery: Battery, energy_kwh: float, power_kw: float, duration_s: float) -> float:
    """Stored energy after holding `power_kw`."""
    if power_kw > 0:
        return energy_kwh - power_kw * duration_s / HOUR_S / battery.discharge_efficiency
    return energy_kwh - power_kw * duration_s / HOUR_S * battery.charge_efficiency


def discharge_room_kw(battery: Battery, energy_kwh: float, down_to_kwh: float, duration_s: float) -> float:
    """The most that can be discharged for `duration_s` without passing `down_to_kwh`."""
    room_kw = (energy_kwh - down_to_kwh) * battery.discharge_efficiency * HOUR_S / duration_s
    return min(room_kw, battery.max_discharge_kw) if room_kw > 0 else 0.0


def charge_room_kw(battery: Battery, energy_kwh: float, up_to_kwh: float, duration_s: float) -> float:
    """The most that can be charged for `duration_s` without passing `up_to_kwh`, as a positive number."""
    room_kw = (up_to_kwh - energy_kwh) / battery.charge_efficiency * HOUR_S / duration_s
    return min(room_kw, battery.max_charge_kw) if room_kw > 0 else 0.0
