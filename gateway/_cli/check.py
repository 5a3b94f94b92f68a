"""gridkeel check"""

import logging
import math
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click
from msgspec.structs import asdict

from firmware_bridge._settings import OUTPUTS, quantity
from gateway._cli.check_active import ActiveOptions, run_pulses
from gateway._cli.output import echo_json, echo_table
from gateway._cli.ranges import FiniteRange
from gateway._commission.point_scan import PointReport, PointScan, scan_points
from gateway._core.clock import Clock
from gateway._core.errors import InputError
from gateway._daemon.folder import sole_instance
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
@click.option(
    "--active", is_flag=True, help="Then drive each battery with a small pulse each way, and release it."
)
@click.option("--yes", is_flag=True, help="With --active: do not ask first.")
@click.option(
    "--pulse-kw", type=FiniteRange(0.01, 1e6),
    help="With --active: the pulse. By default a tenth of the rating, and at least 0.5.",
)  # fmt: skip
@click.option(
    "--pulse-s", type=FiniteRange(1, 300),
    help="With --active: the length of each pulse and rest. By default 10, or twice stale_after_s.",
)  # fmt: skip
@click.option(
    "--state", "state_dir", type=click.Path(path_type=Path, file_okay=False),
    help="With --active: the gateway's state folder, to make sure that it is stopped.",
)  # fmt: skip
@click.option(
    "--report", "report_path", type=click.Path(path_type=Path, dir_okay=False),
    help="With --active: write the results, without addresses or secrets, to share with the project.",
)  # fmt: skip
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def check(
    site_path: Path, timeout_s: float, watch_s: float, active: bool, as_json: bool, **options: Any
) -> None:
    """Read every point of a site, and warn of a likely wrong sign, scale or word order.

    Without --active it never writes to a device. It exits 1 if a measurement is missing or implausible, or if
    a pulse or the release fails.
    """
    if not active and any(options.values()):
        raise InputError("--yes, --pulse-kw, --pulse-s, --state and --report go with --active. Add it.")
    site = load_site(site_path)
    if not site.wired_points and not site.devices:
        raise InputError(f"{site_path}: there is nothing to read. Add [links], and [points] or [devices].")
    logging.getLogger("firmware_bridge").setLevel(logging.ERROR)  # The table tells each problem.
    with sole_instance(options["state_dir"]) if options["state_dir"] else nullcontext():
        try:
            scan = scan_points(site, site_path.parent, timeout_s, watch_s, Clock())
        except InputError as error:
            raise InputError(f"{site_path}: {error}") from None
        _show_scan(scan, as_json)
        tests = run_pulses(site, site_path, scan, ActiveOptions(**options), as_json) if active else []
    ok = scan.ok and all(test.ok for test in tests)
    if as_json:
        echo_json(asdict(scan) | {"ok": ok} | ({"batteries": tests} if active else {}))
    if not ok:
        raise SystemExit(1)


def _show_scan(scan: PointScan, as_json: bool) -> None:
    if not as_json:
        rows = [(point.name, point.source, _shown(point)) for point in scan.points]
        echo_table(("point", "source", "value"), rows, text_columns=3)
    problems = [f"{point.name}: {point.problem}." for point in scan.points if point.problem]
    known = [f"{device.name}: {device.evidence}." for device in scan.devices if device.fit == "confirmed"]
    for label, lines in (("Problem", problems), ("Warning", scan.warnings), ("Note", known + scan.notes)):
        for line in lines:
            click.echo(f"{label}: {line}", err=True)


def _shown(point: PointReport) -> str:
    value, kind = point.value, quantity(point.name)
    if value is None:
        return "none" if point.problem else "not read" if kind in OUTPUTS else "no signal"
    if kind == "soc":
        return f"{value:.4g} ({100 * value:.1f} %)"
    if math.isinf(value):
        return "no limit"
    ways = {"grid_kw": ("import", "export"), "battery_kw": ("discharging", "charging")}.get(kind)
    return f"{value:.7g} {point.unit}" + (f" ({ways[value < 0]})" if ways and value else "")
