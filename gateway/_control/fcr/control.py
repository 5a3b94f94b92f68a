"""Frequency reserve inside the controller: a baseline, the site's needs where they fit, the response."""

from msgspec import Struct

from gateway._control.corridor import Corridor
from gateway._control.fcr.alert import Alert, watch_alert
from gateway._control.fcr.baseline import Baseline, roll_baseline
from gateway._control.fcr.characteristic import (
    WorkingRange,
    activation,
    deviation_mhz,
    is_plausible,
    working_range,
)
from gateway._control.limits import power_limits_kw
from gateway._control.measurement import Measurement
from gateway._control.peak_limit import import_limit_kw
from gateway._control.reason import Reason
from gateway._core.time import quarter_start
from gateway._plant.battery import charge_room_kw, discharge_room_kw
from gateway._site.fcr import Fcr
from gateway._site.site import Site
from gateway._tariff.demand import Demand

_ROUNDING = 1e-6  # kW or kWh.
_TAPER_S = 30.0
_NO_DEMAND = Demand()


class ReserveState(Struct, frozen=True):
    """What reserve delivery remembers from step to step."""

    alert: Alert = Alert()
    baseline: Baseline = Baseline()


class Delivery(Struct, frozen=True):
    """The reserve's part in one decision."""

    setpoint_kw: float
    reason: Reason
    state: ReserveState
    response_kw: float = 0.0
    violated: bool = False


def frequency_missing(site: Site, measurement: Measurement, corridor: Corridor) -> bool:
    """Live, this is an alarm and a violation. A replay without frequency books capacity and never asks."""
    return (
        site.fcr is not None and corridor.fcr_kw > 0 and not is_plausible(site.fcr, measurement.frequency_hz)
    )


def deliver_reserve(
    site: Site,
    measurement: Measurement,
    corridor: Corridor,
    state: ReserveState,
    *,
    residual_kw: float,
    energy_kwh: float,
    wanted_kw: float,
    reason: Reason,
    charge_kw: float,
    discharge_kw: float,
    demand: Demand = _NO_DEMAND,
) -> Delivery:
    """Called on every trusted, uncurtailed step of a site with [fcr], in or out of a block.

    `wanted_kw` is what the corridor asks for, and `charge_kw` and `discharge_kw` are the hard limits.
    """
    fcr, reserve_kw, time_s = site.fcr, corridor.fcr_kw, measurement.time_s
    if fcr is None:
        return Delivery(wanted_kw, reason, state)
    frequency_hz, alert, off_mhz = measurement.frequency_hz, state.alert, 0.0
    readable = frequency_hz is None or is_plausible(fcr, frequency_hz)
    if frequency_hz is not None and readable:
        off_mhz = deviation_mhz(fcr, frequency_hz)
        alert = watch_alert(alert, time_s, off_mhz)
    if reserve_kw <= 0:
        return Delivery(wanted_kw, reason, ReserveState(alert))

    working = working_range(site.battery, reserve_kw, fcr.criterion_minutes)
    baseline = state.baseline
    if baseline.quarter_s != (quarter_s := quarter_start(time_s)):
        baseline = roll_baseline(
            site.battery,
            baseline,
            quarter_s,
            energy_kwh=energy_kwh,
            working=working,
            reserve_kw=reserve_kw,
            lead_minutes=fcr.lead_minutes,
            may_trade=fcr.recharge_in_alert or not alert.active,
        )
    base_kw = _with_site_use(site, measurement, energy_kwh, working, baseline.power_kw[0], wanted_kw)
    base_kw = _within_grid_limits(
        site, measurement, corridor, demand, residual_kw, energy_kwh, working, base_kw
    )
    base_kw = _clamp(base_kw, min(reserve_kw - charge_kw, 0.0), max(discharge_kw - reserve_kw, 0.0))

    if site.interlock and 0 < charge_kw < reserve_kw:
        # The margin over the interlock's threshold is a comfort, not a limit: the reserve may use it.
        margin_kw = site.interlock.kept_export_kw - site.interlock.off_below_export_kw
        charge_kw = power_limits_kw(site, measurement, residual_kw - margin_kw, energy_kwh, True)[0]
    response_kw = reserve_kw * _response_share(fcr, off_mhz, energy_kwh, working)
    setpoint_kw = _clamp(base_kw + response_kw, -charge_kw, discharge_kw)
    in_range = working.low_kwh - _ROUNDING <= energy_kwh <= working.high_kwh + _ROUNDING
    available = (
        readable
        and min(charge_kw, discharge_kw) >= reserve_kw - _ROUNDING
        and (in_range or alert.excuses(time_s))
    )
    state = ReserveState(alert, baseline)
    return Delivery(setpoint_kw, Reason.FREQUENCY_RESERVE, state, setpoint_kw - base_kw, not available)


def _response_share(fcr: Fcr, off_mhz: float, energy_kwh: float, working: WorkingRange) -> float:
    """The characteristic, with the liberties that the site file allows where they steer energy back."""
    share = activation(fcr, off_mhz)
    helps = energy_kwh > working.rest_high_kwh if off_mhz > 0 else energy_kwh < working.rest_low_kwh
    if not helps:
        return share
    if share == 0 and fcr.use_dead_band:
        return off_mhz / fcr.full_activation_mhz
    return share * (1 + fcr.over_fulfilment)


def _with_site_use(
    site: Site,
    measurement: Measurement,
    energy_kwh: float,
    working: WorkingRange,
    baseline_kw: float,
    wanted_kw: float,
) -> float:
    """The baseline, plus what the corridor asks of any part of the battery that the reserve does not need."""
    # A baseline is fixed ahead, so an event can leave it pointing at an edge of the working range.
    if (baseline_kw > 0 and energy_kwh < working.guard_low_kwh) or (
        baseline_kw < 0 and energy_kwh > working.guard_high_kwh
    ):
        baseline_kw = 0.0
    if not working.shared:
        return baseline_kw
    room_kw = _room_kw(site, measurement, energy_kwh, working.rest_low_kwh, working.rest_high_kwh)
    return baseline_kw + _clamp(wanted_kw, *room_kw)


def _within_grid_limits(
    site: Site,
    measurement: Measurement,
    corridor: Corridor,
    demand: Demand,
    residual_kw: float,
    energy_kwh: float,
    working: WorkingRange,
    base_kw: float,
) -> float:
    """Bend to the import and export limits, as far as the reserve's energy allows.

    They bind at each instant here: steering the quarter-hour's mean would work against the response.
    """
    held_kw = base_kw
    for limit_kw in (corridor.export_limit_kw, site.grid.export_limit_kw):
        if limit_kw is not None:
            held_kw = min(held_kw, residual_kw + limit_kw)
    for limit_kw in (import_limit_kw(site, corridor, demand), site.grid.import_limit_kw):
        if limit_kw is not None:
            held_kw = max(held_kw, residual_kw - limit_kw)
    if held_kw == base_kw:
        return base_kw
    least_kw, most_kw = _room_kw(site, measurement, energy_kwh, working.guard_low_kwh, working.guard_high_kwh)
    if working.guard_low_kwh <= energy_kwh <= working.guard_high_kwh:
        return _clamp(held_kw, min(least_kw, base_kw), max(most_kw, base_kw))
    # Near an edge, the way back outranks the plan's limits. It never breaks those of the connection.
    if energy_kwh < working.guard_low_kwh:
        fuse_kw = site.grid.import_limit_kw
        back_kw = min(base_kw, max(held_kw, least_kw))
        return back_kw if fuse_kw is None else max(back_kw, min(residual_kw - fuse_kw, 0.0))
    fuse_kw = site.grid.export_limit_kw
    back_kw = max(base_kw, min(held_kw, most_kw))
    return back_kw if fuse_kw is None else min(back_kw, max(residual_kw + fuse_kw, 0.0))


def _room_kw(
    site: Site, measurement: Measurement, energy_kwh: float, low_kwh: float, high_kwh: float
) -> tuple[float, float]:
    """The least and the most power that do not carry energy past two bounds."""
    taper_s = max(measurement.hold_s, _TAPER_S)
    return (
        -charge_room_kw(site.battery, energy_kwh, high_kwh, taper_s),
        discharge_room_kw(site.battery, energy_kwh, low_kwh, taper_s),
    )


def _clamp(value: float, least: float, most: float) -> float:
    return least if value < least else most if value > most else value
