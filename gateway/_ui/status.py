"""What the gateway says about itself: the JSON of `gridkeel status` and of /api/status.

Times are spelled as in all output (2015-01-01T00:00:00Z). None is unknown, or not configured.
"""

from datetime import datetime
from typing import Literal

from msgspec import Struct

STATUS_FORMAT = 1

# With a fault, the plant is not doing its work. With a warning it does, but less well.
Severity = Literal["fault", "warning"]
FallbackLevel = Literal[
    "fresh_plan", "cached_weather", "fallback_forecast", "last_plan", "self_consumption", "idle"
]
# Best first.
FALLBACK_WORDS: dict[FallbackLevel, str] = {
    "fresh_plan": "Following a fresh plan",
    "cached_weather": "Following a plan made from cached weather",
    "fallback_forecast": "Following a plan made from a persistence or power-curve forecast",
    "last_plan": "Following the last plan: no new one could be made",
    "self_consumption": "Self-consumption, with no plan",
    "idle": "Idle",
}


def seconds_of(time: str) -> float:
    return datetime.fromisoformat(time).timestamp()


class Alarm(Struct, frozen=True, kw_only=True):
    code: str
    message: str
    since: str
    severity: Severity = "warning"
    remedy: str = ""


class ManualStatus(Struct, frozen=True, kw_only=True):
    action: str  # "charge", "hold" or "discharge".
    power_kw: float  # As asked for. A limit may allow less.
    until: str
    source: str


class PointStatus(Struct, frozen=True, kw_only=True):
    """A reading as it came from its device."""

    name: str
    link: str
    unit: str
    value: float | None = None
    age_s: float | None = None
    problem: str | None = None


class Savings(Struct, frozen=True, kw_only=True):
    """Against having no battery. In shadow mode it is the simulated battery's."""

    today_eur: float = 0.0  # Energy only, since local midnight.
    period_eur: float = 0.0  # Energy and demand charge, over the measured part of the billing period.
    period_demand_eur: float = 0.0  # The demand charge's part of `period_eur`.
    period_start: str | None = None
    currency: str = "EUR"
    unpriced_s: float = 0.0  # Of the billing period: its spot price is still missing.
    grid_charge_kwh: float | None = None  # What a green-only battery took from the grid this calendar year.


class Peak(Struct, frozen=True, kw_only=True):
    billed_kw: float = 0.0  # The highest quarter-hour of the billing period.
    without_battery_kw: float = 0.0
    quarter_kw: float | None = None  # The running quarter-hour's mean so far.
    limit_kw: float | None = None


class PlanStatus(Struct, frozen=True, kw_only=True):
    made: str
    until: str
    basis: str
    notes: tuple[str, ...] = ()


class ModelStatus(Struct, frozen=True, kw_only=True):
    sha256: str
    version: int | None = None
    installed: str | None = None


class LinkStatus(Struct, frozen=True, kw_only=True):
    name: str
    connected: bool
    error: str | None = None


class FeedStatus(Struct, frozen=True, kw_only=True):
    name: str  # "weather" or "prices".
    source: str
    age_s: float | None = None  # Of the cache.
    covers_until: str | None = None
    error: str | None = None


class UplinkStatus(Struct, frozen=True, kw_only=True):
    connected: bool
    backlog_rows: int = 0
    last_delivery: str | None = None
    error: str | None = None


class StoreStatus(Struct, frozen=True, kw_only=True):
    size_bytes: int = 0
    lost_rows: int = 0  # Dropped or coarsened before they were delivered.
    error: str | None = None


class BatteryStatus(Struct, frozen=True, kw_only=True):
    name: str  # Empty for a site's only battery.
    rated_kw: float = 0.0
    in_service: bool = True
    asleep: bool = False
    setpoint_kw: float = 0.0
    written_kw: float = 0.0  # The setpoint, trimmed for the gain.
    battery_kw: float | None = None
    soc: float | None = None
    energy_kwh: float | None = None
    charge_gain: float = 1.0  # The power that it gives for each kW written.
    discharge_gain: float = 1.0
    wake_s: float | None = None  # How long its last start from rest took.
    alarms: tuple[str, ...] = ()  # The codes of those that concern it.


class PlantTiming(Struct, frozen=True, kw_only=True):
    """What control has learned. None: not yet, so it is cautious."""

    meter_period_s: float | None = None  # Between two real measurements.
    meter_delay_s: float | None = None
    dead_time_s: float | None = None  # Of the inverter.


class Status(Struct, frozen=True, kw_only=True):
    """One snapshot. The daemon renews it about once a second, so an old `time` means that it is stuck."""

    format: int = STATUS_FORMAT
    site: str
    timezone: str = "UTC"
    version: str = ""
    time: str
    started: str | None = None
    running: bool = True
    headline: str = ""
    mode: Literal["shadow", "active"] = "shadow"
    paused: bool = False
    manual: ManualStatus | None = None
    holds_battery: bool = False  # The device is under our control, or has not yet accepted its release.
    reason: str = "starting"
    reason_words: str = ""
    degradation: FallbackLevel = "idle"  # The fallback level. It has nothing to do with ageing.
    degradation_words: str = ""
    clock_trust: str | None = None  # The clock's time source; None while it is doubtful.
    steps: int = 0  # Control steps since the start.
    sample_age_s: float | None = None  # Of the last meter sample.
    # In shadow mode `battery_kw`, `soc` and `energy_kwh` are simulated, and `grid_kw` is the real meter.
    grid_kw: float | None = None
    battery_kw: float | None = None
    residual_kw: float | None = None
    setpoint_kw: float = 0.0
    soc: float | None = None
    energy_kwh: float | None = None
    frequency_hz: float | None = None
    fcr_kw: float = 0.0
    curtailed: bool = False
    export_limit_kw: float | None = None
    import_limit_kw: float | None = None  # The signal.
    generation_limit_kw: float | None = None
    pv_kw: float | None = None
    load_kw: float | None = None
    batteries: tuple[BatteryStatus, ...] = ()
    timing: PlantTiming = PlantTiming()
    peak: Peak = Peak()
    savings: Savings = Savings()
    plan: PlanStatus | None = None
    model: ModelStatus | None = None
    links: tuple[LinkStatus, ...] = ()
    points: tuple[PointStatus, ...] = ()
    feeds: tuple[FeedStatus, ...] = ()
    uplink: UplinkStatus | None = None
    store: StoreStatus = StoreStatus()
    alarms: tuple[Alarm, ...] = ()  # Gravest first.
    warnings: tuple[str, ...] = ()
