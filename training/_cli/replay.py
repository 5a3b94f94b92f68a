"""`gridkeel replay`."""

from pathlib import Path
from typing import get_args

import click
from msgspec.structs import replace

from gateway._cli.options import (
    FILE,
    check_writable,
    json_option,
    parse_range,
    report_option,
    site_argument,
)
from gateway._cli.output import echo_json
from gateway._cli.tables import TableFiles, table_options
from gateway._core.errors import InputError
from gateway._importer.write import write_table
from gateway._planning.fcr.report import write_blocks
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


@click.command()
@site_argument
@table_options("power", "weather", "prices", "frequency", required=("power",))
@click.option(
    "--from",
    "from_text",
    metavar="TIME",
    help="The start; with no offset, in the site's zone. Only --cross-fit can do without it.",
)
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
@cross_fit_option
@borrow_prices_option
@cache_option
@jobs_option
@scheduler_option
@report_option
@json_option
def replay(
    site_path: Path,
    tables: TableFiles,
    from_text: str | None,
    until_text: str | None,
    strategy: Strategy | None,
    perfect_forecast: bool,
    trace: Path | None,
    blocks: Path | None,
    state: Path | None,
    cross_fit: bool,
    borrow_prices: bool,
    cache: Path | None,
    jobs: int | None,
    scheduler: str | None,
    report: Path | None,
    as_json: bool,
) -> None:
    """Play measured power through the real planner and controller, and print the bill.

    It trains on the rows before --from, and again every 30 days on what is past by then.
    """
    from training._studies.replay import run
    from training._studies.replay.history import History
    from training._studies.replay.text import echo_bills

    if from_text is None and not cross_fit:
        raise InputError("Missing option '--from'. Give the start, or --cross-fit to replay all of the data.")
    if cross_fit and perfect_forecast:
        raise InputError(
            "--perfect-forecast uses no model, so there is none to --cross-fit. Give one of them."
        )
    site = load_site(site_path)
    site = replace(site, planning=replace(site.planning, strategy=strategy or site.planning.strategy))
    from_s, until_s = parse_range(site, from_text or "1971-01-01", until_text)
    check_writable(trace, blocks, report)
    if blocks and not site.fcr:
        raise InputError(f"--blocks: {site_path} has no [fcr] section, so there are no blocks to report.")
    history = History(
        tables.read("power", site),
        weather_for(site, tables, forecasts=site.planning.strategy == "planned" and not perfect_forecast),
        tables.optional("prices", site),
        tables.optional("frequency", site),
    )
    result = run.replay(
        site,
        priced(site, history, from_s, until_s, borrow=borrow_prices or cross_fit),
        from_s,
        until_s,
        perfect_forecast=perfect_forecast,
        fitting=fitting_of(cross_fit, cache, jobs, scheduler),
        state_dir=state,
        progress=True,
    )
    if trace:
        with trace.open("w", encoding="utf-8", newline="") as file:
            write_table(result.trace.to_table(site), file)
    if blocks and result.reserve:
        with blocks.open("w", encoding="utf-8", newline="") as file:
            write_blocks(result.reserve.results(), file)
    if report:
        from training._studies.replay.report.page import write_replay_report

        write_replay_report(result, report)
    if as_json:
        echo_json(result.summary())
    else:
        echo_bills(result)
    for note in result.notes:
        click.echo(f"Note: {note}", err=True)
