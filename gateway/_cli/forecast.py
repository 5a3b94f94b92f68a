"""`gridkeel forecast`."""

import logging
import sys
from pathlib import Path

import click
import numpy as np

from gateway._cli.options import FILE, from_option, parse_range, site_argument
from gateway._cli.tables import TableFiles, table_options
from gateway._errors import InputError
from gateway._forecast.model import load_model
from gateway._forecast.predict import make_forecast
from gateway._site.load import load_site
from gateway._tables.table import Table
from gateway._tables.write import write_table
from gateway._time import HOUR_S, QUARTER_S, YEAR_S

_log = logging.getLogger(__name__)
_LONGEST_YEARS = 30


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
    if until_s - from_s > _LONGEST_YEARS * YEAR_S:
        raise InputError(f"--until: a forecast covers {_LONGEST_YEARS} years at most. Give an earlier one.")
    model = load_model(model_path) if model_path else None
    result = make_forecast(
        site, model, from_s, until_s, tables.optional("weather", site), tables.optional("power", site)
    )
    for note in result.notes:
        _log.warning(note)
    columns = {
        "mean_kw": result.mean_kw,
        **{f"p{percentile}_kw": result.quantile(percentile / 100) for percentile in percentiles},
        "import_probability": result.probability_above(0),
    }
    write_table(Table(result.time_s, np.full(len(result.time_s), QUARTER_S), columns), sys.stdout, 4)


def _percentiles(text: str) -> list[int]:
    cells = [cell.strip() for cell in text.split(",")]
    if not all(cell.isdecimal() and len(cell) < 4 and 1 <= int(cell) <= 99 for cell in cells):
        raise InputError(f"--quantiles {text}: give whole percentiles from 1 to 99, such as 10,50,90.")
    return [int(cell) for cell in cells]
