"""gridkeel blocks"""

import logging
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

import click

from gateway._cli.output import echo_json, echo_table
from gateway._cli.state import INSTALLED_STATE, installed_state
from gateway._core.errors import InputError
from gateway._core.time import parse_time
from gateway._site.load import load_site

if TYPE_CHECKING:
    from gateway._planning.fcr.history import BlockReport

_CAVEATS = {
    "shadow": "The gateway ran in shadow mode: these are computed setpoints, and nothing was delivered.",
    "replay": "These steps come from a replay: nothing was delivered.",
}


@click.command()
@click.argument("site_path", metavar="SITE", type=click.Path(path_type=Path))
@click.option(
    "--state",
    callback=lambda _context, _option, given: given or installed_state(),
    type=click.Path(path_type=Path),
    metavar="DIR",
    help=f"The folder of `run` or `replay`.  [default: {INSTALLED_STATE}]",
)
@click.option("--from", "from_", metavar="T", help="Start; in the site's zone if it has no offset.")
@click.option("--until", metavar="T", help="End, not included.")
@click.option(
    "--records",
    type=click.Path(path_type=Path),
    metavar="CSV",
    help="Also write each step inside a block: frequency, baseline, response and measured power.",
)
@click.option("--csv", "as_csv", is_flag=True, help="Print all columns as CSV, for an aggregator.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def blocks(
    site_path: Path,
    state: Path,
    from_: str | None,
    until: str | None,
    records: Path | None,
    as_csv: bool,
    as_json: bool,
) -> None:
    """Report availability, delivery and revenue for each frequency reserve block."""
    from gateway._planning.fcr.history import report_blocks
    from gateway._planning.fcr.report import write_blocks

    if as_csv and as_json:
        raise InputError("--csv and --json exclude each other. Choose one.")
    site = load_site(site_path)
    if site.fcr is None:
        raise InputError(f"{site_path}: there is no [fcr] section. Give the file that the gateway runs with.")
    from_s = parse_time(from_, site.zone, "--from") if from_ else None
    until_s = parse_time(until, site.zone, "--until") if until else None
    if from_s is not None and until_s is not None and from_s >= until_s:
        raise InputError("--from must be before --until.")
    with records.open("w", newline="") if records else nullcontext() as file:
        report = report_blocks(site, state, from_s, until_s, file)
    if caveat := _CAVEATS.get(report.evidence):
        logging.getLogger(__name__).warning(caveat)
    if as_json:
        echo_json(report)
    elif as_csv:
        write_blocks(report.blocks, sys.stdout)
    else:
        _echo_report(report)


def _echo_report(report: "BlockReport") -> None:
    header = (
        "Day",
        "Product",
        "Result",
        "kW",
        "Hours",
        "Available",
        "Within 2 %",
        "Out kWh",
        "In kWh",
        "EUR",
    )
    rows: list[tuple[str, ...]] = [
        (
            block.day,
            block.product,
            f"violated {block.first_violation}: {block.cause}" if block.violated else "kept",
            f"{block.power_kw:g}",
            f"{block.hours:.2f}",
            f"{block.availability:.2%}",
            "-" if block.within_tolerance is None else f"{block.within_tolerance:.2%}",
            f"{block.discharged_kwh:.1f}",
            f"{block.charged_kwh:.1f}",
            f"{block.revenue_eur:.2f}",
        )
        for block in report.blocks
    ]
    rows += [(str(each.day), each.product, "ahead", f"{each.power_kw:g}", *[""] * 6) for each in report.ahead]
    if not rows:
        click.echo("No reserve was sold in this period.")
        return
    echo_table(header, rows, text_columns=3)
    totals = report.totals
    click.echo(
        f"\nBlocks: {totals.fcr_blocks_offered}, of which violated: {totals.fcr_blocks_violated}. "
        f"Revenue: {totals.fcr_revenue_eur:.2f} EUR. Unpaid: {totals.fcr_unpaid_eur:.2f} EUR."
    )
