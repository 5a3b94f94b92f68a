"""gridkeel fleet"""

import time
from pathlib import Path

import click

from gateway._cli.output import echo_json, echo_table
from gateway._core.time import DAY_S, HOUR_S

database_option = click.option(
    "--db",
    "database",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    help="The database that `collect` fills.",
)


@click.command()
@database_option
@click.option(
    "--days",
    type=click.IntRange(1, 366),
    default=7,
    show_default=True,
    help="Score the forecasts of each site's last so many days.",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def fleet(database: Path, days: int, as_json: bool) -> None:
    """List each site's alarms, mode, charge, saving, contact, model and forecast error, worst first."""
    from training._fleet.overview import fleet_overview

    sites = fleet_overview(database, days, time.time())
    if as_json:
        echo_json({"sites": sorted(sites, key=lambda site: site.site)})
        return
    rows = [
        [
            printable(site.site),
            printable(",".join(alarm.code for alarm in site.alarms)) or "-",
            printable(site.mode),
            site.last_contact or "never",
            printable(site.model_sha256 or "none")[:12],
            "-" if site.soc is None else f"{site.soc:.0%}",
            "-" if site.saving_period_eur is None else f"{site.saving_period_eur:.2f}",
            _duration(site.silent_s),
            str(site.backlog_rows),
            f"{site.forecast_error.rms_kw:.1f}" if site.forecast_error else "-",
            f"{site.forecast_error.bias_kw:+.1f}" if site.forecast_error else "-",
        ]
        for site in sites
    ]
    words = ["site", "alarms", "mode", "last_contact", "model"]
    echo_table([*words, "soc", "saving", "silent", "backlog_rows", "rms_kw", "bias_kw"], rows, len(words))


def printable(text: str) -> str:
    """Text from a gateway must not steer the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def _duration(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    for unit, length_s in (("d", DAY_S), ("h", HOUR_S), ("min", 60)):
        if seconds >= 2 * length_s:
            return f"{seconds // length_s:.0f} {unit}"
    return f"{seconds:.0f} s"
