"""What is wrong just now, in words for the operator. Nothing here waits or touches the disk."""

from firmware_bridge._settings import OUTPUTS, SETPOINT, quantity
from gateway._control.estimation.battery import BatteryEstimator
from gateway._control.fcr.control import frequency_missing
from gateway._control.reason import Reason
from gateway._daemon.services import Services


def diagnose(services: Services) -> dict[str, str]:
    """Alarm messages by code."""
    return _control_alarms(services) | _batteries_alarms(services) | _service_alarms(services)


def warnings_of(services: Services) -> tuple[str, ...]:
    """What the owner should know, although nothing has failed."""
    unheard = (
        f"The signal {name} has not been heard yet, so the battery keeps off the grid in its direction."
        for name in services.loop.estimator.signals.unknown
    )
    return (*services.loop.wiring_warnings, *unheard)


def _control_alarms(services: Services) -> dict[str, str]:
    loop, at_s = services.loop, services.clock.monotonic_s()
    snapshot, estimator, found = loop.snapshot, loop.estimator, {}
    measurement, is_past_start = snapshot.measurement, snapshot.decision.reason is not Reason.STARTING
    if failure := loop.recent_failure:
        found["fault"] = f"A control step failed with {failure}. Please report it, with the log."
    if measurement.grid_kw is None and is_past_start:
        problem = estimator.meter_problem if estimator.meter_is_fresh(at_s) else None
        found["meter"] = f"The meter cannot be used: {problem or 'no fresh sample has come'}"
    if estimator.sign.is_reversed:
        found["meter_reversed"] = (
            "The meter's sign is reversed: it shows more import when the battery discharges. "
            "Turn its clamps round, or negate the scale of [points] grid_kw."
        )
    if estimator.hunting.is_recent(at_s):
        found["hunting"] = (
            "The battery was hunting, so control has slowed down. "
            "Check that the meter is not very late, and that nothing else steers by it."
        )
    if loop.cycle.guard.has_stopped_charging:
        found["grid_charging"] = (
            "The battery went on charging while the site imported, so charging is stopped. "
            "Check the battery's power reading."
        )
    if frequency_missing(services.site, measurement, snapshot.corridor) and is_past_start:
        found["frequency_missing"] = "Reserve is sold, but there is no fresh, plausible frequency."
    return found


def _batteries_alarms(services: Services) -> dict[str, str]:
    """One alarm for each kind of fault. Where there are several batteries, it names those that have it."""
    found: dict[str, list[str]] = {}
    if services.loop.snapshot.decision.reason is not Reason.STARTING:
        for owner, battery in services.loop.estimator.batteries.items():
            for code, message in battery_faults(services, battery).items():
                found.setdefault(code, []).append(f"{owner}: {message}" if owner else message)
    return {code: " ".join(messages) for code, messages in found.items()}


def battery_faults(services: Services, battery: BatteryEstimator) -> dict[str, str]:
    """Messages by code."""
    pool, at_s, found = services.loop.cycle.pool, services.clock.monotonic_s(), {}
    has_energy = pool.energies_kwh[battery.owner] is not None
    if not has_energy and services.loop.snapshot.measurement.grid_kw is not None:
        found["soc_missing"] = "The battery does not report its state of charge."
    if battery.energy.disputed:
        found["soc_jump"] = "The state of charge has jumped. The computed one stands in."
    elif battery.energy.stuck and has_energy:
        found["soc_stuck"] = "The state of charge does not move with the battery's power."
    if battery.has_frozen_reading:
        found["battery_reading_frozen"] = "The battery's power reading stands still. The meter stands in."
    elif battery.has_tracking_fault or pool.is_benched(battery.owner, at_s):
        found["battery_not_following"] = (
            "The battery does not follow its setpoint. Check its mode and faults."
        )
    if has_energy and (names := battery.unknown_limits):
        found["bms_limit_unknown"] = f"No value has come for {' or '.join(names)}, so it counts as zero."
    return found


def _service_alarms(services: Services) -> dict[str, str]:
    bridge, uplink = services.loop.bridge.health(), services.uplink.health() if services.uplink else None
    down = (f"{name}: {link.problem}" for name, link in bridge.links.items() if link.problem)
    bad = (f"{name}: {problem}" for name, problem in bridge.problems.items() if name != "grid_kw")
    failed = (f"{feed.name}: {feed.error}" for feed in services.feeds.health().feeds if feed.error)
    outputs = (name for name in services.loop.bridge.points if quantity(name) in OUTPUTS)
    unwritten = (
        problem if name == SETPOINT else f"{name}: {problem}"
        for name in outputs
        if (problem := services.loop.bridge.health(name).write_problem)
    )
    doubt = f"No plan is followed, because the clock is doubtful: {services.clock.doubt}."
    messages = {
        "link": "; ".join(down),
        "point": "; ".join(bad),
        "setpoint_not_written": "; ".join(unwritten),
        "clock": None if services.clock.time_source else doubt,
        "planner": services.planning.error,
        "model": services.models.health().error,
        "feed": "; ".join(failed),
        "store": services.recorder.health().error,
        "uplink": f"The uplink to the host: {uplink.error}" if uplink and uplink.error else None,
        "blocks": services.commitments.problem,
    }
    return {code: message for code, message in messages.items() if message}
