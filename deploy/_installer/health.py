"""Whether a release that has just been started is doing its job."""

import json
import time
from typing import Any

from .release import Release
from .system import InstallError, System

_POLL_S = 2.0
_LIVE_SAMPLE_S = 120.0


def abilities(system: System, release: Release) -> set[str]:
    """What the gateway manages just now. A meter that is down anyway must not block an upgrade."""
    if not release.is_gateway:
        return set()
    try:
        reply = system.run_as_user(release.gridkeel, "status", "--state", system.state, "--json")
    except InstallError:
        return set()
    status: dict[str, Any] = json.loads(reply)
    if not status["running"]:
        return set()
    age_s = status["sample_age_s"]
    alarms = {alarm["code"] for alarm in status["alarms"]}
    is_able = {
        "answer `gridkeel status`": True,
        "take control steps": status["steps"] > 0 and age_s is not None and age_s < _LIVE_SAMPLE_S,
        "store its rows": status["store"]["error"] is None,
        "keep its model": status["model"] is not None,
        "plan": "planner" not in alarms,
        "reach the broker": bool(status["uplink"] and status["uplink"]["connected"]),
    }
    return {name for name, able in is_able.items() if able}


def watch(system: System, release: Release, wanted: set[str], trial_s: float) -> None:
    """It must run for `trial_s` with no restart, and have what is `wanted` by twice that time."""
    service, began_s = release.role.service, time.monotonic()
    process = _process(system, service)
    while True:
        time.sleep(min(_POLL_S, trial_s))
        run_s = time.monotonic() - began_s
        lacking = wanted - abilities(system, release) if run_s >= trial_s else None
        if process == "0" or _process(system, service) != process:
            raise InstallError(f"It did not keep running. See `journalctl -u {service}`.")
        if lacking == set():
            return
        if lacking and run_s >= 2 * trial_s:
            raise InstallError(f"It does not {' or '.join(sorted(lacking))}.")


def _process(system: System, service: str) -> str:
    return system.systemctl("show", "--property=MainPID", "--value", service).strip()
