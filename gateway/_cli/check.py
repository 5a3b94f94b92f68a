"""gridkeel check"""

import logging
import math
from pathlib import Path

import click

from gateway._cli.output import echo_json, echo_table
from gateway._cli.ranges import FiniteRange
from gateway._commission.point_scan import PointReport, scan_points
from gateway._core.clock import Clock
from gateway._core.errors import InputError
from gateway._site.load import load_site


@click.command()
@click.argument("site_path", metavar="SITE", type=click.Path(path_type=Path))
@click.option(
    "--timeout", "timeout_s", type=FiniteRange(0.1, 3600), default=10, show_default=True,
    help="Seconds to wait for a value.",
)  # fmt: skip
@click.option(
    "--watch", "watch_s", type=FiniteRange(0, 3600), default=0,
    help="Go on reading for this many seconds, to test the sign of battery_kw against the SoC.",
)  # fmt: skip
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def check(site_path: Path, timeout_s: float, watch_s: float, as_json: bool) -> None:
    """Read every point of a site, and warn of a likely wrong sign, scale or word order.

    It never writes to a device. It exits 1 if a measurement is missing or implausible.
    """
    site = load_site(site_path)
    if not site.points and not site.devices:
        raise InputError(f"{site_path}: there is nothing to read. Add [links], and [points] or [devices].")
    logging.getLogger("firmware_bridge").setLevel(logging.ERROR)  # The table tells each problem.
    try:
        result = scan_points(site, site_path.parent, timeout_s, watch_s, Clock())
    except InputError as error:
        raise InputError(f"{site_path}: {error}") from None
    if as_json:
        echo_json(result)
    else:
        rows = [(point.name, point.source, _shown(point)) for point in result.points]
        echo_table(("point", "source", "value"), rows, text_columns=3)
    problems = [f"{point.name}: {point.problem}." for point in result.points if point.problem]
    for label, lines in (("Problem", problems), ("Warning", result.warnings), ("Note", result.notes)):
        for line in lines:
            click.echo(f"{label}: {line}", err=True)
    if not result.ok:
        raise SystemExit(1)


def _shown(point: PointReport) -> str:
    value = point.value
    if value is None:
        return "none" if point.problem else "not read" if point.name == "setpoint_kw" else "no signal"
    if point.name == "soc":
        return f"{value:.4g} ({100 * value:.1f} %)"
    if math.isinf(value):
        return "no limit"
    ways = {"grid_kw": ("import", "export"), "battery_kw": ("discharging", "charging")}.get(point.name)
    return f"{value:.7g} {point.unit}" + (f" ({ways[value < 0]})" if ways and value else "")
