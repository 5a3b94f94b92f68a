"""gridkeel check --active: the question before it, and the results after it."""

import signal
import sys
from pathlib import Path

import click
from msgspec import Struct

from gateway._cli.output import echo_table
from gateway._commission.device_report import device_report
from gateway._commission.hints import missing_to_drive
from gateway._commission.point_scan import PointScan
from gateway._commission.pulse import BatteryTest, PulseTest, usual_pulse_kw
from gateway._core.errors import InputError
from gateway._daemon.control.found_settings import FoundFiles
from gateway._daemon.devices import site_layout
from gateway._site.site import Site

_HOLD_S = 10.0


class ActiveOptions(Struct, frozen=True):
    yes: bool
    pulse_kw: float | None
    pulse_s: float | None
    state_dir: Path | None
    report_path: Path | None


def run_pulses(
    site: Site, site_path: Path, scan: PointScan, options: ActiveOptions, as_json: bool
) -> list[BatteryTest]:
    layout, tests = site_layout(site, site_path.parent), []
    if missing := missing_to_drive(site, layout.points) + ["grid_kw"] * ("grid_kw" not in layout.points):
        raise InputError(
            f"{site_path}: --active needs {' and '.join(missing)}. Add it to [points] or [devices]."
        )
    if options.report_path and not options.report_path.parent.is_dir():
        raise InputError(f"{options.report_path.parent}: there is no such folder for the report.")
    pulses_kw = _pulses_kw(site, options.pulse_kw)
    hold_s = options.pulse_s or max(_HOLD_S, 2 * site.control.stale_after_s)
    if not scan.ok:
        _tell("Nothing is written until every reading works.")
    else:
        if not options.yes:
            _confirm(pulses_kw, hold_s)
        for number in (signal.SIGTERM, signal.SIGHUP):  # Like Ctrl-C, they must pass through the release.
            signal.signal(number, lambda *_: sys.exit(1))
        store = FoundFiles(options.state_dir) if options.state_dir else None
        for owner, pulse_kw in pulses_kw.items():
            tests.append(PulseTest(site, layout, owner, store, _tell).run(pulse_kw, hold_s))
            _show(tests[-1], as_json)
    if options.report_path:
        options.report_path.write_bytes(device_report(layout, scan, tests))
        _tell(f"Wrote {options.report_path}. It is sent nowhere: read it, and share it if you like.")
    return tests


def _pulses_kw(site: Site, asked_kw: float | None) -> dict[str, float]:
    pulses_kw = {}
    for owner, battery in site.batteries_by_owner.items():
        most_kw = min(battery.max_charge_kw, battery.max_discharge_kw)
        pulses_kw[owner] = asked_kw or usual_pulse_kw(battery)
        if not 0 < pulses_kw[owner] <= most_kw:
            raise InputError(
                f"--pulse-kw must lie within the battery's power both ways, which is {most_kw:g} kW."
            )
    return pulses_kw


def _confirm(pulses_kw: dict[str, float], hold_s: float) -> None:
    what = " and ".join(f"{owner or 'the battery'} at {kw:g} kW" for owner, kw in pulses_kw.items())
    _tell(
        f"This will discharge and charge {what}, for {hold_s:g} s each way, through the grid if need be.\n"
        "Stop the gateway and any other controller first, and stay by the battery's stop switch."
    )
    click.confirm("Go on?", abort=True, err=True)


def _show(test: BatteryTest, as_json: bool) -> None:
    def cell(gain: float | None, delay_s: float | None) -> str:
        return (
            "none" if gain is None else f"{gain:.0%}" + ("" if delay_s is None else f" after {delay_s:.1f} s")
        )

    rows = [
        (f"{p.setpoint_kw:g} kW", cell(p.battery_gain, p.battery_delay_s), cell(p.grid_gain, p.grid_delay_s))
        for p in test.pulses
    ]
    if rows and not as_json:
        click.echo()
        echo_table((f"{test.battery} pulse".strip(), "battery showed", "meter showed"), rows, text_columns=3)
    for line in filter(None, (test.write_problem, *test.findings)):
        _tell(f"{'Warning' if test.ok else 'Problem'}: {line}")
    if test.ok:
        _tell("Signs and scale are right, and the release works.")


def _tell(line: str) -> None:
    click.echo(line, err=True)
