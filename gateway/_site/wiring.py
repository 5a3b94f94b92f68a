"""The sections that say where measurements come from and where setpoints go."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, cast

from msgspec import field

from firmware_bridge._bridge import Bridge
from firmware_bridge._errors import BridgeError
from firmware_bridge._layout import Bounds, Layout, check_wiring, lay_out
from firmware_bridge._readings import Sample
from firmware_bridge._settings import Device, Link, Point
from gateway._clock import Clock
from gateway._errors import InputError
from gateway._site.section import Section

if TYPE_CHECKING:
    from firmware_bridge._twin.plant import Hardware
    from gateway._site.site import Site


class Wiring(Section, frozen=True, kw_only=True):
    """The base of Site. `folder` is the site file's, where the paths of profiles and certificates start."""

    links: dict[str, Link] = field(default_factory=dict)
    points: dict[str, Point] = field(default_factory=dict)
    devices: dict[str, Device] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_wiring(self.links, self.points, self.devices)

    def layout(self, folder: Path = Path()) -> Layout:
        """Every point, those of the devices' profiles included."""
        try:
            return lay_out(self.links, self.points, self.devices, folder, _plausible(cast("Site", self)))
        except BridgeError as error:
            raise InputError(str(error)) from None

    def bridge(
        self,
        clock: Clock,
        *,
        read_only: bool,
        folder: Path = Path(),
        on_grid: Callable[[Sample], None] | None = None,
        on_sample: Callable[[str, Sample], None] | None = None,
    ) -> Bridge:
        """A bridge to the site's devices, not yet started."""
        layout = self.layout(folder)
        try:
            return Bridge(layout, clock, read_only=read_only, on_grid=on_grid, on_sample=on_sample)
        except BridgeError as error:
            raise InputError(f"[links]: {error}") from None

    def hardware(
        self,
        *,
        meter_delay_s: float = 0.0,
        response_delay_s: float = 0.0,
        ramp_kw_per_s: float = math.inf,
        watchdog_s: float | None = None,
    ) -> "Hardware":
        """The site's battery, for the twin."""
        from firmware_bridge._twin.plant import Hardware

        battery = cast("Site", self).battery
        return Hardware(
            capacity_kwh=battery.capacity_kwh,
            max_charge_kw=battery.max_charge_kw,
            max_discharge_kw=battery.max_discharge_kw,
            charge_efficiency=battery.charge_efficiency,
            discharge_efficiency=battery.discharge_efficiency,
            meter_delay_s=meter_delay_s,
            response_delay_s=response_delay_s,
            ramp_kw_per_s=ramp_kw_per_s,
            watchdog_s=watchdog_s,
        )


def _plausible(site: "Site") -> Bounds:
    """Wide enough for any true value, and narrow enough for swapped words, which multiply by about 65,536."""
    battery_kw = max(site.battery.max_charge_kw, site.battery.max_discharge_kw)
    generation_kw = (site.wind.rated_kw if site.wind else 0) + (site.pv.peak_kw if site.pv else 0)
    connection_kw = max(site.grid.import_limit_kw or 0, site.grid.export_limit_kw or 0)
    # A site file does not state the load, so the battery's size stands in for it.
    grid_kw = max(2 * generation_kw + 50 * battery_kw, 3 * connection_kw, 1000)
    return {
        "grid_kw": (-grid_kw, grid_kw),
        "battery_kw": (-3 * battery_kw, 3 * battery_kw),
        "soc": (-0.02, 1.05),
        "energy_kwh": (0, 1.5 * site.battery.capacity_kwh),
        "frequency_hz": (45, 65),
        "export_limit_kw": (0, math.inf),
        "max_charge_kw": (0, math.inf),
        "max_discharge_kw": (0, math.inf),
    }
