"""What each alarm means: how grave it is, its title, and its remedy. The words are in alarms.toml."""

from collections.abc import Iterable
from pathlib import Path

from gateway._ui.kit.phrases import Phrasebook
from gateway._ui.kit.words import Language
from gateway._ui.status import Alarm, Severity

# Gravest first.
_FAULTS = (
    "silent", "broker", "meter_reversed", "fault", "link", "meter", "setpoint_not_written",
    "soc_missing", "battery_not_following", "grid_charging", "bms_limit_unknown", "frequency_missing",
)  # fmt: skip
_WARNINGS = (
    "hunting", "battery_reading_frozen", "soc_jump", "soc_stuck", "point", "store", "store_damaged",
    "clock", "blocks",
    "planner", "model", "feed", "alerts", "uplink", "web", "status",
)  # fmt: skip
_RANKS = {code: rank for rank, code in enumerate(_FAULTS + _WARNINGS)}
_WORDS = Path(__file__).with_suffix(".toml")


def described_alarm(code: str, message: str, since: str) -> Alarm:
    return Alarm(
        code=code, message=message, since=since, severity=alarm_severity(code), remedy=alarm_remedy(code)
    )


def alarm_rank(code: str) -> int:
    """0 is the gravest. A code that a newer gateway sent counts as the first of the warnings."""
    return _RANKS.get(code, len(_FAULTS))


def alarm_severity(code: str) -> Severity:
    return "fault" if code in _FAULTS else "warning"


def has_fault(codes: Iterable[str]) -> bool:
    return any(code in _FAULTS for code in codes)


def alarm_title(code: str, language: Language = "en") -> str:
    return Phrasebook(_WORDS, language)(code) if code in _RANKS else code


def alarm_remedy(code: str, language: Language = "en") -> str:
    return Phrasebook(_WORDS, language)(f"{code}_remedy") if code in _RANKS else ""
