"""Why the controller chose a setpoint."""

from enum import StrEnum


class Reason(StrEnum):
    """Stored with every step. The values are fixed; `words` is what an operator reads."""

    words: str

    def __new__(cls, code: str, words: str = "") -> "Reason":
        member = str.__new__(cls, code)
        member._value_ = code
        member.words = words
        return member

    STARTING = "starting", "Starting up: waiting for the first measurements"
    STOPPING = "stopping", "Shutting down"
    PAUSED = "paused", "Paused for maintenance"
    FAULT = "fault", "Idle after an internal error"
    STALE = "stale", "Idle: a measurement is missing or too old"
    IMPLAUSIBLE = "implausible", "Idle: a measurement is not plausible"
    METER_REVERSED = "meter_reversed", "Stopped: the meter seems to be wired backward"
    HUNTING = "hunting", "Stopped: the battery made the meter swing"
    CURTAILED = "curtailed", "Locked: the grid operator is curtailing the site"
    COVERING_CURTAILMENT = "covering_curtailment", "Covering import during a curtailment"
    EMPTY = "empty", "The battery is at its lowest state of charge"
    BACKUP_RESERVE = "backup_reserve", "Keeping the rest for a power cut"
    FULL = "full", "The battery is full"
    DEVICE_LIMIT = "device_limit", "The battery allows no power in this direction just now"
    CHARGE_FORBIDDEN = "charge_forbidden", "Waiting for enough export to be allowed to charge"
    FREQUENCY_RESERVE = "frequency_reserve", "Delivering frequency reserve"
    SHAVING_PEAK = "shaving_peak", "Discharging to hold the import limit"
    LIMITING_EXPORT = "limiting_export", "Charging to hold the export limit"
    REFILLING = "refilling", "Charging from the grid, as planned"
    SELLING = "selling", "Discharging into the grid, as planned"
    HOLDING_RESERVE = "holding_reserve", "Keeping energy for a later peak or a higher price"
    KEEPING_ROOM = "keeping_room", "Keeping room for later surplus or a lower price"
    MANUAL = "manual", "Following a manual action"
    RULE_LIMIT = "rule_limit", "Resting, as the chosen rule says"
    COVERING_IMPORT = "covering_import", "Covering import from the battery"
    STORING_SURPLUS = "storing_surplus", "Storing surplus"
    PRELOADING = "preloading", "Pre-loading the inverter ahead of a lull"
    LOW_POWER = "low_power", "Resting: so little power would mostly be lost in the inverter"
    BALANCED = "balanced", "Nothing to store or cover"


# The battery rests for these, whatever the site needs.
IDLE_REASONS = frozenset(
    {Reason.STARTING, Reason.STOPPING, Reason.PAUSED, Reason.FAULT, Reason.STALE, Reason.IMPLAUSIBLE}
    | {Reason.METER_REVERSED, Reason.HUNTING}
)
