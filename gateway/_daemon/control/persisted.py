"""What the control loop keeps across a restart."""

from msgspec import Struct

from gateway._control.decide import ControlState

PERSISTED_KEY = "daemon.memory"  # In the database's state table.


class PersistedState(Struct, frozen=True, kw_only=True, omit_defaults=True):
    mode: str = ""
    state: ControlState = ControlState()
    export_limit_kw: float | None = None  # The grid operator's last signal.
    energy_kwh: float | None = None
    trusted_s: float = 0.0  # The latest wall time that was trusted.
