"""Options of the commands that replay: how models are fitted, and where."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from training._studies.replay.models import Fitting

cross_fit_option = click.option(
    "--cross-fit",
    is_flag=True,
    help="For a single year of data: estimate a trained gateway, fitting each month's model on other months.",
)
borrow_prices_option = click.option(
    "--borrow-prices",
    is_flag=True,
    help="Take prices of another year, with weekdays aligned. --cross-fit does so by itself.",
)
cache_option = click.option(
    "--cache",
    type=click.Path(file_okay=False, path_type=Path),
    envvar="GRIDKEEL_CACHE",
    show_envvar=True,
    help="Keep fitted models in this folder, for later runs on the same data.",
)
jobs_option = click.option(
    "--jobs", type=click.IntRange(1, 1024), help="Worker processes. [default: one for each core]"
)
scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="Work on this Dask cluster, such as tcp://host:8786."
)


def fitting_of(cross_fit: bool, cache: Path | None, jobs: int | None, scheduler: str | None) -> "Fitting":
    from training._studies.replay.cache import FitCache
    from training._studies.replay.models import Fitting
    from training._workers import Workers

    return Fitting(cross_fit, FitCache(cache) if cache else None, Workers(jobs, scheduler))
