"""What control keeps across a restart."""

from msgspec import Struct, field

from gateway._control.decide import ControlState
from gateway._control.estimation.battery import BatteryMemory
from gateway._control.estimation.timing import TimingMemory

PERSISTED_KEY = "daemon.memory"  # In the database's state table.


class PersistedState(Struct, frozen=True, kw_only=True, omit_defaults=True):
    serial: int = 0  # Rises with each save, so that the later of two copies is known without a clock.
    mode: str = ""
    state: ControlState = ControlState()
    export_limit_kw: float | None = None  # The least of the signals.
    energy_kwh: float | None = None  # Of all batteries.
    trusted_s: float = 0.0  # The latest wall time that was trusted.
    saved_s: float = 0.0  # By the wall clock, trusted or not.
    signals: dict[str, float | None] = field(default_factory=dict)  # None: lifted.
    batteries: dict[str, BatteryMemory] = field(default_factory=dict)
    timing: TimingMemory = TimingMemory()
    wiring: int = 0  # A checksum of the points. What was learned of other wiring does not apply.
    residual_kw: float | None = None  # As of `saved_s`, if the meter was sound then.
