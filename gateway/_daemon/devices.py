"""From a site file to its devices: where each point lies, and the bridge that reaches them."""

import math
from collections.abc import Callable
from pathlib import Path

from firmware_bridge._bridge import Bridge
from firmware_bridge._errors import BridgeError
from firmware_bridge._layout import Bounds, Layout, lay_out
from firmware_bridge._readings import Sample
from gateway._core.clock import Clock
from gateway._core.errors import SiteKeyError
from gateway._site.site import Site


def site_layout(site: Site, folder: Path = Path()) -> Layout:
    """Every point, those of the devices' profiles included. Relative paths start at `folder`."""
    try:
        return lay_out(site.links, site.points, site.devices, folder, _plausible(site))
    except BridgeError as error:
        raise SiteKeyError(str(error)) from None


def site_bridge(
    site: Site,
    clock: Clock,
    *,
    read_only: bool,
    folder: Path = Path(),
    on_grid: Callable[[Sample], None] | None = None,
    on_sample: Callable[[str, Sample], None] | None = None,
) -> Bridge:
    """A bridge to the site's devices, not yet started."""
    layout = site_layout(site, folder)
    try:
        return Bridge(layout, clock, read_only=read_only, on_grid=on_grid, on_sample=on_sample)
    except BridgeError as error:
        raise SiteKeyError(f"[links]: {error}") from None


def _plausible(site: Site) -> Bounds:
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
