"""The [control] section."""

from typing import Annotated, Literal

from msgspec import Meta

from gateway._site.section import NonNegative, Positive, Section


class Control(Section, frozen=True, kw_only=True):
    mode: Literal["shadow", "active"] = "shadow"
    stale_after_s: Positive = 5.0
    curtailment: Literal["lock", "cover", "limit"] = "lock"
    curtail_generation: bool = False
    cover_margin_kw: NonNegative | None = None
    import_margin_kw: NonNegative = 0.0
    preload_kw: NonNegative = 0.0
    preload_below_export_kw: NonNegative | None = None
    dead_band_kwh: NonNegative | None = None
    meter_delay_s: Annotated[float, Meta(ge=0, le=120)] = 3.0  # The most that the meter lags the battery.
    clock: Literal["auto", "trusted"] = "auto"
