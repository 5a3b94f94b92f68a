"""What the corridor asks for: self-consumption, then the energy bounds, then the import and export limits."""

from itertools import pairwise

from gateway._control.corridor import Corridor
from gateway._control.limits import least
from gateway._control.measurement import Measurement
from gateway._control.peak_limit import import_limit_kw
from gateway._control.reason import Reason
from gateway._core.time import QUARTER_S
from gateway._plant.battery import charge_room_kw, discharge_room_kw
from gateway._site.site import Site
from gateway._tariff.demand import Demand

_TAPER_S = 30.0  # Power fades over about this long as an energy bound comes near.
_DEAD_BAND_SOC = 2 / 700  # 2 kWh of a 700 kWh battery: less than a SoC report resolves.
_LEAST_CATCH_UP_S = 30.0  # Keeps the quarter-hour's last seconds from swinging the battery.


def follow_corridor(
    site: Site,
    measurement: Measurement,
    residual_kw: float,
    energy_kwh: float,
    corridor: Corridor,
    demand: Demand,
) -> tuple[float, Reason]:
    """The wanted battery power, before the hard limits."""
    left_s = demand.quarter_s + QUARTER_S - measurement.time_s
    taper_s = max(measurement.hold_s, _TAPER_S)
    power_kw, reason = _self_consume(site, residual_kw, energy_kwh, corridor, taper_s)
    power_kw, reason = _trade(site, energy_kwh, corridor, max(left_s, taper_s), power_kw, reason)
    if corridor.manual_kw is not None:
        power_kw, reason = corridor.manual_kw, Reason.MANUAL
    elif (
        corridor.charge_kw_by_soc
        or corridor.max_charge_kw is not None
        or corridor.max_discharge_kw is not None
    ):
        capped_kw = _cap_by_rule(corridor, energy_kwh / site.battery.capacity_kwh, power_kw)
        power_kw, reason = capped_kw, Reason.RULE_LIMIT if power_kw and not capped_kw else reason

    export_limit_kw = least(corridor.export_limit_kw, site.grid.export_limit_kw)
    if export_limit_kw is not None and power_kw > residual_kw + export_limit_kw:
        power_kw = residual_kw + export_limit_kw
        reason = Reason.LIMITING_EXPORT if power_kw < 0 else reason

    # Charging leaves the quarter-hour's credit for a spike; a setpoint that outlasts it has none in the next.
    use_credit = power_kw >= 0 and measurement.hold_s <= left_s
    allowed_kw = _allowed_import_kw(site, corridor, demand, left_s, use_credit)
    if allowed_kw is not None and power_kw < residual_kw - allowed_kw:
        power_kw = residual_kw - allowed_kw
        reason = Reason.SHAVING_PEAK if power_kw > 0 else reason
    return power_kw, reason


def _self_consume(
    site: Site, residual_kw: float, energy_kwh: float, corridor: Corridor, taper_s: float
) -> tuple[float, Reason]:
    battery, control = site.battery, site.control
    if residual_kw > 0:
        power_kw = (residual_kw + control.import_margin_kw) * corridor.discharge_share
        reason = Reason.COVERING_IMPORT
    elif control.preload_kw and -residual_kw <= _preload_below_export_kw(site):
        power_kw, reason = control.preload_kw, Reason.PRELOADING
    else:
        power_kw, reason = residual_kw * corridor.charge_share, Reason.STORING_SURPLUS

    if power_kw > 0 and corridor.floor_kwh > battery.min_kwh:
        room_kw = discharge_room_kw(battery, energy_kwh, corridor.floor_kwh, taper_s)
        return (min(power_kw, room_kw), reason) if room_kw > 1e-6 else (0.0, Reason.HOLDING_RESERVE)
    if power_kw < 0 and corridor.ceiling_kwh is not None and corridor.ceiling_kwh < battery.max_kwh:
        if corridor.ceiling_kwh - energy_kwh <= _dead_band_kwh(site):
            return 0.0, Reason.KEEPING_ROOM
        return max(power_kw, -charge_room_kw(battery, energy_kwh, corridor.ceiling_kwh, taper_s)), reason
    if power_kw == 0:
        return 0.0, Reason.RULE_LIMIT if residual_kw else Reason.BALANCED
    return power_kw, reason


def _trade(
    site: Site, energy_kwh: float, corridor: Corridor, within_s: float, power_kw: float, reason: Reason
) -> tuple[float, Reason]:
    """Buy up to the refill level or sell down to the sell level, evenly over what is left of the step."""
    battery = site.battery
    refill_kwh = corridor.floor_kwh if corridor.refill_kwh is None else corridor.refill_kwh
    if battery.grid_charging and energy_kwh < refill_kwh and refill_kwh - energy_kwh > _dead_band_kwh(site):
        refill_kw = -charge_room_kw(battery, energy_kwh, refill_kwh, within_s)
        if refill_kw < power_kw:
            return refill_kw, Reason.REFILLING
    sell_kwh = corridor.ceiling_kwh if corridor.sell_kwh is None else corridor.sell_kwh
    if sell_kwh is not None and energy_kwh - sell_kwh > _dead_band_kwh(site):
        sell_kw = discharge_room_kw(battery, energy_kwh, sell_kwh, within_s)
        if sell_kw > power_kw:
            return sell_kw, Reason.SELLING
    return power_kw, reason


def _cap_by_rule(corridor: Corridor, soc: float, power_kw: float) -> float:
    if power_kw >= 0:
        return power_kw if corridor.max_discharge_kw is None else min(power_kw, corridor.max_discharge_kw)
    most_kw = least(corridor.max_charge_kw, _interpolate(corridor.charge_kw_by_soc, soc))
    return power_kw if most_kw is None else max(power_kw, -most_kw)


def _allowed_import_kw(
    site: Site, corridor: Corridor, demand: Demand, left_s: float, use_credit: bool
) -> float | None:
    """The import that, held to the quarter-hour's end, brings its mean to the limit."""
    limit_kw = import_limit_kw(site, corridor, demand)
    if limit_kw is None:
        return site.grid.import_limit_kw
    # Unmeasured time earns no credit. Nor does export: most meters keep it in a register of its own.
    credit_kws = limit_kw * demand.counted_s - demand.drawn_kws
    allowed_kw = max(limit_kw + credit_kws / max(left_s, _LEAST_CATCH_UP_S), 0.0)
    if not use_credit:
        allowed_kw = min(allowed_kw, limit_kw)
    # The connection's own limit is a fuse or a contract: it holds at every instant.
    return least(allowed_kw, site.grid.import_limit_kw)


def _preload_below_export_kw(site: Site) -> float:
    """By default 50 kW for a 700 kW battery, and in proportion for a smaller one."""
    stated_kw = site.control.preload_below_export_kw
    return 50 * min(site.battery.rated_kw / 700, 1) if stated_kw is None else stated_kw


def _dead_band_kwh(site: Site) -> float:
    stated_kwh = site.control.dead_band_kwh
    return _DEAD_BAND_SOC * site.battery.capacity_kwh if stated_kwh is None else stated_kwh


def _interpolate(points: tuple[tuple[float, float], ...], x: float) -> float | None:
    if not points:
        return None
    for (x0, y0), (x1, y1) in pairwise(points):
        if x0 <= x < x1:
            return y0 + (y1 - y0) * (x - x0) / (x1 - x0)
    return points[0][1] if x < points[0][0] else points[-1][1]
