"""gridkeel log"""

import time
from contextlib import suppress
from pathlib import Path

import click
from msgspec.structs import replace

from gateway._cli.state import INSTALLED_STATE
from gateway._control.reason import Reason
from gateway._core.errors import InputError
from gateway._core.time import parse_time
from gateway._store.bills import Span
from gateway._store.database import read_state
from gateway._store.listing import FOLLOWED_KINDS, KINDS, Selection, last_id, list_bills, list_rows
from gateway._store.reader import Reader, open_database, open_reader
from gateway._ui.row_output import RowPrinter

_SCREENFUL = 50
_POLL_S = 0.5


@click.command()
@click.option(
    "--state",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help=f"The folder of `run` or `replay`.  [default: {INSTALLED_STATE}]",
)
@click.option("--db", type=click.Path(path_type=Path), metavar="FILE", help="Or the database of `collect`.")
@click.option("--site", metavar="NAME", help="Which site, where --db holds several.")
@click.option("--from", "from_", metavar="T", help="Start; in the site's zone if it has no offset.")
@click.option("--until", metavar="T", help="End, not included.")
@click.option("--kind", type=click.Choice(KINDS), help="What to list.  [default: steps]")
@click.option(
    "--reason",
    multiple=True,
    type=click.Choice([reason.value for reason in Reason]),
    metavar="CODE",
    help="Only steps with this reason, such as shaving_peak. May be repeated.",
)
@click.option(
    "--bill", type=click.Choice(["day", "month", "year", "period"]), help="Costs, peaks and savings instead."
)
@click.option("--sql", metavar="QUERY", help="Or the rows of your own SELECT. It cannot write.")
@click.option("-n", "--last", type=click.IntRange(1, 100_000), metavar="N", help="Only the last N rows.")
@click.option("-f", "--follow", is_flag=True, help="Go on printing new rows until interrupted.")
@click.option("--csv", "as_csv", is_flag=True, help="Print all columns as CSV.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object; with --follow, one a row.")
def log(
    state: Path | None,
    db: Path | None,
    site: str | None,
    from_: str | None,
    until: str | None,
    kind: str | None,
    reason: tuple[str, ...],
    bill: Span | None,
    sql: str | None,
    last: int | None,
    follow: bool,
    as_csv: bool,
    as_json: bool,
) -> None:
    """Show recorded steps, events, plans, weather or bills. It is safe while the gateway runs.

    With no range, a table shows the last 50 rows, and CSV and JSON hold all.
    """
    _refuse_if(as_csv and as_json, "--csv and --json exclude each other. Choose one.")
    _refuse_if(
        bill and (kind or reason or follow), "--bill takes no --kind, --reason or --follow. Leave it out."
    )
    _refuse_if(
        sql is not None and any((site, from_, until, kind, reason, bill, last, follow)),
        "--sql takes only --csv or --json. Select the rows in the query.",
    )
    kind = kind or "steps"
    _refuse_if(reason and kind != "steps", "Only steps have a reason. Leave out --reason or --kind.")
    _refuse_if(follow and until, "--follow has no end. Leave out --until.")
    _refuse_if(
        follow and kind not in FOLLOWED_KINDS, f"--follow needs a --kind of {', '.join(FOLLOWED_KINDS)}."
    )
    _refuse_if(
        (state and db) or not (state or db or INSTALLED_STATE.is_dir()),
        "Give either --state DIR, or --db FILE on the host.",
    )
    path = state or db or INSTALLED_STATE
    form = "csv" if as_csv else "table" if not as_json else "lines" if follow else "json"
    if sql is not None:
        _echo_query(path, sql, form)
        return
    if not (last or from_ or until or bill) and (follow or form == "table"):
        last = 1 if kind == "forecasts" else _SCREENFUL
    with open_reader(path, site) as reader:
        from_s = parse_time(from_, reader.zone, "--from") if from_ else None
        until_s = parse_time(until, reader.zone, "--until") if until else None
        _refuse_if(from_s and until_s and from_s >= until_s, "--from must be before --until.")
        selection = Selection(kind=kind, from_s=from_s, until_s=until_s, reasons=reason, last=last)
        printer = RowPrinter(form, {"site": reader.site, "kind": "bills" if bill else kind})
        place = _place(reader, kind)
        printer.echo(
            list_bills(reader, bill, selection) if bill else list_rows(reader, selection, (0, place[1]))
        )
    if follow:
        with suppress(KeyboardInterrupt):
            _follow(path, site, replace(selection, last=None), printer, place)
    elif not printer.count:
        hint = (
            " Older steps are kept as --kind quarters."
            if kind == "steps" and (from_ or until) and not bill
            else ""
        )
        click.echo(f"No rows match.{hint}", err=True)


def _echo_query(path: Path, sql: str, form: str) -> None:
    from gateway._store.query import list_query

    with open_database(path) as connection:
        listing = list_query(connection, sql)
        if listing.columns or form == "json":
            RowPrinter(form, {"kind": "sql"}).echo(listing)
        if not listing.columns:
            click.echo("No rows match.", err=True)


def _refuse_if(condition: object, message: str) -> None:
    if condition:
        raise InputError(message)


def _place(reader: Reader, kind: str) -> tuple[int, int]:
    """Which database this is, and its last row."""
    return read_state(reader.connection, "store.origin"), last_id(reader, kind)


def _follow(
    path: Path, site: str | None, selection: Selection, printer: RowPrinter, place: tuple[int, int]
) -> None:
    """The database is opened anew each time, because the daemon replaces a damaged one."""
    while True:
        time.sleep(_POLL_S)
        with suppress(InputError), open_reader(path, site) as reader:
            origin, newest_id = _place(reader, selection.kind)
            printer.echo(list_rows(reader, selection, (place[1] if origin == place[0] else 0, newest_id)))
            place = origin, newest_id
