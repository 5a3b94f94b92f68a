"""`gridkeel status`."""

from collections.abc import Iterator
from pathlib import Path

import click
from msgspec.structs import replace

from gateway._cli.output import echo_json
from gateway._cli.state import state_option
from gateway._control.reason import Reason
from gateway._core.time import format_time
from gateway._daemon.folder import read_status
from gateway._ui.headline import headline_of
from gateway._ui.status import ModelStatus, Status
from gateway._updates.slots import Slots, version_words


@click.command()
@state_option
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, as /api/status does.")
def status(state_dir: Path, as_json: bool) -> None:
    """Show what the gateway is doing, and what is wrong.

    If it is not running, this shows the last state that it saved, with `running` false.
    """
    found = read_status(state_dir)
    if not found.running:
        found = replace(
            found, model=_installed_model(state_dir), headline=headline_of(found).text, manual=None
        )
    if as_json:
        echo_json(found)
        return
    for label, text in (*_headline_lines(found), *_control_lines(found), *_health_lines(found)):
        # Names and errors come from outside, and must not steer the terminal.
        click.echo(f"{label:<9}{''.join(letter if letter.isprintable() else ' ' for letter in text)}")


def _installed_model(state_dir: Path) -> ModelStatus | None:
    if (slot := Slots(state_dir).read().active) is None:
        return None
    return ModelStatus(sha256=slot.sha256, version=slot.version, installed=format_time(slot.installed_s))


def _headline_lines(status: Status) -> Iterator[tuple[str, str]]:
    headline = headline_of(status)
    yield "Now", ". ".join(filter(None, (headline.text, headline.activity)))
    for alarm in status.alarms:
        yield "ALARM", f"{alarm.code}, since {alarm.since}: {alarm.message}"
        if alarm.remedy:
            yield "", alarm.remedy
    yield from (("Warning", warning) for warning in status.warnings)


def _control_lines(status: Status) -> Iterator[tuple[str, str]]:
    state = f"running since {status.started}" if status.running else f"NOT RUNNING, last seen {status.time}"
    yield "Site", f"{status.site}: {status.mode} mode, {state}{', paused' * status.paused}"
    if status.holds_battery and (status.paused or status.reason == Reason.STOPPING):
        yield "", "The battery has not accepted its release, and may still hold its setpoint."
    yield "Asked", f"{status.reason_words} ({status.reason})"
    yield "Level", f"{status.degradation_words} ({status.degradation})"
    yield "Grid", _kw(status.grid_kw) + (", curtailed" if status.curtailed else "")
    soc = "unknown" if status.soc is None else f"{status.soc:.1%}"
    simulated = " (simulated)" if status.mode == "shadow" else ""
    yield "Battery", f"{_kw(status.battery_kw)}, setpoint {_kw(status.setpoint_kw)}, SoC {soc}{simulated}"
    for battery in status.batteries if len(status.batteries) > 1 else ():
        soc = "unknown" if battery.soc is None else f"{battery.soc:.1%}"
        state = "" if battery.in_service else ", OUT OF SERVICE"
        yield "", f"{battery.name}: {_kw(battery.battery_kw)}, SoC {soc}{state}"
    if status.fcr_kw:
        yield "Reserve", f"{_kw(status.fcr_kw)} sold, at {status.frequency_hz or 'unknown'} Hz"
    peak, savings = status.peak, status.savings
    limit = "" if peak.limit_kw is None else f", limit {_kw(peak.limit_kw)}"
    yield "Peak", f"{_kw(peak.billed_kw)} billed, this quarter-hour {_kw(peak.quarter_kw)}{limit}"
    today, period = (f"{eur:.2f} {savings.currency}" for eur in (savings.today_eur, savings.period_eur))
    yield "Saved", f"{today} today, {period} this billing period"
    if savings.unpriced_s:
        yield "", f"{savings.unpriced_s / 60:,.1f} min of it have no spot price yet."
    if savings.grid_charge_kwh is not None:
        yield "Green", f"{savings.grid_charge_kwh:,.3f} kWh charged from the grid this year"
    plan, model = status.plan, status.model
    yield "Plan", f"{plan.basis}, made {plan.made}, until {plan.until}" if plan else "none"
    yield from (("", note) for note in (plan.notes if plan else ()))
    yield (
        "Model",
        f"{model.sha256[:12]}, {version_words(model.version or 0)}, since {model.installed}"
        if model
        else "none",
    )


def _health_lines(status: Status) -> Iterator[tuple[str, str]]:
    yield "Clock", f"trusted ({status.clock_trust})" if status.clock_trust else "doubtful"
    for link in status.links if status.running else ():
        yield "Link", f"{link.name}: {'connected' if link.connected else 'down'}"
    for feed in status.feeds:
        age = (
            "nothing yet"
            if feed.age_s is None
            else f"{feed.age_s / 60:.0f} min old, until {feed.covers_until}"
        )
        yield "Feed", f"{feed.name} from {feed.source}: {age}"
    if uplink := status.uplink:
        state = "connected" if uplink.connected and status.running else "down"
        yield "Uplink", f"{state}, {uplink.backlog_rows} rows waiting"
    lost = f", {status.store.lost_rows} rows coarsened or dropped" if status.store.lost_rows else ""
    yield "Store", f"{status.store.size_bytes / 1e6:.1f} MB{lost}"


def _kw(power_kw: float | None) -> str:
    return "unknown" if power_kw is None else f"{power_kw:.1f} kW"
