"""The limits that nothing may override: curtailment, the device, SoC and the green-only interlock."""

from gateway._control.measurement import Measurement
from gateway._plant.battery import charge_room_kw, discharge_room_kw
from gateway._site.site import Site


def is_curtailed(site: Site, export_limit_kw: float | None) -> bool:
    """Any export limit under rated power is a curtailment."""
    return export_limit_kw is not None and export_limit_kw < uncurtailed_kw(site)


def uncurtailed_kw(site: Site) -> float:
    """The least export limit that holds nothing back. It is 0 where nothing says what the site can export."""
    rated_kw = (site.wind.rated_kw if site.wind else 0.0) + (site.pv.peak_kw if site.pv else 0.0)
    connection_kw = site.grid.export_limit_kw
    if connection_kw is None:
        return rated_kw
    return min(rated_kw, connection_kw) if rated_kw else connection_kw


def charge_permission(site: Site, allowed_before: bool, residual_kw: float) -> bool:
    """The interlock's hysteresis on export. A start between the two thresholds is forbidden."""
    interlock = site.interlock
    if interlock is None or -residual_kw >= interlock.on_above_export_kw:
        return True
    return allowed_before and -residual_kw >= interlock.off_below_export_kw


def power_limits_kw(
    site: Site, measurement: Measurement, residual_kw: float, energy_kwh: float, charge_allowed: bool
) -> tuple[float, float]:
    """The most charge and the most discharge that are safe to hold, both as positive numbers."""
    battery = site.battery
    charge_kw = charge_room_kw(battery, energy_kwh, battery.max_kwh, measurement.hold_s)
    discharge_kw = discharge_room_kw(battery, energy_kwh, battery.min_kwh, measurement.hold_s)
    if not battery.grid_charging:
        kept_kw = site.interlock.kept_export_kw if site.interlock else 0.0
        charge_kw = min(charge_kw, max(-residual_kw - kept_kw, 0.0)) if charge_allowed else 0.0
    if measurement.max_charge_kw is not None:
        charge_kw = min(charge_kw, max(0.0, measurement.max_charge_kw))
    if measurement.max_discharge_kw is not None:
        discharge_kw = min(discharge_kw, max(0.0, measurement.max_discharge_kw))
    return charge_kw, discharge_kw
