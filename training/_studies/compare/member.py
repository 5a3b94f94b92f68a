"""One site of a comparison: its load and generation, and the peak that shaving alone could hold."""

from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from gateway._core.arrays import Floats
from gateway._core.errors import InputError
from gateway._core.table import Table
from gateway._core.time import HOUR_S
from gateway._planning.horizon import charge_room_kw
from gateway._planning.optimiser.shaving import lowest_import_limit_kw
from gateway._site.planning import Strategy
from gateway._site.site import Site
from gateway._tariff.bill import quarter_means_kw
from training._studies.replay.history import History
from training._studies.replay.loop import START_SOC
from training._studies.replay.trace import Trace
from training._studies.resize import with_one_battery


@dataclass(frozen=True)
class BatterySize:
    """A battery to try. If no power is given, the site's own ratio of power to capacity is kept."""

    capacity_kwh: float
    power_kw: float | None = None


@dataclass(frozen=True)
class ComparedSite:
    site: Site
    history: History

    def site_with(self, strategy: Strategy, size: BatterySize | None) -> Site:
        site = replace(self.site, planning=replace(self.site.planning, strategy=strategy))
        if size is None:
            return site
        scale = size.capacity_kwh / site.battery.capacity_kwh
        battery = replace(
            site.battery,
            capacity_kwh=size.capacity_kwh,
            max_charge_kw=size.power_kw or scale * site.battery.max_charge_kw,
            max_discharge_kw=size.power_kw or scale * site.battery.max_discharge_kw,
        )
        if site.fcr and site.fcr.power_kw > min(battery.max_charge_kw, battery.max_discharge_kw):
            raise InputError(
                f"--battery-kwh: at {size.capacity_kwh:g} kWh the battery of {site.name} has less power than "
                f"its [fcr] power_kw. Give a larger size or --battery-kw, or lower power_kw."
            )
        return with_one_battery(site, battery, site.fcr)

    def generation_kw(self, trace: Trace) -> Floats:
        """In each row: PV where it is measured, and at least the surplus."""
        power, surplus_kw = self.history.power, np.maximum(-trace.residual_kw, 0)
        if "pv_kw" not in power:
            return surplus_kw
        row = np.maximum(np.searchsorted(power.time_s, trace.time_s, side="right") - 1, 0)
        return np.fmax(power["pv_kw"][row], surplus_kw)


def positive_kwh(trace: Trace, power_kw: Floats) -> float:
    """The energy of the positive part of a power in the trace's rows."""
    return float(np.maximum(power_kw, 0) @ trace.duration_s) / HOUR_S


def shaved_peak_kw(site: Site, trace: Trace) -> float:
    """The lowest peak that the battery could hold with foresight, if it did nothing but shave peaks."""
    battery = site.battery
    room_kw = charge_room_kw(site, trace.residual_kw, False)
    return lowest_import_limit_kw(
        battery,
        quarter_means_kw(trace, trace.residual_kw)[1],
        quarter_means_kw(trace, room_kw)[1],
        usable_kwh=battery.max_kwh - battery.min_kwh,
        missing_kwh=battery.max_kwh - max(START_SOC * battery.capacity_kwh, battery.min_kwh),
    )


def as_table(trace: Trace) -> Table:
    """The columns that profiles and peaks are taken from."""
    columns = {"grid_without_battery_kw": trace.grid_without_battery_kw, "grid_kw": trace.grid_kw}
    return Table(trace.time_s, trace.duration_s, columns)
