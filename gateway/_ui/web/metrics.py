"""A status snapshot in Prometheus's text format 0.0.4."""

import math
from collections.abc import Iterator, Mapping

from gateway._control.reason import Reason
from gateway._ui.status import FALLBACK_WORDS, Status, seconds_of

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_Samples = list[tuple[Mapping[str, str], float | None]]


def format_metrics(status: Status) -> str:
    """Every sample carries the label `site`. An unknown value is left out, never sent as zero."""
    families: list[tuple[str, str, _Samples]] = [
        (name, words, [({}, value)]) for name, words, value in _plain(status)
    ]
    lines = []
    for name, words, samples in [*families, *_labelled(status)]:
        known = [(labels, value) for labels, value in samples if value is not None and math.isfinite(value)]
        if known:
            lines.append(f"# HELP gridkeel_{name} {words}")
            lines.append(f"# TYPE gridkeel_{name} {'counter' if name.endswith('_total') else 'gauge'}")
        for labels, value in known:
            pairs = ",".join(
                f'{key}="{_escape(text)}"' for key, text in {"site": status.site, **labels}.items()
            )
            lines.append(f"gridkeel_{name}{{{pairs}}} {float(value):.15g}")
    return "\n".join(lines) + "\n"


def _plain(status: Status) -> Iterator[tuple[str, str, float | None]]:
    peak, savings, uplink = status.peak, status.savings, status.uplink
    yield "status_timestamp_seconds", "When the controller last reported.", seconds_of(status.time)
    yield "steps_total", "Control steps since the start.", status.steps
    yield "sample_age_seconds", "Age of the last meter sample.", status.sample_age_s
    yield "grid_kw", "Grid power, positive on import.", status.grid_kw
    yield "battery_kw", "Battery power, positive on discharge.", status.battery_kw
    yield "residual_kw", "Load minus generation.", status.residual_kw
    yield "setpoint_kw", "The battery's setpoint, positive on discharge.", status.setpoint_kw
    yield "soc", "State of charge, from 0 to 1.", status.soc
    yield "energy_kwh", "Stored energy.", status.energy_kwh
    yield "frequency_hz", "Grid frequency.", status.frequency_hz
    yield "fcr_kw", "Frequency reserve sold just now.", status.fcr_kw
    yield "active", "1 when driving the battery, 0 in shadow mode.", status.mode == "active"
    yield "paused", "1 while paused for maintenance.", status.paused
    yield "curtailed", "1 while the grid operator curtails the site.", status.curtailed
    yield "clock_trusted", "1 once a time source confirms the clock.", status.clock_trust is not None
    yield "alarms", "How many alarms stand.", len(status.alarms)
    yield "peak_kw", "Highest quarter-hour import of the billing period.", peak.billed_kw
    yield "peak_without_battery_kw", "The same with no battery.", peak.without_battery_kw
    yield "quarter_kw", "Mean grid power of the running quarter-hour.", peak.quarter_kw
    yield "import_limit_kw", "The import limit in force.", peak.limit_kw
    yield "saving_today_eur", "Saved on energy since local midnight.", savings.today_eur
    yield "saving_period_eur", "Saved in the billing period.", savings.period_eur
    yield "grid_charge_kwh", "Taken from the grid by a green-only battery this year.", savings.grid_charge_kwh
    made_s = seconds_of(status.plan.made) if status.plan else None
    yield "plan_timestamp_seconds", "When the plan was made.", made_s
    yield "uplink_up", "1 while the uplink is connected.", uplink.connected if uplink else None
    yield (
        "backlog_rows",
        "Rows that the host has yet to acknowledge.",
        uplink.backlog_rows if uplink else None,
    )
    yield "store_up", "1 while steps are being recorded.", status.store.error is None
    yield "store_bytes", "Size of the database.", status.store.size_bytes
    yield "lost_rows", "Rows dropped or coarsened before delivery.", status.store.lost_rows


def _labelled(status: Status) -> Iterator[tuple[str, str, _Samples]]:
    info = {"version": status.version, "model": status.model.sha256 if status.model else ""}
    yield "info", "The software's version and the active model's SHA-256.", [(info, 1)]
    reasons: _Samples = [({"reason": reason}, reason == status.reason) for reason in Reason]
    yield "reason", "1 for the reason of the present setpoint.", reasons
    steps: _Samples = [({"step": step}, step == status.degradation) for step in FALLBACK_WORDS]
    yield "degradation", "1 for what control now rests on.", steps
    links: _Samples = [({"link": link.name}, link.connected) for link in status.links]
    yield "link_up", "1 while a device link is connected.", links
    feeds: _Samples = [({"feed": feed.name}, feed.age_s) for feed in status.feeds]
    yield "feed_age_seconds", "Age of a feed's cached data.", feeds


def _escape(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
