"""State-of-charge management: the power around which the reserve responds, fixed ahead by quarter-hours."""

from msgspec import Struct

from gateway._control.fcr.characteristic import WorkingRange
from gateway._core.time import QUARTER_S
from gateway._plant.battery import charge_room_kw, discharge_room_kw, energy_after
from gateway._site.plant import Battery


class Baseline(Struct, frozen=True):
    """Power for the running quarter-hour, and for each of those inside the lead time."""

    quarter_s: int = 0
    power_kw: tuple[float, ...] = ()


def roll_baseline(
    battery: Battery,
    baseline: Baseline,
    quarter_s: int,
    *,
    energy_kwh: float,
    working: WorkingRange,
    reserve_kw: float,
    lead_minutes: int,
    may_trade: bool = True,
) -> Baseline:
    """Move on to a new quarter-hour, and fix the one that is now the lead time away."""
    lead = lead_minutes * 60 // QUARTER_S
    passed = (quarter_s - baseline.quarter_s) // QUARTER_S
    fixed_kw = list(baseline.power_kw[passed : passed + lead]) if passed > 0 else []
    # What is too late to announce stays at 0, unless the reserve is out of range and lost anyway.
    if working.low_kwh <= energy_kwh <= working.high_kwh:
        fixed_kw += [0.0] * (lead - len(fixed_kw))
    for power_kw in fixed_kw:
        energy_kwh = energy_after(battery, energy_kwh, power_kw, QUARTER_S)
    while len(fixed_kw) <= lead:
        fixed_kw.append(_restoring_kw(battery, energy_kwh, working, reserve_kw) if may_trade else 0.0)
        energy_kwh = energy_after(battery, energy_kwh, fixed_kw[-1], QUARTER_S)
    return Baseline(quarter_s, tuple(fixed_kw))


def _restoring_kw(battery: Battery, energy_kwh: float, working: WorkingRange, reserve_kw: float) -> float:
    """What brings energy back to rest in a quarter-hour, from the power that the reserve leaves free."""
    if energy_kwh < working.rest_low_kwh:
        wanted_kw = charge_room_kw(battery, energy_kwh, working.rest_low_kwh, QUARTER_S)
        return -min(wanted_kw, max(battery.max_charge_kw - reserve_kw, 0.0))
    wanted_kw = discharge_room_kw(battery, energy_kwh, working.rest_high_kwh, QUARTER_S)
    return min(wanted_kw, max(battery.max_discharge_kw - reserve_kw, 0.0))
