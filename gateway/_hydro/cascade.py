"""The cascade file: a [cascade] section and one [[plant]] for each dam, from upstream down."""

from collections import Counter
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from msgspec import Meta, field

from gateway._site.feeds import Feeds
from gateway._site.files import Files
from gateway._site.load import load_settings
from gateway._site.plant import check_zone
from gateway._site.section import Efficiency, Fraction, Section

CASCADE_FORMAT = 1
MAX_FLOW_M3S = 1e6
MAX_PLANTS = 200

Name = Annotated[str, Meta(min_length=1, max_length=100)]
Flow = Annotated[float, Meta(ge=0, le=MAX_FLOW_M3S)]
PositiveFlow = Annotated[float, Meta(gt=0, le=MAX_FLOW_M3S)]
Level = Annotated[float, Meta(ge=-1000, le=10_000)]


class River(Section, frozen=True, kw_only=True):
    name: Name
    timezone: str = "UTC"
    efficiency: Efficiency = 0.9
    max_river_m3s: PositiveFlow | None = None
    end_condition: Literal["exact", "at-least", "free"] = "exact"
    head_dependent: bool = True
    wedge_volume: bool = False

    def __post_init__(self) -> None:
        check_zone(self.timezone)


class HydroPlant(Section, frozen=True, kw_only=True):
    name: Name
    max_turbine_m3s: Flow
    area_m2: Annotated[float, Meta(ge=1, le=1e12)]
    min_level_m: Level
    crest_level_m: Level
    start_level_m: Level
    min_tailwater_level_m: Level
    max_level_m: Level | None = None
    end_level_m: Level | None = None
    travel_minutes: Annotated[float, Meta(ge=0, le=43_200)] = 0.0
    side_inflow_m3s: Flow | Annotated[str, Meta(min_length=1)] = 0.0
    fish_pass_m3s: Flow = 0.0
    lock_m3s: Flow = 0.0
    min_flow_m3s: Flow = 0.0
    max_river_m3s: PositiveFlow | None = None
    max_ramp_m3s_per_hour: PositiveFlow | None = None
    start_outflow_m3s: Flow | None = None
    weir_width_m: Annotated[float, Meta(gt=0, le=1e5)] | None = None
    tailwater_rise_m_per_m3s: Fraction = 0.0
    curve_m3s: tuple[Flow, ...] = ()
    curve_efficiency: tuple[Fraction, ...] = ()

    def __post_init__(self) -> None:
        if self.min_level_m > min(self.crest_level_m, self.top_level_m):
            raise ValueError("min_level_m must not be above crest_level_m or max_level_m")
        if self.weir_width_m is None and self.top_level_m > self.crest_level_m:
            raise ValueError("max_level_m is above crest_level_m. Lower it, or give the weir_width_m")
        if self.end_level_m is not None and not self.min_level_m <= self.end_level_m <= self.top_level_m:
            raise ValueError("end_level_m must lie between min_level_m and the highest level allowed")
        if self.start_level_m <= self.min_tailwater_level_m:
            raise ValueError("start_level_m must be above min_tailwater_level_m. Give both above sea level")
        if len(self.curve_m3s) != len(self.curve_efficiency):
            raise ValueError("curve_m3s and curve_efficiency differ in length. Give one value for each flow")
        if any(less >= more for less, more in pairwise(self.curve_m3s)):
            raise ValueError("curve_m3s must rise from each value to the next")

    @property
    def bypass_m3s(self) -> float:
        """The water that passes the dam whatever the schedule says."""
        return self.fish_pass_m3s + self.lock_m3s

    @property
    def top_level_m(self) -> float:
        """The highest level allowed. An ungated weir works only above its crest, so that is no limit."""
        if self.max_level_m is not None:
            return self.max_level_m
        return self.crest_level_m if self.weir_width_m is None else float("inf")

    @property
    def target_level_m(self) -> float:
        """Where to end. A reservoir that starts outside its limits aims for the nearest one."""
        if self.end_level_m is not None:
            return self.end_level_m
        return min(max(self.start_level_m, self.min_level_m), self.top_level_m)


class Cascade(Section, frozen=True, kw_only=True):
    version: int = CASCADE_FORMAT
    river: River = field(name="cascade")
    plants: Annotated[tuple[HydroPlant, ...], Meta(min_length=1, max_length=MAX_PLANTS)] = field(name="plant")
    files: Files = Files()
    feeds: Feeds = Feeds()

    def __post_init__(self) -> None:
        name, count = Counter(plant.name for plant in self.plants).most_common(1)[0]
        if count > 1:
            raise ValueError(f"{count} plants have the name {name!r}. Give each its own")
        for upper, lower in pairwise(self.plants):
            if upper.start_level_m <= lower.start_level_m:
                raise ValueError(
                    f"start_level_m of {lower.name!r} is not under that of {upper.name!r}. "
                    "List the plants from upstream down, with levels above sea level"
                )
        for plant in self.plants:
            if max(plant.min_flow_m3s, plant.bypass_m3s) > self.max_river_m3s(plant):
                raise ValueError(
                    f"min_flow_m3s, or fish_pass_m3s and lock_m3s, of {plant.name!r} exceed max_river_m3s"
                )

    @property
    def name(self) -> str:
        return self.river.name

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.river.timezone)

    def max_river_m3s(self, plant: HydroPlant) -> float:
        return plant.max_river_m3s or self.river.max_river_m3s or float("inf")


def load_cascade(path: str | Path) -> Cascade:
    """Read and check a cascade file."""
    return load_settings(Path(path), Cascade, CASCADE_FORMAT)
