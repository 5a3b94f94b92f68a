"""The limits that nothing may override: signals, the device, SoC and the green-only interlock."""

from gateway._control.measurement import Measurement
from gateway._plant.battery import charge_room_kw, discharge_room_kw
from gateway._site.site import Site


def is_curtailed(site: Site, export_limit_kw: float | None) -> bool:
    """Any export limit under rated power is a curtailment."""
    return export_limit_kw is not None and export_limit_kw < uncurtailed_kw(site)


def uncurtailed_kw(site: Site) -> float:
    """The least export limit that holds nothing back. It is 0 where nothing says what the site can export."""
    rated_kw, connection_kw = site.generation_kw, site.grid.export_limit_kw
    if connection_kw is None:
        return rated_kw
    return min(rated_kw, connection_kw) if rated_kw else connection_kw


def export_cap_kw(site: Site, measurement: Measurement) -> float | None:
    """The export above which generation is lost: the connection's limit, the signals, or a negative price."""
    if measurement.export_costs and site.control.curtail_generation:
        return 0.0
    return least(site.grid.export_limit_kw, measurement.export_limit_kw)


def least(first: float | None, second: float | None) -> float | None:
    """The lower of two limits, where None is no limit."""
    return second if first is None else first if second is None else min(first, second)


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
    low_kw = high_kw = residual_kw
    if swing := measurement.swing:  # What is safe now must still be so when the battery gets there.
        low_kw, high_kw = min(swing.low_kw, low_kw), max(swing.high_kw, high_kw)
    if not battery.grid_charging:
        kept_kw = site.interlock.kept_export_kw if site.interlock else 0.0
        charge_kw = min(charge_kw, max(-high_kw - kept_kw, 0.0)) if charge_allowed else 0.0
    if not battery.grid_discharging:
        discharge_kw = min(discharge_kw, max(low_kw, 0.0))
    if measurement.export_limit_kw is not None:  # A signal at or above rated power still binds the battery.
        discharge_kw = min(discharge_kw, max(low_kw + measurement.export_limit_kw, 0.0))
    if measurement.import_limit_kw is not None:  # Surplus comes on top, and the site's own load is free.
        charge_kw = min(charge_kw, measurement.import_limit_kw + max(-high_kw, 0.0))
    if measurement.max_charge_kw is not None:
        charge_kw = min(charge_kw, max(0.0, measurement.max_charge_kw))
    if measurement.max_discharge_kw is not None:
        discharge_kw = min(discharge_kw, max(0.0, measurement.max_discharge_kw))
    return charge_kw, discharge_kw
