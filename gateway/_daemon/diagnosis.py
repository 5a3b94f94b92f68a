"""What is wrong just now, in words for the operator. Nothing here waits or touches the disk.

One cause gives one alarm. A dead link, say, also takes away a battery's state of charge and its setpoint.
So each finding names the parts of the plant that it is about, and is dropped if graver ones cover them all.
"""

from collections.abc import Iterator
from typing import NamedTuple

from firmware_bridge._settings import BATTERY_POINTS, OUTPUTS, SETPOINT, owner_of, point_name, quantity
from gateway._control.estimation.battery import BatteryEstimator
from gateway._control.fcr.control import frequency_missing
from gateway._control.reason import Reason
from gateway._daemon.services import Services
from gateway._ui.alarms import alarm_rank

_METER = "grid_kw"


class _Finding(NamedTuple):
    code: str
    message: str
    parts: tuple[str, ...]  # Each is named by a point: a battery by its setpoint, all else by its own.


def diagnose(services: Services) -> dict[str, str]:
    """Alarm messages by code."""
    messages: dict[str, list[str]] = {}
    for finding in _root_causes(services):
        messages.setdefault(finding.code, []).append(finding.message)
    return {code: " ".join(each) for code, each in messages.items()} | _service_alarms(services)


def alarms_by_battery(services: Services) -> dict[str, tuple[str, ...]]:
    findings = _root_causes(services)
    return {
        owner: tuple(finding.code for finding in findings if point_name(owner, SETPOINT) in finding.parts)
        for owner in services.loop.estimator.batteries
    }


def warnings_of(services: Services) -> tuple[str, ...]:
    """What the owner should know, although nothing has failed."""
    unheard = (
        f"The signal {name} has not been heard yet, so the battery keeps off the grid in its direction."
        for name in services.loop.estimator.signals.unknown
    )
    return (*services.loop.wiring_warnings, *unheard)


def _root_causes(services: Services) -> list[_Finding]:
    findings = [*_bridge_findings(services), *_control_findings(services)]
    if services.loop.snapshot.decision.reason is not Reason.STARTING:
        for owner, battery in services.loop.estimator.batteries.items():
            findings += (
                _Finding(code, f"{owner}: {message}" if owner else message, (point_name(owner, SETPOINT),))
                for code, message in _battery_faults(services, battery)
            )
    causes: list[_Finding] = []
    covered: set[str] = set()
    for finding in sorted(findings, key=lambda finding: alarm_rank(finding.code)):
        if not (finding.parts and covered.issuperset(finding.parts)):
            causes.append(finding)
            covered.update(finding.parts)
    return causes


def _part_of(point: str) -> str:
    return point_name(owner_of(point), SETPOINT) if quantity(point) in BATTERY_POINTS else point


def _bridge_findings(services: Services) -> Iterator[_Finding]:
    bridge = services.loop.bridge
    health = bridge.health()
    for name, link in health.links.items():
        if link.problem:
            served = (each for each, point in bridge.points.items() if point.link == name)
            lost = () if link.connected else tuple(map(_part_of, served))
            meter = " The meter is on this link." if _METER in lost else ""
            yield _Finding("link", f"{name}: {link.problem.rstrip('.')}.{meter}", lost)
    for name, problem in health.problems.items():
        if name != _METER:
            yield _Finding("point", f"{name}: {problem.rstrip('.')}.", (_part_of(name),))
    for name in bridge.points:
        if quantity(name) in OUTPUTS and (refusal := bridge.health(name).write_problem):
            message = refusal if name == SETPOINT else f"{name}: {refusal}"
            yield _Finding("setpoint_not_written", message, (_part_of(name),))


def _has_meter_value(services: Services) -> bool:
    sample = services.loop.bridge.latest(_METER)
    is_fresh = services.loop.estimator.meter_is_fresh(services.clock.monotonic_s())
    return is_fresh and sample is not None and sample.value is not None


def _control_findings(services: Services) -> Iterator[_Finding]:
    loop, at_s, meter = services.loop, services.clock.monotonic_s(), (_METER,)
    snapshot, estimator = loop.snapshot, loop.estimator
    is_past_start = snapshot.decision.reason is not Reason.STARTING
    if failure := loop.recent_failure:
        yield _Finding("fault", f"A control step failed with {failure}.", ())
    # A meter counts as frozen if it misses the battery's moves. An unreachable battery may have made none.
    is_misjudged = bool(loop.driver.unreachable) and _has_meter_value(services)
    if snapshot.measurement.grid_kw is None and is_past_start and not is_misjudged:
        problem = estimator.meter_problem if estimator.meter_is_fresh(at_s) else None
        yield _Finding("meter", f"The meter cannot be used: {problem or 'no fresh sample has come'}", meter)
    if estimator.sign.is_reversed:
        message = "The meter's sign is reversed: it shows more import when the battery discharges."
        yield _Finding("meter_reversed", message, meter)
    if estimator.hunting.is_recent(at_s):
        yield _Finding("hunting", "The battery was hunting, so control has slowed down.", meter)
    if loop.cycle.guard.has_stopped_charging:
        message = "The battery went on charging while the site imported, so charging is stopped."
        yield _Finding("grid_charging", message, meter)
    if is_past_start and frequency_missing(services.site, snapshot.measurement, snapshot.corridor):
        message = "Reserve is sold, but there is no fresh, plausible frequency."
        yield _Finding("frequency_missing", message, ("frequency_hz",))


def _battery_faults(services: Services, battery: BatteryEstimator) -> Iterator[tuple[str, str]]:
    """Codes and messages."""
    loop, owner = services.loop, battery.owner
    has_energy = loop.cycle.pool.energies_kwh[owner] is not None
    if not has_energy and loop.snapshot.measurement.grid_kw is not None:
        problems = loop.bridge.health().problems
        why = problems.get(point_name(owner, "soc")) or problems.get(point_name(owner, "energy_kwh"))
        yield "soc_missing", f"The battery does not report its state of charge{f': {why}' if why else ''}."
    if battery.energy.disputed:
        yield "soc_jump", "The state of charge has jumped. The computed one stands in."
    elif battery.energy.stuck and has_energy:
        yield "soc_stuck", "The state of charge does not move with the battery's power."
    if battery.has_frozen_reading:
        yield "battery_reading_frozen", "The battery's power reading stands still. The meter stands in."
    elif battery.has_tracking_fault or loop.cycle.pool.is_benched(owner, services.clock.monotonic_s()):
        yield "battery_not_following", "The battery does not follow its setpoint."
    if has_energy and (names := battery.unknown_limits):
        yield "bms_limit_unknown", f"No value has come for {' or '.join(names)}, so it counts as zero."


def _service_alarms(services: Services) -> dict[str, str]:
    uplink = services.uplink.health() if services.uplink else None
    failed = (f"{feed.name}: {feed.error}" for feed in services.feeds.health().feeds if feed.error)
    doubt = f"No plan is followed, because the clock is doubtful: {services.clock.doubt}."
    messages = {
        "clock": None if services.clock.time_source else doubt,
        "planner": services.planning.error,
        "model": services.models.health().error,
        "feed": "; ".join(failed),
        "store": services.recorder.health().error,
        "uplink": f"The uplink to the host: {uplink.error}" if uplink and uplink.error else None,
        "blocks": services.commitments.problem,
    }
    return {code: message for code, message in messages.items() if message}
