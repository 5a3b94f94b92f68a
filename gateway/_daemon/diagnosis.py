"""What is wrong just now, in words for the operator. Nothing here waits or touches the disk."""

from gateway._control.fcr.control import frequency_missing
from gateway._control.reason import Reason
from gateway._daemon.services import Services


def diagnose(services: Services) -> dict[str, str]:
    """Alarm messages by code."""
    return _control_alarms(services) | _service_alarms(services)


def _control_alarms(services: Services) -> dict[str, str]:
    loop, at_s = services.loop, services.clock.monotonic_s()
    snapshot, estimator, found = loop.snapshot, loop.estimator, {}
    measurement, is_past_start = snapshot.measurement, snapshot.decision.reason is not Reason.STARTING
    if failure := loop.recent_failure:
        found["fault"] = f"A control step failed with {failure}. Please report it, with the log."
    if measurement.grid_kw is None and is_past_start:
        problem = estimator.meter_problem if estimator.meter_is_fresh(at_s) else None
        found["meter"] = f"The meter cannot be used: {problem or 'no fresh sample has come'}"
    elif measurement.energy_kwh is None and is_past_start:
        found["soc_missing"] = "The battery does not report its state of charge."
    if estimator.energy.disputed:
        found["soc_jump"] = "The state of charge has jumped. The computed one stands in."
    elif estimator.energy.stuck and measurement.energy_kwh is not None:
        found["soc_stuck"] = "The state of charge does not move with the battery's power."
    if loop.cycle.has_tracking_fault:
        found["battery_not_following"] = (
            "The battery does not follow its setpoint. Check its mode and faults."
        )
    if frequency_missing(services.site, measurement, snapshot.corridor) and is_past_start:
        found["frequency_missing"] = "Reserve is sold, but there is no fresh, plausible frequency."
    return found


def _service_alarms(services: Services) -> dict[str, str]:
    bridge, uplink = services.loop.bridge.health(), services.uplink.health() if services.uplink else None
    down = (f"{name}: {link.problem}" for name, link in bridge.links.items() if link.problem)
    bad = (f"{name}: {problem}" for name, problem in bridge.problems.items() if name != "grid_kw")
    failed = (f"{feed.name}: {feed.error}" for feed in services.feeds.health().feeds if feed.error)
    doubt = f"No plan is followed, because the clock is doubtful: {services.clock.doubt}."
    messages = {
        "link": "; ".join(down),
        "point": "; ".join(bad),
        "setpoint_not_written": bridge.write_problem,
        "clock": None if services.clock.time_source else doubt,
        "planner": services.planning.error,
        "model": services.models.health().error,
        "feed": "; ".join(failed),
        "store": services.recorder.health().error,
        "uplink": f"The uplink to the host: {uplink.error}" if uplink and uplink.error else None,
        "blocks": services.commitments.problem,
    }
    return {code: message for code, message in messages.items() if message}
