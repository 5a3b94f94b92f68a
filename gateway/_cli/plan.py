"""`gridkeel plan`."""

import logging
from dataclasses import replace
from pathlib import Path

import click

from gateway._cli.options import FILE, from_option, json_option, site_argument
from gateway._cli.output import echo_json, echo_table
from gateway._cli.tables import TableFiles, table_options
from gateway._core.time import parse_time
from gateway._forecast.model import load_model
from gateway._planning.inputs import stated_inputs
from gateway._planning.planner import make_plan
from gateway._planning.summary import plan_summary
from gateway._site.load import load_site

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
    inputs = replace(
        stated_inputs(site, parse_time(from_text, site.zone, "--from"), soc, billed_peak_kw),
        power=tables.optional("power", site),
        weather=tables.optional("weather", site),
        prices=tables.optional("prices", site),
    )
    result = make_plan(site, load_model(model_path) if model_path else None, inputs)
    for note in result.notes:
        _log.warning(note)
    summary = plan_summary(site, result)
    if as_json:
        echo_json(summary)
    else:
        echo_table(
            ("time", *_SHOWN),
            [[str(row["time"]), *(_cell(name, row[name]) for name in _SHOWN)] for row in summary["steps"]],
        )


def _cell(name: str, value: object) -> str:
    return "-" if value is None else f"{value:.{3 if name == 'soc' else 1}f}"
