"""The [control] section."""

from typing import Annotated, Literal

from msgspec import Meta, field

from gateway._site.section import NonNegative, Positive, Section

_Delay = Annotated[float, Meta(ge=0, le=120)]


class Control(Section, frozen=True, kw_only=True):
    mode: Literal["shadow", "active"] = "shadow"
    stated_stale_after_s: Positive | None = field(name="stale_after_s", default=None)
    curtailment: Literal["lock", "cover", "limit"] = "lock"
    curtail_generation: bool = False
    cover_margin_kw: NonNegative | None = None
    import_margin_kw: NonNegative = 0.0
    preload_kw: NonNegative = 0.0
    preload_below_export_kw: NonNegative | None = None
    dead_band_kwh: NonNegative | None = None
    # The most that the meter lags the battery.
    stated_meter_delay_s: _Delay | None = field(name="meter_delay_s", default=None)
    clock: Literal["auto", "trusted"] = "auto"

    @property
    def stale_after_s(self) -> float:
        """For what does not learn its source's period. The meter's and the power reading's are learned."""
        return self.stated_stale_after_s or 5.0

    @property
    def meter_delay_s(self) -> float:
        """For what does not learn the delay."""
        return 3.0 if self.stated_meter_delay_s is None else self.stated_meter_delay_s
