"""`gridkeel hydro`: plan a run-of-river cascade."""

from __future__ import annotations

import logging
import time
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from gateway._cli.output import echo_json, echo_table
from gateway._core.errors import InputError
from gateway._core.time import parse_time
from gateway._hydro.cascade import Cascade, load_cascade

if TYPE_CHECKING:
    from gateway._core.table import Table
    from gateway._hydro.limits import Violation
    from gateway._hydro.output import Document
    from gateway._hydro.schedule import Schedule
    from gateway._hydro.sweep import Run
    from gateway._uplink.hydro_schedule import Publisher

_PATH = click.Path(path_type=Path, dir_okay=False)
_MOST_WARNINGS = 20

log = logging.getLogger(__name__)


@click.command()
@click.argument("cascade_file", metavar="CASCADE", type=_PATH)
@click.option(
    "--prices",
    multiple=True,
    type=_PATH,
    help="A prices file; repeat it for a series in several files. Without it, [feeds.prices] is asked.",
)
@click.option("--inflow", metavar="M3S_OR_CSV", help="What enters the first reservoir: m³/s, or a file.")
@click.option("--from", "from_", metavar="TIME", help="Leave out the prices before this.")
@click.option("--until", metavar="TIME", help="Leave out the prices from this on.")
@click.option(
    "--mean-price", type=float, metavar="EUR_PER_MWH", help="Shift each plan's prices to this mean."
)
@click.option("--sweep-inflow", metavar="M3S,M3S,...", help="Plan once for each of these inflows.")
@click.option("--sweep-files", is_flag=True, help="Plan once for each --prices file.")
@click.option("--sweep-days", is_flag=True, help="Plan once for each local day of the prices.")
@click.option("--out", type=_PATH, metavar="CSV", help="Write the schedule, or a sweep's table, here.")
@click.option("--report", type=_PATH, metavar="HTML", help="Write a report that opens offline.")
@click.option("--publish", metavar="URL", help="Send the schedule to this MQTT broker, retained.")
@click.option("--topic", help="The topic for --publish.  [default: gridkeel/NAME/hydro]")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def hydro(
    cascade_file: Path,
    prices: tuple[Path, ...],
    inflow: str | None,
    from_: str | None,
    until: str | None,
    mean_price: float | None,
    sweep_inflow: str | None,
    sweep_files: bool,
    sweep_days: bool,
    out: Path | None,
    report: Path | None,
    publish: str | None,
    topic: str | None,
    as_json: bool,
) -> None:
    """Plan a run-of-river cascade against spot prices.

    Prints the schedule as CSV, or its totals with --out. Where no schedule can keep every limit, the
    closest is given, with a warning for each miss. `gridkeel init hydro` writes a CASCADE file to start from.
    """
    from gateway._hydro.inputs import Inflow, make_scenario, side_inflows
    from gateway._hydro.optimise import plan_cascade

    sweeping = sweep_inflow is not None or sweep_files or sweep_days
    if (inflow is None) == (sweep_inflow is None):
        raise InputError("Give either --inflow, in m³/s or as a file, or --sweep-inflow.")
    if sweeping and (report or publish):
        raise InputError("--report and --publish are for one schedule. Leave them out of a sweep.")
    if sweep_files and sweep_days:
        raise InputError("Give --sweep-files or --sweep-days, not both.")
    cascade = load_cascade(cascade_file)
    publisher = _publisher(publish, topic, cascade)
    tables = _price_tables(cascade, cascade_file, prices, from_, until, sweep_files, sweep_days)
    sides = side_inflows(cascade, cascade_file.parent)
    scenario_of = partial(make_scenario, cascade, sides, mean_price)
    if inflow is None:
        inflows = [
            Inflow.from_flag(text, cascade, "--sweep-inflow") for text in (sweep_inflow or "").split(",")
        ]
    else:
        inflows = [Inflow.from_flag(inflow, cascade, "--inflow")]
    if sweeping:
        from gateway._hydro.sweep import sweep

        _show_sweep(sweep(tables, inflows, scenario_of), out, as_json)
    else:
        [(name, table)] = tables.items()
        _deliver(plan_cascade(scenario_of(table, name, inflows[0])), out, report, publisher, as_json)


def _publisher(url: str | None, topic: str | None, cascade: Cascade) -> Publisher | None:
    if url is None:
        if topic is not None:
            raise InputError("--topic needs a broker. Add --publish mqtt://host:1883.")
        return None
    from gateway._uplink.hydro_schedule import Publisher

    return Publisher(url, cascade.name, topic)


def _price_tables(
    cascade: Cascade,
    cascade_file: Path,
    paths: tuple[Path, ...],
    from_: str | None,
    until: str | None,
    by_file: bool,
    by_day: bool,
) -> dict[str, Table]:
    """The prices of each plan, by a name for messages and tables."""
    from gateway._feeds.hydro_prices import feed_prices
    from gateway._hydro.inputs import local_days, read_prices

    from_s = None if from_ is None else parse_time(from_, cascade.zone, "--from")
    until_s = None if until is None else parse_time(until, cascade.zone, "--until")
    if from_s is not None and until_s is not None and from_s >= until_s:
        raise InputError("--from must be before --until.")
    if paths:
        groups = [[path] for path in paths] if by_file else [list(paths)]
        tables = {
            ", ".join(map(str, group)): read_prices(group, cascade).between(from_s, until_s)
            for group in groups
        }
    else:
        tables = {"[feeds.prices]": feed_prices(cascade, cascade_file.parent, from_s or time.time(), until_s)}
    # With no day in the range, the empty table goes on to be refused by name.
    return (by_day and local_days(next(iter(tables.values())), cascade)) or tables


def _deliver(
    schedule: Schedule, out: Path | None, report: Path | None, publisher: Publisher | None, as_json: bool
) -> None:
    from gateway._hydro.output import document_of, schedule_csv

    document = document_of(schedule)
    _warn(schedule.violations)
    if out:
        _write(out, schedule_csv(document.schedule))
    if report:
        from gateway._ui.hydro_report import write_hydro_report

        write_hydro_report(schedule, report)
    if as_json:
        echo_json(document)
    elif out or report or publisher:
        _show_plants(document)
        click.echo(_verdict(document))
    else:
        click.echo(schedule_csv(document.schedule), nl=False)
        log.info(_verdict(document))
    if publisher:
        try:
            publisher.send(document)
        except ConnectionError as error:
            raise click.ClickException(f"The schedule was not published: {error}. Check --publish.") from None
        log.info("Published on %s.", publisher.topic)


def _write(path: Path, text: str) -> None:
    try:
        path.write_text(text, encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}. Check the path, its permissions and the free space."
        ) from None


def _warn(violations: list[Violation]) -> None:
    if violations:
        log.warning("Warning: no schedule was found that keeps every limit. This one misses them least:")
    for violation in violations[:_MOST_WARNINGS]:
        log.warning("  %s", violation)
    if len(violations) > _MOST_WARNINGS:
        log.warning("  And %d more, which --json lists.", len(violations) - _MOST_WARNINGS)


def _verdict(document: Document) -> str:
    return (
        f"Revenue {document.revenue_eur:,.0f} EUR from {document.from_time} until {document.until_time}; "
        f"{document.constant_flow_revenue_eur:,.0f} EUR at constant flow ({document.gain_eur:+,.0f} EUR)."
    )


def _show_plants(document: Document) -> None:
    rows = [
        [
            plant.name,
            f"{plant.revenue_eur:,.0f}",
            f"{plant.energy_mwh:,.1f}",
            f"{plant.spill_m3:,.0f}",
            f"{plant.lowest_level_m:.2f}",
            f"{plant.highest_level_m:.2f}",
        ]
        for plant in document.plants
    ]
    echo_table(["plant", "revenue EUR", "energy MWh", "spill m3", "lowest m", "highest m"], rows)


def _show_sweep(runs: list[Run], out: Path | None, as_json: bool) -> None:
    from gateway._hydro.output import SCHEDULE_FORMAT
    from gateway._hydro.sweep import sweep_csv

    if missed := sum(not run.keeps_limits for run in runs):
        log.warning("Warning: %d of %d plans miss a limit. --json and --out say when.", missed, len(runs))
    if out:
        _write(out, sweep_csv(runs))
    if as_json:
        echo_json({"version": SCHEDULE_FORMAT, "runs": runs})
        return
    rows = [
        [
            run.prices,
            f"{run.mean_inflow_m3s:g}",
            f"{run.revenue_eur:,.0f}",
            f"{run.constant_flow_revenue_eur:,.0f}",
            "-" if run.revenue_eur_per_m3 is None else f"{run.revenue_eur_per_m3:.4f}",
            ", ".join(sorted({violation.limit for violation in run.violations})),
        ]
        for run in runs
    ]
    echo_table(["prices", "inflow m3/s", "revenue EUR", "constant flow EUR", "EUR/m3", "missed"], rows)
