"""Read every point of a site once, without ever writing."""

import time
from contextlib import closing
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from firmware_bridge._bridge import Bridge
from firmware_bridge._errors import BridgeError, LinkError, NoValueError, RefusedError
from firmware_bridge._http.session import read_token_header
from firmware_bridge._layout import Layout
from firmware_bridge._mqtt.client import check_login
from firmware_bridge._polled.protocols import open_port
from firmware_bridge._profile import load_profile
from firmware_bridge._readings import Sample
from firmware_bridge._settings import OUTPUTS, SIGNALS, UNITS, Point, quantity
from firmware_bridge._url import Broker
from gateway._commission.hints import value_hints, wiring_hints
from gateway._commission.signs import sign_hints, trend_hints
from gateway._core.clock import Clock
from gateway._core.errors import InputError
from gateway._daemon.devices import site_bridge, site_layout
from gateway._site.site import Site

_LONGEST_EXTRA_WAIT_S = 5.0  # Reading an output back takes a new connection, and is not worth more.
_GIVE_UP_AFTER_ERRORS = 3


class PointReport(Struct, frozen=True):
    name: str
    value: float | None
    unit: str
    source: str
    problem: str | None


class DeviceReport(Struct, frozen=True):
    name: str
    profile: str
    fit: str  # "confirmed", "unknown" or "mismatch".
    evidence: str


class PointScan(Struct, frozen=True):
    ok: bool  # Every measurement gave a plausible value.
    points: list[PointReport]
    warnings: list[str]
    notes: list[str]  # The `notes` of the profiles in use.
    devices: list[DeviceReport]  # Those that answered.


def scan_points(site: Site, folder: Path, timeout_s: float, watch_s: float, clock: Clock) -> PointScan:
    """With `watch_s`, go on reading for that long, to see whether the SoC moves as the power says."""
    layout = site_layout(site, folder)
    check_logins(layout)
    history: dict[str, list[Sample]] = {name: [] for name in layout.points}
    bridge = site_bridge(
        site,
        clock,
        read_only=True,
        folder=folder,
        on_sample=lambda name, sample: history[name].append(sample),
    )
    connect_wait_s = max((link.connect_wait_s or 0 for link in layout.links.values()), default=0)
    problems = _listen(bridge, timeout_s + connect_wait_s, watch_s)
    samples = {name: taken[-1] for name, taken in history.items() if taken}
    values = {name: sample.value for name, sample in samples.items() if sample.value is not None}
    reports = [
        PointReport(name, values.get(name), UNITS[quantity(name)], _source(point), problems.get(name))
        for name, point in layout.points.items()
        if quantity(name) not in OUTPUTS
    ]
    ok = all(report.problem is None for report in reports)
    warnings = wiring_hints(site, layout)
    for name in layout.outputs:
        report, more = _read_output(layout, name)
        reports.append(report)
        warnings += more
    for name, sample in samples.items():
        warnings += value_hints(site, name, layout.points[name], sample, clock.now_s())
    warnings += sign_hints(site, values, clock.now_s()) + trend_hints(history)
    fits = bridge.fits()
    devices = [
        DeviceReport(n, layout.devices[n].profile, fit.verdict, fit.evidence) for n, fit in fits.items()
    ]
    warnings += [
        f"[devices.{name}]: {fit.evidence}. Make sure that it is a {layout.devices[name].profile}."
        for name, fit in fits.items()
        if fit.verdict == "unknown" and (layout.devices[name].identity or layout.devices[name].is_written)
    ]
    return PointScan(ok, reports, warnings, _profile_notes(layout), devices)


def _profile_notes(layout: Layout) -> list[str]:
    notes = []
    for device in layout.devices.values():
        profile = load_profile(device.profile, layout.folder)
        unconfirmed = [f"Unconfirmed: {fact}" for fact in profile.unconfirmed if device.is_written]
        notes += [f"{device.profile}: {note}" for note in (*profile.notes, *unconfirmed)]
    return list(dict.fromkeys(notes))


def check_logins(layout: Layout) -> None:
    """The daemon waits for a login that is missing. Here it is a fault of the site's files."""
    try:
        for link in layout.links.values():
            read_token_header(link, layout.folder)
            if isinstance(address := link.address, Broker):
                check_login(address, layout.folder)
    except BridgeError as error:
        raise InputError(f"[links]: {error}") from None


def _listen(bridge: Bridge, timeout_s: float, watch_s: float) -> dict[str, str]:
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
    """Silence settles nothing: a device may be deaf for a while after a connect."""
    point, health = bridge.points[name], bridge.health()
    link = health.links[point.link]
    is_refused = name in health.problems and not point.topic
    is_down = link.errors >= _GIVE_UP_AFTER_ERRORS and not (link.problem or "").endswith("did not answer")
    return bool(bridge.latest(name)) or is_refused or is_down


def _read_output(layout: Layout, name: str) -> tuple[PointReport, list[str]]:
    """With warnings. A failure does not fail the scan: many setpoints are write-only."""
    point, bypass = layout.points[name], layout.control_of(name).bypass
    unit = "%" if point.percent_of else UNITS[quantity(name)]
    value, problem, warnings = None, None, []
    link = layout.links[point.link]
    if point.protocol == "Modbus" and (link.connect_wait_s or 0) <= _LONGEST_EXTRA_WAIT_S:
        with closing(open_port(link, layout.folder)) as port:
            try:
                value = port.endpoint(point.unit or 0).read_one(replace(point, mirror=None)) + 0.0
            except (LinkError, RefusedError, NoValueError) as error:
                problem = f"not read back, and may be write-only: {error}"
            try:
                for part in bypass:
                    port.endpoint(part.unit or 0).read_one(part)
            except (LinkError, RefusedError, NoValueError) as error:
                warnings.append(
                    f"{name} acts on the AC side, but the PV or load behind it cannot be read: {error}."
                )
    return PointReport(name, value, unit, _source(point), problem), warnings


def _source(point: Point) -> str:
    return f"{point.link} {point.place}" + (f" {point.type}" if point.protocol == "Modbus" else "")
