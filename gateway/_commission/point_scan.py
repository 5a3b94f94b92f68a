"""Read every point of a site once, without ever writing."""

import time
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from firmware_bridge._bridge import Bridge
from firmware_bridge._errors import BridgeError
from firmware_bridge._layout import Layout
from firmware_bridge._mqtt.client import check_login
from firmware_bridge._profile import load_profile
from firmware_bridge._readings import Sample
from firmware_bridge._settings import OUTPUTS, SIGNALS, UNITS, Point, quantity, several
from firmware_bridge._url import Broker
from gateway._commission.hints import value_hints, wiring_hints
from gateway._commission.signs import sign_hints, trend_hints
from gateway._core.clock import Clock
from gateway._core.errors import InputError
from gateway._daemon.devices import site_bridge, site_layout
from gateway._site.site import Site

_READ_BACK = "output, read back"
_GIVE_UP_AFTER_ERRORS = 3


class PointReport(Struct, frozen=True):
    name: str
    value: float | None
    unit: str
    source: str
    problem: str | None


class PointScan(Struct, frozen=True):
    ok: bool  # Every measurement gave a plausible value.
    points: list[PointReport]
    warnings: list[str]
    notes: list[str]  # The `notes` of the profiles in use.


def scan_points(site: Site, folder: Path, timeout_s: float, watch_s: float, clock: Clock) -> PointScan:
    """With `watch_s`, go on reading for that long, to see whether the SoC moves as the power says."""
    layout = site_layout(site, folder)
    _check_logins(layout)
    history: dict[str, list[Sample]] = {name: [] for name in layout.points}
    bridge = site_bridge(
        site,
        clock,
        read_only=True,
        folder=folder,
        on_sample=lambda name, sample: history[name].append(sample),
    )
    problems = _listen(bridge, timeout_s, watch_s)
    samples = {name: taken[-1] for name, taken in history.items() if taken}
    values = {name: sample.value for name, sample in samples.items() if sample.value is not None}
    reports = [
        PointReport(name, values.get(name), UNITS[quantity(name)], _source(point), problems.get(name))
        for name, point in layout.points.items()
        if quantity(name) not in OUTPUTS
    ]
    ok = all(report.problem is None for report in reports)
    reports += [_read_output(layout, name, clock, timeout_s) for name in layout.outputs]
    warnings = wiring_hints(site, layout)
    for name, sample in samples.items():
        warnings += value_hints(site, name, layout.points[name], sample, clock.now_s())
    warnings += sign_hints(site, values, clock.now_s()) + trend_hints(history)
    profiles = dict.fromkeys(device.profile for device in site.devices.values())
    notes = [f"{name}: {note}" for name in profiles for note in load_profile(name, folder).notes]
    return PointScan(ok, reports, warnings, notes)


def _check_logins(layout: Layout) -> None:
    """The daemon waits for a login that is missing. Here it is a fault of the site's files."""
    for link in layout.links.values():
        if isinstance(address := link.address, Broker):
            try:
                check_login(address, layout.folder)
            except BridgeError as error:
                raise InputError(f"[links]: {error}") from None


def _listen(bridge: Bridge, timeout_s: float, watch_s: float = 0.0) -> dict[str, str]:
    """Run until every point has answered or clearly will not, and return what is wrong with each."""
    until_s = time.monotonic() + timeout_s
    names = [name for name in bridge.points if quantity(name) not in OUTPUTS]
    bridge.start()
    try:
        while time.monotonic() < until_s and not all(_is_settled(bridge, name) for name in names):
            time.sleep(0.02)
        time.sleep(watch_s)
        health = bridge.health()
    finally:
        bridge.stop()
    problems = {}
    for name in names:
        if sample := bridge.latest(name):
            problem = sample.problem
        else:
            link_problem = health.links[bridge.points[name].link].problem
            problem = health.problems.get(name) or link_problem
            if problem is None and quantity(name) not in SIGNALS:  # A signal may be silent for months.
                problem = f"nothing came in {timeout_s:g} s. Check its address, or raise --timeout"
        if problem:
            problems[name] = problem
    return problems


def _is_settled(bridge: Bridge, name: str) -> bool:
    point, health = bridge.points[name], bridge.health()
    refused = name in health.problems and not point.topic
    return bool(bridge.latest(name)) or refused or health.links[point.link].errors >= _GIVE_UP_AFTER_ERRORS


def _read_output(layout: Layout, name: str, clock: Clock, timeout_s: float) -> PointReport:
    """Read it in a request of its own. A failure does not fail the scan: many setpoints are write-only."""
    point, unit = layout.points[name], UNITS[quantity(name)]
    if point.topic:
        return PointReport(name, None, unit, _source(point), None)
    link = {point.link: layout.links[point.link]}
    alone = replace(layout, links=link, points={_READ_BACK: replace(point, mirror=None, min=None, max=None)})
    bridge = Bridge(alone, clock, read_only=True)
    problem = _listen(bridge, min(timeout_s, 3 * link[point.link].timeout_s)).get(_READ_BACK)
    sample = bridge.latest(_READ_BACK)
    unit = "%" if point.percent_of else unit
    problem = problem and f"not read back, and may be write-only: {problem}"
    return PointReport(name, sample.value if sample else None, unit, _source(point), problem)


def _source(point: Point) -> str:
    if point.topic:
        return " ".join([point.link, "+".join(several(point.topic)), "+".join(several(point.path))]).strip()
    registers = "+".join(map(str, several(point.register))) + "".join(f"-{at}" for at in several(point.minus))
    place = f"model {'/'.join(map(str, several(point.model)))} offset" if point.model else point.table
    return f"{point.link} unit {point.unit} {place} {registers} {point.type}"
