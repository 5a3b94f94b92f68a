"""The one sentence about a site: its gravest fault, or else what its battery is measured to do."""

from datetime import datetime
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from gateway._control.reason import IDLE_REASONS, Reason
from gateway._ui.alarms import alarm_rank, alarm_severity, alarm_title
from gateway._ui.kit.blocks import Tone
from gateway._ui.kit.phrases import Phrasebook
from gateway._ui.kit.words import Language
from gateway._ui.status import Alarm, Status, seconds_of

_WORDS = Path(__file__).with_suffix(".toml")
_RESTING_SHARE = 0.02  # Of rated power. An inverter's own draw and a reading's noise stay below it.
_FOLLOWING_SHARE = 0.5  # Of the setpoint. A battery that gives less is not said to do what it was asked.


class Headline(NamedTuple):
    text: str
    tone: Tone
    activity: str = ""  # What the battery does, where `text` has something more pressing to say.


def headline_of(status: Status, language: Language = "en") -> Headline:
    say = Phrasebook(_WORDS, language)
    if not status.running:
        return Headline(say("not_running"), "bad")
    activity, is_as_asked = _activity(say, status)
    gravest = min(status.alarms, key=lambda alarm: alarm_rank(alarm.code), default=None)
    if gravest and alarm_severity(gravest.code) == "fault":
        return Headline(title_of(status, gravest, language), "bad", activity)
    if status.mode == "shadow":
        return Headline(say("shadow"), "warn" if gravest else "quiet", activity)
    if status.paused:
        return Headline(say("paused"), "warn", activity)
    if status.curtailed:
        return Headline(say("curtailed_to", kw=say.amount(status.export_limit_kw, "kW")), "warn", activity)
    if manual := status.manual:
        until = datetime.fromtimestamp(seconds_of(manual.until), ZoneInfo(status.timezone))
        return Headline(say(f"manual_{manual.action}", until=f"{until:%H:%M}"), "warn", activity)
    if status.reason in (Reason.STARTING, Reason.STOPPING):
        return Headline(activity, "quiet")
    if status.reason in IDLE_REASONS:
        return Headline(activity, "bad")
    return Headline(activity, "warn" if gravest else "good" if is_as_asked else "quiet")


def title_of(status: Status, alarm: Alarm, language: Language = "en") -> str:
    """An alarm's title. Where the site has several batteries, it names those that the alarm is about."""
    say = Phrasebook(_WORDS, language)
    failed = [battery.name for battery in status.batteries if alarm.code in battery.alarms]
    title = alarm_title(alarm.code, language)
    if alarm.code == "link":
        down = {link.name for link in status.links if not link.connected}
        has_meter = any(point.name == "grid_kw" and point.link in down for point in status.points)
        if has_meter or failed:
            title = say(
                "no_meter_or_battery" if has_meter and failed else "no_battery" if failed else "no_meter"
            )
    return say("of_battery", names=", ".join(failed), title=title) if any(failed) else title


def _activity(say: Phrasebook, status: Status) -> tuple[str, bool]:
    """The reason's words only where the measurement bears them out, and whether it does."""
    reason = say(status.reason) if status.reason in say else status.reason_words or status.reason
    if status.mode == "shadow":
        return say("simulated", reason=reason), True
    asked_kw, battery_kw = status.setpoint_kw, status.battery_kw
    if battery_kw is None:
        return (reason, True) if status.reason in IDLE_REASONS else (say("power_unknown"), False)
    least_kw = _RESTING_SHARE * sum(battery.rated_kw for battery in status.batteries)
    measured = say("resting")
    if abs(battery_kw) > least_kw:
        measured = say("discharging" if battery_kw > 0 else "charging", kw=say.amount(abs(battery_kw), "kW"))
    if abs(asked_kw) > least_kw and battery_kw / asked_kw < _FOLLOWING_SHARE:
        asked = "asked_to_discharge" if asked_kw > 0 else "asked_to_charge"
        return say(asked, measured=measured, kw=say.amount(abs(asked_kw), "kW")), False
    if not asked_kw and abs(battery_kw) > least_kw:
        return say("asked_to_rest" if status.holds_battery else "by_itself", measured=measured), False
    return measured if status.reason in (Reason.MANUAL, Reason.PAUSED, Reason.CURTAILED) else reason, True
