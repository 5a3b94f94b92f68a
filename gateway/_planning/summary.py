"""A plan as users see it."""

from typing import Any

import msgspec

from gateway._control.corridor import Plan, PlanStep
from gateway._core.time import QUARTER_S, format_time
from gateway._site.site import Site


def plan_summary(site: Site, result: Plan) -> dict[str, Any]:
    """The JSON of `gridkeel plan`."""
    return {
        "site": site.name,
        "basis": result.basis,
        "notes": list(result.notes),
        "blocks": [
            {"start": format_time(b.start_s), "end": format_time(b.end_s), "power_kw": b.power_kw}
            for b in result.blocks
        ],
        "steps": [_row(site, result, index, step) for index, step in enumerate(result.steps)],
    }


def _row(site: Site, result: Plan, index: int, step: PlanStep) -> dict[str, object]:
    corridor, battery = step.corridor, site.battery
    expected = msgspec.structs.asdict(step)
    del expected["corridor"]
    floor_kwh = max(corridor.floor_kwh, battery.min_kwh)
    ceiling_kwh = battery.max_kwh if corridor.ceiling_kwh is None else corridor.ceiling_kwh
    return {
        "time": format_time(result.start_s + index * QUARTER_S),
        **expected,
        "grid_kw": round(step.mean_kw - step.battery_kw, 6),
        "soc": round(step.energy_kwh / battery.capacity_kwh, 6),
        "floor_kwh": floor_kwh,
        "refill_kwh": floor_kwh if corridor.refill_kwh is None else corridor.refill_kwh,
        "ceiling_kwh": ceiling_kwh,
        "sell_kwh": ceiling_kwh if corridor.sell_kwh is None else corridor.sell_kwh,
        "import_limit_kw": corridor.import_limit_kw,
        "export_limit_kw": corridor.export_limit_kw,
        "fcr_kw": corridor.fcr_kw,
    }
