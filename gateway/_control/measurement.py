"""The frozen inputs of one control step."""

from msgspec import Struct


class Swing(Struct, frozen=True):
    """The residual over its last cycle, where that is too fast for the battery to follow."""

    mean_kw: float | None  # To go by in place of the present residual. None: only the limits need the swing.
    low_kw: float
    high_kw: float


class Measurement(Struct, frozen=True, kw_only=True):
    """None is a value that is missing or stale; it is never read as zero."""

    time_s: float
    grid_kw: float | None
    energy_kwh: float | None
    battery_kw: float | None = 0.0  # The battery's power as it stood when `grid_kw` was measured.
    hold_s: float = 1.0  # How long the setpoint is expected to stand.
    swing: Swing | None = None
    frequency_hz: float | None = None
    export_limit_kw: float | None = None  # The least of the signals; None is no limit.
    import_limit_kw: float | None = None  # The §14a signal: what the battery may take from the grid.
    export_costs: bool = False  # The export price is known, and negative.
    hidden_surplus_kw: float = 0.0  # Presumed behind a generator that holds export at a cap.
    max_charge_kw: float | None = None  # What the device allows just now, if it says.
    max_discharge_kw: float | None = None
    pv_kw: float | None = None  # These two are recorded, and never needed for control.
    load_kw: float | None = None
