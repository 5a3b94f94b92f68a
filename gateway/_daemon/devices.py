"""From a site file to its devices: where each point lies, and the bridge that reaches them."""

import math
from collections.abc import Callable
from pathlib import Path

from msgspec.structs import replace

from firmware_bridge._bridge import Bridge
from firmware_bridge._errors import BridgeError
from firmware_bridge._layout import Bounds, Layout, lay_out
from firmware_bridge._outputs.found import FoundStore
from firmware_bridge._readings import Sample
from firmware_bridge._settings import BATTERY_POINTS, GENERATION_LIMIT, SIGNALS, point_name
from gateway._core.clock import Clock
from gateway._core.errors import SiteKeyError
from gateway._site.plant import Battery
from gateway._site.site import Site


def site_layout(site: Site, folder: Path = Path()) -> Layout:
    """Every point, those of the devices' profiles included. Relative paths start at `folder`."""
    # Generation under the connection's export limit cannot break it, whatever the load does.
    cap_kw = site.grid.export_limit_kw
    fallback_kw = site.generation_kw if cap_kw is None else min(cap_kw, site.generation_kw)
    try:
        layout = lay_out(site.links, site.wired_points, site.devices, folder, _plausible(site), fallback_kw)
    except BridgeError as error:
        raise SiteKeyError(str(error)) from None
    if site.batteries and (unowned := [name for name in BATTERY_POINTS if name in layout.points]):
        raise SiteKeyError(
            f"[points] {unowned[0]} belongs to none of [[batteries]]. Put it in its [batteries.points], "
            "or give its device a `battery`."
        )
    if GENERATION_LIMIT in layout.points and site.control.curtail_generation and not site.generation_kw:
        raise SiteKeyError(f"[points] {GENERATION_LIMIT} needs the rated power. Add [pv] or [wind].")
    return layout


def site_bridge(
    site: Site,
    clock: Clock,
    *,
    read_only: bool,
    folder: Path = Path(),
    on_grid: Callable[[Sample], None] | None = None,
    on_sample: Callable[[str, Sample], None] | None = None,
    found_store: FoundStore | None = None,
) -> Bridge:
    """A bridge to the site's devices, not yet started."""
    layout = site_layout(site, folder)
    if not site.control.curtail_generation:  # Without that leave, the generator is never written to.
        layout = replace(layout, points={n: p for n, p in layout.points.items() if n != GENERATION_LIMIT})
    return Bridge(
        layout, clock, read_only=read_only, on_grid=on_grid, on_sample=on_sample, found_store=found_store
    )


def _plausible(site: Site) -> Bounds:
    """Wide enough for any true value, and narrow enough for swapped words, which multiply by about 65,536."""
    connection_kw = max(site.grid.import_limit_kw or 0, site.grid.export_limit_kw or 0)
    # A site file does not state the load, so the battery's size stands in for it.
    grid_kw = max(2 * site.generation_kw + 50 * site.battery.rated_kw, 3 * connection_kw, 1000)
    bounds = dict.fromkeys(("grid_kw", "pv_kw", "load_kw"), (-grid_kw, grid_kw))
    bounds["frequency_hz"] = (45.0, 65.0)
    bounds |= {point_name(owner, name): (0.0, math.inf) for owner in ("", *site.signals) for name in SIGNALS}
    for owner, battery in site.batteries_by_owner.items():
        bounds |= {point_name(owner, name): span for name, span in _plausible_for(battery).items()}
    return bounds


def _plausible_for(battery: Battery) -> Bounds:
    return {
        "battery_kw": (-3 * battery.rated_kw, 3 * battery.rated_kw),
        "soc": (-0.02, 1.05),
        "energy_kwh": (0, 1.5 * battery.capacity_kwh),
        "max_charge_kw": (0, math.inf),
        "max_discharge_kw": (0, math.inf),
    }
