"""The controller: one pure function, called alike by the daemon, the replay and the demo."""

from math import exp, isfinite

from msgspec import Struct
from msgspec.structs import replace

from gateway._control.corridor import WIDEST, Corridor, corridor_for
from gateway._control.fcr.control import ReserveState, deliver_reserve
from gateway._control.follow import follow_corridor
from gateway._control.limits import charge_permission, export_cap_kw, is_curtailed, least, power_limits_kw
from gateway._control.measurement import Measurement
from gateway._control.reason import Reason
from gateway._core.time import HOUR_S
from gateway._plant.battery import least_power_kw
from gateway._site.site import Site
from gateway._tariff.demand import Demand, count_demand, roll_demand


class ControlState(Struct, frozen=True):
    """All that the controller remembers."""

    charge_allowed: bool = False
    demand: Demand = Demand()
    reserve: ReserveState = ReserveState()
    residual_kw: float | None = None  # Smoothed, so that flicker does not move the corridor.


class Decision(Struct, frozen=True):
    """A setpoint, positive on discharge, with its reason and the state for the next step."""

    setpoint_kw: float
    reason: Reason
    state: ControlState
    curtailed: bool = False
    fcr_response_kw: float = 0.0
    fcr_violation: bool = False


_START = ControlState()
_SMOOTHING_S = 300.0


def decide(
    site: Site, measurement: Measurement, corridor: Corridor = WIDEST, state: ControlState = _START
) -> Decision:
    """Choose the battery's power.

    In order of priority: untrusted measurement, curtailment, device, SoC and interlock limits, frequency
    reserve, import and export limits, the corridor, self-consumption.
    """
    grid_kw, battery_kw, energy_kwh = measurement.grid_kw, measurement.battery_kw, measurement.energy_kwh
    curtailed = is_curtailed(site, measurement.export_limit_kw)
    if grid_kw is None or battery_kw is None or energy_kwh is None:
        return stand_still(Reason.STALE, corridor, state, curtailed)
    residual_kw = grid_kw + battery_kw - measurement.hidden_surplus_kw
    if not (isfinite(residual_kw) and -0.01 <= energy_kwh / site.battery.capacity_kwh <= 1.01):
        return stand_still(Reason.IMPLAUSIBLE, corridor, state, curtailed)

    charge_allowed = charge_permission(site, state.charge_allowed, residual_kw)
    if (swing := measurement.swing) and swing.mean_kw is not None:
        residual_kw = swing.mean_kw
    demand = roll_demand(site, state.demand, measurement.time_s)
    smooth_kw = residual_kw
    if state.residual_kw is not None:
        smooth_kw += (state.residual_kw - residual_kw) * exp(-measurement.hold_s / _SMOOTHING_S)
    state = ControlState(charge_allowed, demand, state.reserve, smooth_kw)
    corridor = _with_duties(site, measurement, energy_kwh, corridor_for(corridor, smooth_kw, charge_allowed))
    charge_kw, discharge_kw = power_limits_kw(site, measurement, residual_kw, energy_kwh, charge_allowed)
    wanted_kw, reason = follow_corridor(site, measurement, residual_kw, energy_kwh, corridor, demand)

    if swing and (fuse_kw := site.grid.import_limit_kw) is not None:
        wanted_kw = max(wanted_kw, swing.high_kw - fuse_kw)

    if curtailed and site.control.curtailment != "limit":
        cover_kw = min(wanted_kw, residual_kw - _cover_margin_kw(site), discharge_kw)
        if site.control.curtailment == "cover" and cover_kw > 0:
            return Decision(cover_kw, Reason.COVERING_CURTAILMENT, state, True, 0.0, corridor.fcr_kw > 0)
        return Decision(0.0, Reason.CURTAILED, state, True, 0.0, corridor.fcr_kw > 0)

    setpoint_kw = min(max(wanted_kw, -charge_kw), discharge_kw)
    least_kw = 1e-6
    if site.battery.inverter and reason is not Reason.SHAVING_PEAK:  # A peak is worth any loss.
        least_kw += least_power_kw(site.battery)
    if abs(setpoint_kw) < least_kw and abs(wanted_kw) > 1e-6:
        is_blocked = abs(wanted_kw) >= least_kw or abs(setpoint_kw) < 1e-6
        reason = _why_blocked(site, measurement, energy_kwh, wanted_kw) if is_blocked else Reason.LOW_POWER
        setpoint_kw = 0.0
    if site.fcr is None:
        return Decision(setpoint_kw + 0.0, reason, state, curtailed)
    delivery = deliver_reserve(
        site,
        measurement,
        corridor,
        state.reserve,
        residual_kw=residual_kw,
        energy_kwh=energy_kwh,
        wanted_kw=setpoint_kw,
        reason=reason,
        charge_kw=charge_kw,
        discharge_kw=discharge_kw,
        demand=demand,
    )
    state = ControlState(charge_allowed, demand, delivery.state, smooth_kw)
    return Decision(
        delivery.setpoint_kw + 0.0, delivery.reason, state, curtailed, delivery.response_kw, delivery.violated
    )


def stand_still(
    reason: Reason,
    corridor: Corridor,
    state: ControlState,
    curtailed: bool = False,
    charge_allowed: bool = False,
) -> Decision:
    """Zero power. Unless a sound meter keeps it, charge permission is lost: export may have dipped unseen."""
    return Decision(
        0.0, reason, replace(state, charge_allowed=charge_allowed), curtailed, 0.0, corridor.fcr_kw > 0
    )


def after_drawing(
    site: Site, state: ControlState, start_s: float, duration_s: float, grid_kw: float
) -> ControlState:
    """The state once the meter has counted `grid_kw` over an interval. Call it between decisions."""
    demand = count_demand(site, state.demand, start_s, duration_s, grid_kw)
    return ControlState(state.charge_allowed, demand, state.reserve, state.residual_kw)


def _with_duties(site: Site, measurement: Measurement, energy_kwh: float, corridor: Corridor) -> Corridor:
    """Whatever the strategy, store what would be curtailed, and refill the backup reserve."""
    if measurement.export_limit_kw is not None or measurement.export_costs:
        # Sold FCR needs its energy range more than it needs free energy.
        cap_kw = measurement.export_limit_kw if corridor.fcr_kw else export_cap_kw(site, measurement)
        corridor = replace(corridor, export_limit_kw=least(corridor.export_limit_kw, cap_kw))
    battery = site.battery
    if battery.backup_soc and energy_kwh < battery.min_kwh:
        refill_kwh = corridor.floor_kwh if corridor.refill_kwh is None else corridor.refill_kwh
        corridor = replace(corridor, refill_kwh=max(refill_kwh, battery.min_kwh))
    return corridor


def _cover_margin_kw(site: Site) -> float:
    """By default 5 kW for a battery of 700 kW or more, and in proportion for a smaller one."""
    stated_kw = site.control.cover_margin_kw
    return 5 * min(site.battery.rated_kw / 700, 1) if stated_kw is None else stated_kw


def _why_blocked(site: Site, measurement: Measurement, energy_kwh: float, wanted_kw: float) -> Reason:
    battery = site.battery
    # The last energy before a bound is too little to run an inverter for: its least power, and the loss.
    near_kwh = 1e-3 + 2 * least_power_kw(battery) * measurement.hold_s / HOUR_S
    if wanted_kw > 0:
        if energy_kwh > battery.min_kwh + near_kwh:
            return Reason.DEVICE_LIMIT
        return Reason.BACKUP_RESERVE if battery.backup_soc > battery.min_soc else Reason.EMPTY
    if energy_kwh >= battery.max_kwh - near_kwh:
        return Reason.FULL
    return Reason.DEVICE_LIMIT if battery.grid_charging else Reason.CHARGE_FORBIDDEN
