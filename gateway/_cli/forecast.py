"""`gridkeel forecast`."""

import logging
import sys
from pathlib import Path

import click

from gateway._cli.options import FILE, from_option, parse_range, site_argument
from gateway._cli.tables import TableFiles, table_options
from gateway._core.errors import InputError
from gateway._core.time import HOUR_S
from gateway._forecast.model import load_model
from gateway._forecast.predict import forecast_table, make_forecast
from gateway._importer.write import write_table
from gateway._site.load import load_site

_log = logging.getLogger(__name__)


@click.command()
@site_argument
@click.option(
    "--model", "model_path", type=FILE, help="From `train`. Without one: the power curve or persistence."
)
@table_options("weather", "power")
@from_option
@click.option("--until", "until_text", metavar="TIME", help="The end. [default: 72 hours on]")
@click.option("--quantiles", default="10,50,90", show_default=True, help="Percentiles, 1 to 99.")
def forecast(
    site_path: Path,
    model_path: Path | None,
    tables: TableFiles,
    from_text: str,
    until_text: str | None,
    quantiles: str,
) -> None:
    """Print a forecast of the residual as CSV, in quarter-hours."""
    site = load_site(site_path)
    percentiles = _percentiles(quantiles)
    from_s, until_s = parse_range(site, from_text, until_text)
    until_s = until_s or from_s + 72 * HOUR_S
    model = load_model(model_path) if model_path else None
    result = make_forecast(
        site, model, from_s, until_s, tables.optional("weather", site), tables.optional("power", site)
    )
    for note in result.notes:
        _log.warning(note)
    write_table(forecast_table(result, percentiles), sys.stdout, 4)


def _percentiles(text: str) -> list[int]:
    cells = [cell.strip() for cell in text.split(",")]
    if not all(cell.isdecimal() and len(cell) < 4 and 1 <= int(cell) <= 99 for cell in cells):
        raise InputError(f"--quantiles {text}: give whole percentiles from 1 to 99, such as 10,50,90.")
    return [int(cell) for cell in cells]
