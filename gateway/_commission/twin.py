"""The simulated plant that stands in for a site's battery."""

import math

from firmware_bridge._twin.plant import Hardware
from gateway._site.site import Site


def twin_hardware(
    site: Site,
    owner: str | None = None,
    *,
    meter_delay_s: float = 0.0,
    meter_period_s: float = 0.0,
    response_delay_s: float = 0.0,
    gain: float = 1.0,
    wake_s: float = 0.0,
    ramp_kw_per_s: float = math.inf,
    watchdog_s: float | None = None,
) -> Hardware:
    """The battery of that name, or the site's, for the twin."""
    battery = site.batteries_by_owner[owner] if owner else site.battery
    return Hardware(
        capacity_kwh=battery.capacity_kwh,
        max_charge_kw=battery.max_charge_kw,
        max_discharge_kw=battery.max_discharge_kw,
        charge_efficiency=battery.charge_efficiency,
        discharge_efficiency=battery.discharge_efficiency,
        meter_delay_s=meter_delay_s,
        meter_period_s=meter_period_s,
        response_delay_s=response_delay_s,
        gain=gain,
        wake_s=wake_s,
        ramp_kw_per_s=ramp_kw_per_s,
        watchdog_s=watchdog_s,
    )
