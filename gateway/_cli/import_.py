"""`gridkeel import`."""

import logging
import sys
from pathlib import Path
from typing import get_args

import click
import msgspec
import numpy as np

from gateway._core.errors import InputError
from gateway._core.table import Kind, Table
from gateway._core.time import format_time
from gateway._importer.context import log
from gateway._importer.read import read_table
from gateway._importer.write import write_table
from gateway._site.files import DayOrder, Decimal, Duplicates, Energy, Gaps, Reading, Sign, Stamp, find_zone
from gateway._site.load import load_site

_SHOWN_ROWS = 10


def _choice(literal: object) -> "click.Choice[str]":
    return click.Choice(get_args(literal), case_sensitive=False)


@click.command("import")
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--as", "kind", required=True, type=_choice(Kind), help="What the file holds.")
@click.option("--site", type=click.Path(path_type=Path), help="Read as this site file's commands would.")
@click.option("--timezone", metavar="ZONE", help="Of times without an offset: Europe/Berlin, UTC or +01:00.")
@click.option(
    "--column",
    metavar="NAME",
    multiple=True,
    help="The value column's header or number, or the rows' label. A name's start is enough. May repeat.",
)
@click.option(
    "--unit",
    metavar="UNIT",
    multiple=True,
    help="Where the header has none: kW, W, MW, kWh, km/h, ct/kWh and so on. For weather it may repeat.",
)
@click.option("--sign", type=_choice(Sign), help="What positive power means.")
@click.option("--day-order", type=_choice(DayOrder), help="How to read 01/02/2024.")
@click.option("--stamp", type=_choice(Stamp), help="Which end of its interval a row's time marks.")
@click.option("--decimal", type=_choice(Decimal), help="The decimal mark, where 1.234 could be a thousand.")
@click.option(
    "--energy", type=_choice(Energy), help="Whether energy is for each interval or a running total."
)
@click.option("--duplicates", type=_choice(Duplicates), help="Which of two values for one time to keep.")
@click.option("--sheet", metavar="NAME", help="The sheet of a workbook.")
@click.option("--gaps", type=_choice(Gaps), help="Where a counter or one of several series lacks values.")
def import_(
    files: tuple[Path, ...], kind: Kind, site: Path | None, **flags: str | tuple[str, ...] | None
) -> None:
    """Print a file as a clean table, and say how it was read.

    FILE is CSV, a workbook, JSON, MSCONS, NEM12, Green Button, OMIE's or ENTSO-E's prices, or a gridkeel
    database; several files make one series.
    Every other command reads the same files directly, and takes the flags below as keys in the site
    file, under [files.power], [files.weather], [files.prices] or [files.frequency].
    """
    if isinstance(flags["timezone"], str):
        try:
            find_zone(flags["timezone"])
        except ValueError as error:
            raise InputError(f"--timezone: {error}.") from None
    settings = load_site(site) if site else None
    given = {key: value for key, value in flags.items() if value not in (None, ())}
    reading = msgspec.structs.replace(getattr(settings.files, kind) if settings else Reading(), **given)
    log.setLevel(logging.DEBUG)
    table = read_table(files, kind, settings, reading)
    for line in _summary(table):
        click.echo(line, err=True)
    # On a terminal, a year of rows would scroll away all that was just said.
    if sys.stdout.isatty() and len(table) > _SHOWN_ROWS:
        write_table(table.take(slice(_SHOWN_ROWS)), sys.stdout)
        click.echo(f"... Add `> {kind}.csv` to the command to keep all {len(table):,} rows.", err=True)
    else:
        write_table(table, sys.stdout)


def _summary(table: Table) -> list[str]:
    lengths_s, counts = np.unique(table.duration_s, return_counts=True)
    usual = " and ".join(_span(length_s) for length_s in lengths_s[np.argsort(-counts)[:2]])
    gaps_s = np.maximum(np.diff(table.time_s) - table.duration_s[:-1], 0)
    lines = [
        f"Rows: {len(table):,} of {'mostly ' if len(counts) > 2 else ''}{usual}, "
        f"from {format_time(table.time_s[0])} until {format_time(table.end_s)}.",
        f"Gaps: {np.count_nonzero(gaps_s):,}, {_span(gaps_s.sum())} in all."
        if gaps_s.any()
        else "Gaps: none.",
    ]
    for name, values in table.columns.items():
        known = ~np.isnan(values)
        if name != "issued" and known.any():
            mean = np.average(values[known], weights=table.duration_s[known])
            energy = (
                f", {mean * table.duration_s[known].sum() / 3600:,.0f} kWh" if name.endswith("_kw") else ""
            )
            energy = "" if "limit" in name else energy
            lines.append(
                f"{name}: {values[known].min():.6g} to {values[known].max():.6g}, mean {mean:.6g}{energy}."
            )
    return lines


def _span(seconds: int) -> str:
    if seconds >= 3600:
        return f"{seconds / 3600:.5g} h"
    return f"{seconds} s" if seconds % 60 else f"{seconds // 60} min"
