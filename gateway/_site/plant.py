"""The sections that describe the hardware: [site], [wind], [battery], [interlock], [grid] and [signals]."""

from itertools import pairwise
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from msgspec import Meta

from firmware_bridge._settings import Point
from gateway._site.losses import Ageing, Inverter
from gateway._site.section import Efficiency, Fraction, NonNegative, Positive, Section, adopt_defaults


def check_zone(name: str) -> None:
    """Raise ValueError unless `name` is an IANA time zone."""
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"timezone {name!r} is unknown. Use a name such as 'Europe/Berlin'") from None


class Place(Section, frozen=True, kw_only=True):
    name: Annotated[str, Meta(min_length=1, max_length=100)]
    timezone: str
    latitude: Annotated[float, Meta(ge=-90, le=90)] | None = None
    longitude: Annotated[float, Meta(ge=-180, le=180)] | None = None
    holidays: Annotated[str, Meta(pattern=r"^([A-Z]{2}(-\w{1,10})?|none)$")] | None = None

    def __post_init__(self) -> None:
        check_zone(self.timezone)
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("latitude and longitude come together. Give both or neither")


class Turbine(Section, frozen=True, kw_only=True):
    count: Annotated[int, Meta(ge=1, le=10_000)] = 1
    wind_mps: Annotated[tuple[NonNegative, ...], Meta(min_length=2)]
    power_kw: tuple[NonNegative, ...]
    cut_out_mps: Positive = 25.0

    def __post_init__(self) -> None:
        if len(self.wind_mps) != len(self.power_kw):
            raise ValueError("wind_mps and power_kw differ in length. Give one power for each speed")
        if any(slower >= faster for slower, faster in pairwise(self.wind_mps)):
            raise ValueError("wind_mps must rise from each value to the next")


class Wind(Section, frozen=True, kw_only=True):
    rated_kw: Positive
    hub_height_m: Annotated[float, Meta(ge=10, le=400)] = 100.0
    standby_kw: NonNegative = 0.0
    height_law: Literal["power", "log"] = "power"
    shear_exponent: Fraction = 0.21
    roughness_m: Annotated[float, Meta(gt=0, le=5)] = 0.7
    low_wind_mps: NonNegative = 4.0
    low_wind_kw: NonNegative | None = None
    turbines: tuple[Turbine, ...] = ()


# Models carry their battery. Without its defaults, a gateway that lacks a newer key can still read them.
class Battery(Section, frozen=True, kw_only=True, omit_defaults=True):
    capacity_kwh: Positive
    max_charge_kw: Positive
    max_discharge_kw: Positive
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    min_soc: Fraction = 0.05
    max_soc: Fraction = 0.98
    grid_charging: bool = False
    grid_discharging: bool = True
    wear_eur_per_kwh: NonNegative = 0.0
    backup_soc: Fraction = 0.0  # Kept for a power cut.
    self_discharge_per_month: Annotated[float, Meta(ge=0, le=0.99)] = 0.0  # A share of the stored energy.
    inverter: Inverter | None = None
    ageing: Ageing | None = None

    def __post_init__(self) -> None:
        adopt_defaults(self)
        if self.min_soc >= self.max_soc:
            raise ValueError(f"min_soc ({self.min_soc}) must be under max_soc ({self.max_soc})")
        if self.backup_soc >= self.max_soc:
            raise ValueError(f"backup_soc ({self.backup_soc}) must be under max_soc ({self.max_soc})")

    @property
    def rated_kw(self) -> float:
        return max(self.max_charge_kw, self.max_discharge_kw)

    @property
    def min_kwh(self) -> float:
        """The least energy that any strategy may leave, the backup reserve included."""
        return (self.min_soc if self.min_soc > self.backup_soc else self.backup_soc) * self.capacity_kwh

    @property
    def max_kwh(self) -> float:
        return self.max_soc * self.capacity_kwh


class Interlock(Section, frozen=True, kw_only=True):
    on_above_export_kw: NonNegative
    off_below_export_kw: NonNegative
    margin_kw: NonNegative | None = None

    def __post_init__(self) -> None:
        if self.off_below_export_kw > self.on_above_export_kw:
            raise ValueError("off_below_export_kw must not be above on_above_export_kw")

    @property
    def kept_export_kw(self) -> float:
        """The export that charging leaves. By default Limburg's 120 kW over a 100 kW threshold."""
        margin_kw = 0.2 * self.off_below_export_kw if self.margin_kw is None else self.margin_kw
        return self.off_below_export_kw + margin_kw


class Grid(Section, frozen=True, kw_only=True):
    import_limit_kw: NonNegative | None = None
    export_limit_kw: NonNegative | None = None
    announcements_file: str | None = None  # Curtailments that the grid operator has announced.


class SignalSource(Section, frozen=True, kw_only=True):
    """[signals.NAME]: limits from a further party, such as a direct marketer or a §14a relay."""

    export_limit_kw: Point | None = None
    import_limit_kw: Point | None = None

    @property
    def points(self) -> dict[str, Point]:
        both = {"export_limit_kw": self.export_limit_kw, "import_limit_kw": self.import_limit_kw}
        return {name: point for name, point in both.items() if point}
