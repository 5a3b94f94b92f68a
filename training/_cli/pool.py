"""gridkeel pool"""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple
from zoneinfo import ZoneInfo

import click
import msgspec

from gateway._cli.output import echo_json
from gateway._cli.tables import TableFiles, table_options
from gateway._core.errors import InputError
from gateway._site.files import Files
from gateway._site.plant import check_zone

if TYPE_CHECKING:
    from gateway._core.table import Table
    from training._studies.pool.calls import Dispatch

_FILE = click.Path(path_type=Path)


class _Reading(NamedTuple):
    """What the table reader would take from a site file, which a household does not have."""

    zone: ZoneInfo
    files: Files


@click.command()
@table_options("power", "frequency")
@click.option("--load", "load_path", type=_FILE, metavar="FILE", help="The load alone, in place of --power.")
@click.option("--pv", "pv_path", type=_FILE, metavar="FILE", help="The PV output alone, in place of --power.")
@click.option("--timezone", default="Europe/Berlin", show_default=True, help="Of local times in the files.")
@click.option("--consumption-kwh", type=float, help="A year.  [default: the file's, or 5000]")
@click.option("--battery-kwh", type=float, help="Usable capacity.  [default: 10]")
@click.option("--pv-kwp", type=float, help="The PV output is scaled to it.  [default: the file's, or 7.5]")
@click.option(
    "--plant-kwp",
    type=click.FloatRange(0.1, 1000),
    help="The size of the plant in the file.  [default: by its yield, at 1000 kWh/kWp]",
)
@click.option("--feed-in-eur-per-kwh", type=float, help="[default: 0.11]")
@click.option("--base-eur-per-month", type=float, help="Of the present tariff.  [default: 8]")
@click.option("--import-eur-per-kwh", type=float, help="Of the present tariff.  [default: 0.30]")
@click.option(
    "--offer", "offer_path", type=_FILE, metavar="TOML", help="Other contract tiers, battery and pool."
)
@click.option("--print-offer", is_flag=True, help="Print the built-in offer, to copy and edit.")
@click.option(
    "--dispatch",
    type=click.Choice(["random", "even", "headroom"]),
    default="random",
    show_default=True,
    help="Call single batteries at full power, split evenly, or share by the energy that each has room for.",
)
@click.option(
    "--seed", type=click.IntRange(0), default=0, show_default=True, help="For active days and calls."
)
@click.option(
    "--no-soc-management", is_flag=True, help="Let the pool never restore the charge, as in the paper."
)
@click.option("--sweep", "with_sweep", is_flag=True, help="Add how much each figure moves the gain.")
@click.option("--paper-cases", "with_cases", is_flag=True, help="Add the paper's best and worst case.")
@click.option("--serve", is_flag=True, help="Serve a calculator with sliders instead.")
@click.option("--listen", default="127.0.0.1:8081", show_default=True, help="The address for --serve.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def pool(
    tables: TableFiles,
    load_path: Path | None,
    pv_path: Path | None,
    timezone: str,
    plant_kwp: float | None,
    offer_path: Path | None,
    print_offer: bool,
    dispatch: "Dispatch",
    seed: int,
    no_soc_management: bool,
    with_sweep: bool,
    with_cases: bool,
    serve: bool,
    listen: str,
    as_json: bool,
    **figures: float | None,
) -> None:
    """Tell a PV household whether lending its battery to a frequency reserve pool pays.

    It simulates a year by the minute, with and without the pool. A series that is not given is synthetic.
    """
    from training._studies.pool import text
    from training._studies.pool.offer import BUILT_IN, load_offer
    from training._studies.pool.study import PoolStudy
    from training._studies.pool.sweep import paper_cases, sweep
    from training._studies.pool.year import make_year

    if print_offer:
        click.echo(BUILT_IN.read_text(encoding="utf-8"), nl=False)
        return
    if serve and (as_json or with_sweep or with_cases):
        raise InputError("--serve prints no results. Leave out --json, --sweep and --paper-cases.")
    offer, reading = load_offer(offer_path), _reading_in(timezone)
    load, pv = _load_and_pv(tables.optional("power", reading), load_path, pv_path, reading)
    year = make_year(load, pv, tables.optional("frequency", reading), plant_kwp)
    study = PoolStudy(offer, year, dispatch, seed, managed=not no_soc_management)
    household = study.household(**figures)
    for note in year.notes:
        logging.getLogger(__name__).info(note)
    if serve:
        from training._studies.pool.report import serve_pool

        serve_pool(study, household, listen)
        return
    result = study.run(household)
    rows, cases = sweep(study, household) if with_sweep else [], paper_cases(study) if with_cases else []
    if as_json:
        echo_json(msgspec.to_builtins(result) | {"sweep": rows, "paper_cases": cases})
        return
    text.echo_result(result)
    if rows:
        text.echo_sweep(rows)
    if cases:
        text.echo_paper_cases(cases)


def _reading_in(timezone: str) -> _Reading:
    try:
        check_zone(timezone)
    except ValueError as error:
        raise InputError(f"--timezone: {error}.") from None
    return _Reading(ZoneInfo(timezone), Files())


def _load_and_pv(
    power: "Table | None", load_path: Path | None, pv_path: Path | None, reading: _Reading
) -> tuple["Table | None", "Table | None"]:
    from gateway._core.table import Table
    from gateway._importer.read import read_table

    def single(path: Path, column: str) -> Table:
        table = read_table(path, "power", reading)
        values = table[column] if column in table else table["residual_kw"]
        # A meter may count generation as negative.
        values = -values if column == "pv_kw" and column not in table and values.sum() < 0 else values
        return Table(table.time_s, table.duration_s, {column: values})

    if power is not None and load_path:
        raise InputError("--power and --load both give the load. Leave one out.")
    if power is not None and "load_kw" not in power:
        raise InputError(
            "--power: the file has no load_kw, and the study needs load and PV apart. "
            "Give load_kw and pv_kw, or two files with --load and --pv."
        )
    own_pv = power if power is not None and "pv_kw" in power else None
    return single(load_path, "load_kw") if load_path else power, single(
        pv_path, "pv_kw"
    ) if pv_path else own_pv
