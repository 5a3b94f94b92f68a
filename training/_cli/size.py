"""`gridkeel size`."""

from pathlib import Path
from typing import Any, get_args

import click

from gateway._cli.options import check_writable, json_option, parse_range, report_option, site_argument
from gateway._cli.output import echo_json
from gateway._cli.ranges import FiniteRange
from gateway._cli.tables import TableFiles, table_options
from gateway._core.errors import InputError
from gateway._site.load import load_site
from gateway._ui.kit.words import Language
from training._cli.fitting import cache_option, fitting_of, jobs_option, scheduler_option
from training._cli.inputs import weather_for
from training._cli.sweeps import SIZE, parse_numbers

_COST = FiniteRange(0, 1e12)
_DURATION = FiniteRange(0.05, 100)


class _Rate(FiniteRange):
    """A fraction. Whoever gives 5 meant per cent."""

    name = "fraction"

    def fail(
        self, message: str, param: click.Parameter | None = None, ctx: click.Context | None = None
    ) -> Any:
        super().fail(f"{message} Give a fraction: 0.05 for 5 %.", param, ctx)


@click.command(context_settings={"show_default": True})
@site_argument
@table_options("power", "weather", "prices", "frequency", required=("power",))
@click.option("--from", "from_text", metavar="TIME", help="The start. [default: a year before the end]")
@click.option("--until", "until_text", metavar="TIME", help="The end. [default: the end of the data]")
@click.option(
    "--battery-kwh", metavar="KWH,KWH,...", help="Capacities to try. [default: search for the best]"
)
@click.option("--hours", metavar="H,H,...", help="Durations to try: capacity over power. [default: 1,2]")
@click.option("--cost-eur-per-kwh", type=_COST, required=True, help="The installed price of capacity.")
@click.option("--cost-eur-per-kw", type=_COST, default=0.0, help="The installed price of power.")
@click.option(
    "--cost-eur", type=_COST, default=0.0, help="What any size costs on top, such as its connection."
)
@click.option("--years", type=click.IntRange(1, 40), default=15, help="The battery's life.")
@click.option("--discount", type=_Rate(0, 0.9), default=0.05, help="The discount rate.")
@click.option("--upkeep", type=_Rate(0, 0.5), default=0.01, help="A year, as a share of the investment.")
@click.option(
    "--fade", type=_Rate(0, 0.5), help="Capacity lost a year. [default: by [battery.ageing], else 0.02]"
)
@click.option("--price-growth", type=_Rate(-0.5, 0.5), default=0.0, help="Of the saving, a year.")
@click.option("--residual-value", type=_Rate(0, 0.9), default=0.0, help="As a share of the investment.")
@click.option("--language", type=click.Choice(get_args(Language)), default="en", help="Of text and report.")
@cache_option
@jobs_option
@scheduler_option
@report_option
@json_option
def size(
    site_path: Path,
    tables: TableFiles,
    from_text: str | None,
    until_text: str | None,
    battery_kwh: str | None,
    hours: str | None,
    language: Language,
    cache: Path | None,
    jobs: int | None,
    scheduler: str | None,
    report: Path | None,
    as_json: bool,
    **assumptions: Any,
) -> None:
    """Find the battery that is worth most, from a year of load.

    Each size is replayed with the real controller, as `replay --cross-fit` would, and set against its cost.
    The site's [battery] gives all but the size. Prices may be of another year than the load.
    """
    from training._studies.replay.history import History
    from training._studies.size.economics import Economics
    from training._studies.size.report import write_size_report
    from training._studies.size.study import size_battery
    from training._studies.size.text import echo_sizing, summary

    economics = Economics(**assumptions)
    if not economics.investment_eur(1, 1):
        raise InputError("--cost-eur-per-kwh: a battery that costs nothing has no best size. Give its price.")
    capacities_kwh = (
        [] if battery_kwh is None else parse_numbers("--battery-kwh", battery_kwh, SIZE, "kWh, as in 250,500")
    )
    durations = [] if hours is None else parse_numbers("--hours", hours, _DURATION, "hours, as in 1,2")
    site = load_site(site_path)
    from_s, until_s = parse_range(site, from_text or "1971-01-01", until_text)
    check_writable(report)
    history = History(
        tables.read("power", site),
        weather_for(site, tables, forecasts=site.planning.strategy == "planned"),
        tables.optional("prices", site),
        tables.optional("frequency", site),
    )
    sizing = size_battery(
        site,
        history,
        economics,
        capacities_kwh=capacities_kwh,
        hours=durations,
        from_s=from_s if from_text else None,
        until_s=until_s,
        fitting=fitting_of(True, cache, jobs, scheduler),
    )
    if report:
        write_size_report(sizing, report, language)
    if as_json:
        echo_json(summary(sizing, language))
    else:
        echo_sizing(sizing, language)
