"""`gridkeel replay`."""

from pathlib import Path
from typing import TYPE_CHECKING, get_args

import click
from msgspec.structs import replace

from gateway._cli.options import (
    FILE,
    check_writable,
    from_option,
    json_option,
    parse_range,
    report_option,
    site_argument,
)
from gateway._cli.output import echo_json, echo_table
from gateway._cli.tables import TableFiles, table_options
from gateway._errors import InputError
from gateway._reserve.report import write_blocks
from gateway._site.load import load_site
from gateway._site.planning import Strategy
from gateway._tables.write import write_table
from training._cli.inputs import weather_for

if TYPE_CHECKING:
    from training._replay.run import Replay


@click.command()
@site_argument
@table_options("power", "weather", "prices", "frequency", required=("power",))
@from_option
@click.option("--until", "until_text", metavar="TIME", help="The end. [default: the end of the data]")
@click.option("--strategy", type=click.Choice(get_args(Strategy)), help="[default: the site's, else planned]")
@click.option(
    "--perfect-forecast", is_flag=True, help="Plan on what really came, to tell forecast error apart."
)
@click.option("--trace", type=FILE, help="Write each row's powers and SoC as CSV.")
@click.option("--blocks", type=FILE, help="Write the report of each frequency reserve block as CSV.")
@click.option(
    "--state", type=click.Path(file_okay=False, path_type=Path), help="Fill DIR/gateway.db as `run` would."
)
@report_option
@json_option
def replay(
    site_path: Path,
    tables: TableFiles,
    from_text: str,
    until_text: str | None,
    strategy: Strategy | None,
    perfect_forecast: bool,
    trace: Path | None,
    blocks: Path | None,
    state: Path | None,
    report: Path | None,
    as_json: bool,
) -> None:
    """Play measured power through the real planner and controller, and print the bill.

    It trains on the rows before --from, and again every 30 days on what is past by then.
    """
    from training._replay import run
    from training._replay.history import History

    site = load_site(site_path)
    site = replace(site, planning=replace(site.planning, strategy=strategy or site.planning.strategy))
    from_s, until_s = parse_range(site, from_text, until_text)
    check_writable(trace, blocks, report)
    if blocks and not site.fcr:
        raise InputError(f"--blocks: {site_path} has no [fcr] section, so there are no blocks to report.")
    history = History(
        tables.read("power", site),
        weather_for(site, tables, forecasts=site.planning.strategy == "planned" and not perfect_forecast),
        *(tables.optional(kind, site) for kind in ("prices", "frequency")),
    )
    result = run.replay(
        site, history, from_s, until_s, perfect_forecast=perfect_forecast, state_dir=state, progress=True
    )
    if trace:
        with trace.open("w", encoding="utf-8", newline="") as file:
            write_table(result.trace.to_table(site), file)
    if blocks and result.reserve:
        with blocks.open("w", encoding="utf-8", newline="") as file:
            write_blocks(result.reserve.results(), file)
    if report:
        from training._report.replay import write_replay_report

        write_replay_report(result, report)
    if as_json:
        echo_json(result.summary())
    else:
        echo_bills(result)


def echo_bills(result: "Replay") -> None:
    """Print the replay's bill beside its yardsticks."""
    summary = result.summary()
    bills = {
        "no battery": result.without_battery,
        "plain rule": result.plain_rule,
        result.site.planning.strategy: result.bill,
        "perfect foresight": result.foresight,
    }
    click.echo(f"{result.site.name}, {summary['from']} to {summary['until']}, in EUR\n")
    rows = []
    for name, bill in bills.items():
        if bill:
            percent = result.saving_percent(bill)
            euros = (bill.purchase_eur, bill.feed_in_eur, bill.demand_eur, result.saving_eur(bill))
            shares = "-" if percent is None else f"{percent:z.1f}"
            rows.append([name, f"{bill.peak_kw:.1f}", *(f"{eur:z,.2f}" for eur in euros), shares])
    echo_table(("", "peak kW", "purchases", "feed-in", "demand charge", "saving", "%"), rows)
    if result.reserve:
        totals = result.reserve.totals()
        click.echo(
            f"\nFrequency reserve earns {totals.fcr_revenue_eur:,.2f} EUR on top: "
            f"{totals.fcr_blocks_offered} blocks, "
            f"of which {totals.fcr_blocks_violated} were violated and go unpaid."
        )
