"""The [planning] and [forecast] sections."""

from typing import Annotated, Literal

from msgspec import Meta

from gateway._site.section import NonNegative, Positive, Section

Strategy = Literal[
    "planned",
    "self-consumption",
    "power-limit",
    "time-window",
    "time-and-power-limit",
    "price-threshold",
    "proportional",
    "soc-dependent",
]


class Planning(Section, frozen=True, kw_only=True):
    strategy: Strategy = "planned"
    method: Literal["risk", "point"] = "risk"
    horizon_h: Annotated[int, Meta(ge=4, le=744)] = 72
    replan_minutes: Annotated[int, Meta(ge=15, le=1440, multiple_of=15)] = 240
    time_limit_s: Positive = 120.0
    import_limit_kw: NonNegative | None = None
    reserve_kwh: NonNegative | None = None


class ForestSettings(Section, frozen=True, kw_only=True):
    trees: Annotated[int, Meta(ge=1, le=500)] = 60
    min_samples_leaf: Annotated[int, Meta(ge=1, le=10_000)] = 8
    feature_share: Annotated[float, Meta(gt=0, le=1)] = 0.65
    self_training: bool = False
