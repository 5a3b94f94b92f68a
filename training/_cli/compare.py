"""`gridkeel compare`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, get_args

import click

from gateway._cli.options import FILE, check_writable, json_option, parse_range, report_option, site_argument
from gateway._cli.output import echo_json
from gateway._cli.tables import TableFiles, table_options
from gateway._core.errors import InputError
from gateway._importer.read import read_table
from gateway._site.load import load_site
from gateway._site.planning import Strategy
from training._cli.fitting import (
    borrow_prices_option,
    cache_option,
    cross_fit_option,
    fitting_of,
    jobs_option,
    scheduler_option,
)
from training._cli.inputs import priced, weather_for
from training._cli.sweeps import SIZE, parse_numbers

if TYPE_CHECKING:
    from training._studies.compare.member import BatterySize, ComparedSite
    from training._studies.compare.profiles import Format
    from training._studies.compare.run import StrategyResult
    from training._studies.replay.run import Replay

_RANKINGS = (
    "cost", "peak-import", "peak-export", "self-consumption", "autarky", "cycles",
    "max-gradient", "mean-gradient",
)  # fmt: skip
_MOST_SITES = 100


@click.command()
@site_argument
@table_options("power", "weather", "prices", "frequency", required=("power",))
@click.option("--from", "from_text", metavar="TIME", help="The start. [default: the start of the data]")
@click.option("--until", "until_text", metavar="TIME", help="The end. [default: the end of the data]")
@click.option(
    "--strategy",
    "strategies",
    multiple=True,
    type=click.Choice(get_args(Strategy)),
    help="Repeat it for each strategy to try. [default: all]",
)
@click.option("--rank-by", type=click.Choice(_RANKINGS), default="cost", show_default=True)
@click.option(
    "--add-site",
    "added",
    type=(FILE, FILE),
    multiple=True,
    metavar="SITE POWER",
    help="Sum with another site, which shares the weather, prices and frequency. Repeatable.",
)
@click.option("--battery-kwh", metavar="KWH,KWH,...", help="Sweep these capacities.")
@click.option("--battery-kw", type=SIZE, help="The power of every swept size. [default: grows with capacity]")
@click.option(
    "--profiles",
    type=click.Path(file_okay=False, path_type=Path),
    help="Write each new load profile into this folder.",
)
@click.option(
    "--profile-format", type=click.Choice(["csv", "pandapower", "opendss"]), default="csv", show_default=True
)
@click.option("--profile-step-s", type=click.IntRange(1, 86400), default=900, show_default=True)
@cross_fit_option
@borrow_prices_option
@cache_option
@jobs_option
@scheduler_option
@report_option
@json_option
def compare(
    site_path: Path,
    tables: TableFiles,
    from_text: str | None,
    until_text: str | None,
    strategies: tuple[Strategy, ...],
    rank_by: str,
    added: tuple[tuple[Path, Path], ...],
    battery_kwh: str | None,
    battery_kw: float | None,
    profiles: Path | None,
    profile_format: "Format",
    profile_step_s: int,
    cross_fit: bool,
    borrow_prices: bool,
    cache: Path | None,
    jobs: int | None,
    scheduler: str | None,
    report: Path | None,
    as_json: bool,
) -> None:
    """Replay every strategy on measured power, and rank them.

    It ranks by cost, peaks, self-consumption, autarky, cycles and gradients, and scores each strategy against
    peak shaving alone and self-consumption alone. It knows no cost of a battery: `gridkeel size` does.
    """
    from training._studies.compare import run
    from training._studies.compare.profiles import ProfileWriter
    from training._studies.compare.report_choice import Reports, report_paths
    from training._studies.compare.text import echo_comparison

    sizes = _parse_sizes(battery_kwh, battery_kw)
    pages = report_paths(report, 1 + len(added)) if report else []
    check_writable(profiles, *pages)
    members = _read_members(site_path, tables, added, forecasts=not strategies or "planned" in strategies)
    from_s, until_s = parse_range(members[0].site, from_text or "1971-01-01", until_text)
    members = [
        replace(
            one, history=priced(one.site, one.history, from_s, until_s, borrow=borrow_prices or cross_fit)
        )
        for one in members
    ]
    writer = ProfileWriter(profiles, profile_format, profile_step_s) if profiles else None
    reports = Reports(sweep=len(sizes) > 1)

    def keep(outcome: "StrategyResult", replays: "list[Replay]") -> None:
        if writer:
            writer.write(outcome, replays)
        if pages:
            reports.add(outcome, replays)

    comparison = run.compare(
        members,
        from_s,
        until_s,
        strategies=strategies or run.STRATEGIES,
        sizes=sizes,
        fitting=fitting_of(cross_fit, cache, jobs, scheduler),
        keep=keep,
        progress=True,
    )
    reports.write(pages)
    if as_json:
        echo_json(comparison.summary(rank_by))
    else:
        echo_comparison(comparison, rank_by)
    for note in comparison.notes:
        click.echo(f"Note: {note}", err=True)


def _parse_sizes(capacities: str | None, power_kw: float | None) -> "list[BatterySize | None]":
    from training._studies.compare.member import BatterySize

    if capacities is None:
        if power_kw is not None:
            raise InputError("--battery-kw sets the power in a sweep. Give the sizes with --battery-kwh.")
        return [None]
    sizes_kwh = parse_numbers("--battery-kwh", capacities, SIZE, "capacities in kWh, as in 50,100,200")
    return [BatterySize(capacity_kwh, power_kw) for capacity_kwh in sizes_kwh]


def _read_members(
    site_path: Path, tables: TableFiles, added: tuple[tuple[Path, Path], ...], *, forecasts: bool
) -> "list[ComparedSite]":
    from training._studies.compare.member import ComparedSite
    from training._studies.replay.history import History

    if len(added) >= _MOST_SITES:
        raise InputError(f"--add-site: {len(added) + 1} sites are too many. Give at most {_MOST_SITES}.")
    first = load_site(site_path)
    others = [(load_site(path), power_path) for path, power_path in added]
    shared = (
        weather_for(first, tables, forecasts=forecasts),
        tables.optional("prices", first),
        tables.optional("frequency", first),
    )
    return [
        ComparedSite(first, History(tables.read("power", first), *shared)),
        *(ComparedSite(site, History(read_table([path], "power", site), *shared)) for site, path in others),
    ]
