"""`gridkeel plan`."""

import logging
from math import isfinite
from pathlib import Path

import click
import msgspec

from gateway._cli.options import FILE, from_option, json_option, site_argument
from gateway._cli.output import echo_json, echo_table
from gateway._cli.tables import TableFiles, table_options
from gateway._control.corridor import Plan, PlanStep
from gateway._control.quarter import stated_peak_kw
from gateway._errors import InputError
from gateway._forecast.model import load_model
from gateway._planning.planner import make_plan
from gateway._planning.situation import Situation
from gateway._site.load import load_site
from gateway._site.site import Site
from gateway._time import QUARTER_S, format_time, parse_time

_log = logging.getLogger(__name__)
_SHOWN = ("mean_kw", "battery_kw", "grid_kw", "soc", "floor_kwh", "ceiling_kwh", "import_limit_kw", "fcr_kw")


@click.command()
@site_argument
@click.option(
    "--model", "model_path", type=FILE, help="From `train`. Without one: the power curve or persistence."
)
@table_options("weather", "power", "prices")
@from_option
@click.option("--soc", type=float, required=True, help="The state of charge now, from 0 to 1.")
@click.option(
    "--billed-peak", "billed_peak_kw", type=float, default=0.0, metavar="KW", help="The period's peak so far."
)
@json_option
def plan(
    site_path: Path,
    model_path: Path | None,
    tables: TableFiles,
    from_text: str,
    soc: float,
    billed_peak_kw: float,
    as_json: bool,
) -> None:
    """Plan the battery for the next 72 hours, in quarter-hours."""
    site = load_site(site_path)
    if not 0 <= soc <= 1:
        raise InputError(f"--soc {soc:g} is not a fraction from 0 to 1. Write 0.5 for 50 %.")
    if not (isfinite(billed_peak_kw) and billed_peak_kw >= 0):
        raise InputError(f"--billed-peak {billed_peak_kw:g} is not a power. Give kW, 0 or more.")
    now_s = parse_time(from_text, site.zone, "--from")
    situation = Situation(
        now_s=now_s,
        energy_kwh=soc * site.battery.capacity_kwh,
        billed_peak_kw=max(billed_peak_kw, stated_peak_kw(site, now_s)),
        power=tables.optional("power", site),
        weather=tables.optional("weather", site),
        prices=tables.optional("prices", site),
    )
    result = make_plan(site, load_model(model_path) if model_path else None, situation)
    for note in result.notes:
        _log.warning(note)
    summary = plan_summary(site, result)
    if as_json:
        echo_json(summary)
    else:
        rows = [_row(site, result, index, step) for index, step in enumerate(result.steps)]
        echo_table(
            ("time", *_SHOWN),
            [[str(row["time"]), *(_cell(name, row[name]) for name in _SHOWN)] for row in rows],
        )


def plan_summary(site: Site, result: Plan) -> dict[str, object]:
    return {
        "site": site.name,
        "basis": result.basis,
        "notes": result.notes,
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


def _cell(name: str, value: object) -> str:
    return "-" if value is None else f"{value:.{3 if name == 'soc' else 1}f}"
