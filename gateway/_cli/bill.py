"""`gridkeel bill`."""

from datetime import datetime
from pathlib import Path

import click
import numpy as np

from gateway._cli.options import json_option, parse_range, site_argument
from gateway._cli.output import echo_json, echo_table
from gateway._cli.tables import TableFiles, table_options
from gateway._core.errors import InputError
from gateway._core.table import Table
from gateway._core.time import HOUR_S, calendar_years, format_time
from gateway._site.load import load_site
from gateway._site.site import Site
from gateway._tariff.invoice import Bill, BillLine
from gateway._tariff.peaks import peak_terms
from gateway._tariff.statement import itemised_bill
from gateway._tariff.traps import concession_fee_at_risk

_NEAR_THRESHOLD = 0.1  # Hours of use this close to the tiers' threshold are pointed out.


@click.command()
@site_argument
@table_options("power", "prices", required=("power",))
@click.option(
    "--from",
    "from_text",
    metavar="TIME",
    help="The start; with no offset, in the site's zone. [default: all]",
)
@click.option("--until", "until_text", metavar="TIME", help="The end. [default: the end of the data]")
@json_option
def bill(
    site_path: Path, tables: TableFiles, from_text: str | None, until_text: str | None, as_json: bool
) -> None:
    """Print the itemised bill for a power file, with no battery. Hold it against the real invoice first."""
    site = load_site(site_path)
    from_s, until_s = parse_range(site, from_text or "1971-01-01", until_text)
    whole = tables.read("power", site)
    power = whole.between(from_s, until_s)
    if not len(power):
        raise InputError(
            f"The power file has no row in that range: it runs from {format_time(whole.time_s[0])} to "
            f"{format_time(whole.end_s)}. Change --from or --until."
        )
    prices = tables.optional("prices", site)
    result = itemised_bill(site, power, prices)
    notes = _notes(site, power, result)
    if prices is not None and not site.tariff.follows_spot:
        notes.append(
            "--prices is not used: the tariff has neither import_follows_spot nor export_follows_spot."
        )
    if as_json:
        echo_json(_summary(site, power, result) | {"notes": notes})
    else:
        _echo_bill(site, power, result)
    for note in notes:
        click.echo(f"Note: {note}", err=True)


def _notes(site: Site, power: Table, result: Bill) -> list[str]:
    """Why the invoice may differ, and what to know before sizing a battery."""
    notes, span_s = [], power.end_s - int(power.time_s[0])
    if missing_s := span_s - int(power.duration_s.sum()):
        notes.append(
            f"The power file has gaps of {missing_s / HOUR_S:,.2f} h ({100 * missing_s / span_s:.1f} %). "
            "No energy is counted for them."
        )
    row_s = int(np.median(power.duration_s))
    if row_s > (interval_s := min((term.interval_s for term in peak_terms(site)), default=row_s)):
        notes.append(
            f"The rows last {row_s / 60:g} min and peaks are metered over {interval_s // 60} min, so the "
            "real peaks are higher."
        )
    tiers, hours = site.tariff.full_load_hours, result.full_load_hours
    if tiers and hours and abs(hours / tiers.threshold_h - 1) < _NEAR_THRESHOLD:
        notes.append(
            f"{hours:,.0f} hours of use are close to the threshold of {tiers.threshold_h:,.0f} h, so the "
            "invoice may show the other tier."
        )
    warning = concession_fee_at_risk(
        site, result, calendar_years(int(power.time_s[0]), power.end_s, site.zone)
    )
    return [*notes, warning] if warning else notes


def _summary(site: Site, power: Table, result: Bill) -> dict[str, object]:
    totals = (
        "total_eur", "purchase_eur", "feed_in_eur", "demand_eur", "standing_eur", "import_kwh", "export_kwh",
        "peak_kw",
    )  # fmt: skip
    hours = result.full_load_hours
    return {
        "site": site.name,
        "from": format_time(power.time_s[0]),
        "until": format_time(power.end_s),
        "currency": site.tariff.currency,
        **{name: _rounded(getattr(result, name)) for name in totals},
        "full_load_hours": None if hours is None else round(hours, 1),
        "lines": [
            {
                "item": line.item,
                "label": line.label,
                "from": format_time(line.from_s),
                "until": format_time(line.until_s),
                "quantity": _rounded(line.quantity),
                "unit": line.unit,
                "eur": _rounded(line.eur),
            }
            for line in result.lines
        ],
    }


def _rounded(value: float) -> float:
    """Finer than cents, so that a year's lines add up to the total. Adding 0.0 turns -0.0 into it."""
    return round(value, 4) + 0.0


def _echo_bill(site: Site, power: Table, result: Bill) -> None:
    def days(line: BillLine) -> str:
        first, last = (datetime.fromtimestamp(at_s, site.zone) for at_s in (line.from_s, line.until_s - 1))
        return f"{first:%Y-%m-%d} to {last:%Y-%m-%d}"

    click.echo(f"{site.name}, {format_time(power.time_s[0])} to {format_time(power.end_s)}, no battery\n")
    rows = [
        (
            line.label,
            days(line),
            f"{line.quantity:,.2f} {line.unit:6}",
            f"{line.eur / line.quantity:z,.4f}" if line.quantity and line.unit != "h" else "",
            f"{line.eur:z,.2f}",
        )
        for line in result.lines
    ]
    rows.append(("Total", "", "", "", f"{result.total_eur:z,.2f}"))
    echo_table(("", "local days", "quantity       ", "each", site.tariff.currency), rows, text_columns=2)
    if result.full_load_hours is not None:
        click.echo(
            f"\nThe highest quarter-hour is {result.peak_kw:,.1f} kW. Over a year that makes "
            f"{result.full_load_hours:,.0f} hours of use."
        )
