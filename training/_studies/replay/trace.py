"""What happened in a replay, row by row."""

from dataclasses import dataclass

import numpy as np

from gateway._control.reason import Reason
from gateway._core.arrays import Bools, Floats, Ints
from gateway._core.table import Table
from gateway._site.site import Site

REASONS = tuple(Reason)


@dataclass(frozen=True)
class BatteryTrace:
    """One of several batteries."""

    name: str
    battery_kw: Floats
    soc: Floats


@dataclass(frozen=True)
class Trace:
    """Powers are each row's means; `soc` is at its end, and `reason` and the limit are its last step's."""

    time_s: Ints
    duration_s: Ints
    residual_kw: Floats
    battery_kw: Floats
    soc: Floats
    reason: Ints  # Into REASONS.
    import_limit_kw: Floats  # NaN: none.
    curtailed: Bools  # A signal under rated power stood.
    fcr_kw: Floats
    fcr_response_kw: Floats
    buy_eur_per_kwh: Floats
    sell_eur_per_kwh: Floats
    idle_kw: Floats  # Drawn from the AC side by inverters at rest.
    export_cap_kw: Floats  # What the generator holds export to. Infinity: it runs freely.
    curtailed_kw: Floats  # Generation lost to that cap.
    curtailed_without_battery_kw: Floats
    batteries: tuple[BatteryTrace, ...]  # Empty where the site has one.

    @property
    def end_s(self) -> int:
        return int(self.time_s[-1] + self.duration_s[-1])

    @property
    def grid_kw(self) -> Floats:
        return self.residual_kw - self.battery_kw + self.curtailed_kw + self.idle_kw

    @property
    def grid_without_battery_kw(self) -> Floats:
        return self.residual_kw + self.curtailed_without_battery_kw

    def to_table(self, site: Site) -> Table:
        """The columns of `--trace`."""
        names = ["residual_kw", "battery_kw", "grid_kw", "soc"]
        names += ["fcr_kw", "fcr_response_kw"] if site.fcr else []
        may_curtail = site.control.curtail_generation or np.isfinite(self.export_cap_kw).any()
        names += ["curtailed_kw"] if may_curtail else []
        names += ["idle_kw"] if site.battery.inverter else []
        columns = {name: np.asarray(getattr(self, name)) for name in names}
        for battery in self.batteries:
            columns |= {f"battery_{battery.name}_kw": battery.battery_kw, f"soc_{battery.name}": battery.soc}
        return Table(self.time_s, self.duration_s, columns)
