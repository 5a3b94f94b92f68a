"""Links, points and devices, as site files and profiles spell them."""

import math
from typing import Annotated, Literal, TypeVar

from msgspec import Meta, Struct
from msgspec.structs import fields

from firmware_bridge._url import Address, parse_url

SETPOINT = "setpoint_kw"
STANDBY = "standby"  # 1 puts a battery's inverter to sleep, and 0 wakes it.
GENERATION_LIMIT = "generation_limit_kw"
OUTPUTS = (SETPOINT, STANDBY, GENERATION_LIMIT)
# A signal stands until it is changed, so a retained one counts. Infinity lifts it.
SIGNALS = ("export_limit_kw", "import_limit_kw")
BMS_LIMITS = ("max_charge_kw", "max_discharge_kw")  # Often sent only on change, so a retained one counts too.
BATTERY_POINTS = ("battery_kw", "soc", "energy_kwh", *BMS_LIMITS, SETPOINT, STANDBY)
UNITS = {
    "grid_kw": "kW",
    "pv_kw": "kW",
    "load_kw": "kW",
    "battery_kw": "kW",
    "soc": "",
    "energy_kwh": "kWh",
    "frequency_hz": "Hz",
    "export_limit_kw": "kW",
    "import_limit_kw": "kW",
    "max_charge_kw": "kW",
    "max_discharge_kw": "kW",
    SETPOINT: "kW",
    STANDBY: "",
    GENERATION_LIMIT: "kW",
}

Register = Annotated[int, Meta(ge=0, le=0xFFFF)]
Unit = Annotated[int, Meta(ge=0, le=255)]
Number = Annotated[float, Meta(ge=-1e20, le=1e20)]  # The bounds also refuse TOML's inf and nan.
Seconds = Annotated[float, Meta(gt=0, le=86400)]
Text = Annotated[str, Meta(min_length=1, max_length=1000)]
Table = Literal["holding", "input", "coil", "discrete"]
RegisterType = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]

_MODBUS_KEYS = (
    "minus", "mirror", "table", "type", "word_order", "byte_order", "scale_register", "unit", "model",
    "percent_of", "otherwise",
)  # fmt: skip
_MQTT_KEYS = ("path", "time_path")
_T = TypeVar("_T")


def several(value: _T | tuple[_T, ...] | None) -> tuple[_T, ...]:
    """A key that takes one value or a list, as a tuple."""
    if value is None:
        return ()
    return value if isinstance(value, tuple) else (value,)


def point_name(owner: str | None, measured: str) -> str:
    """Where a site has several batteries or signals, each one's points carry its name: "old.soc"."""
    return f"{owner}.{measured}" if owner else measured


def quantity(name: str) -> str:
    """What a point is, whoever owns it: a key of UNITS."""
    return name.rpartition(".")[2]


def owner_of(name: str) -> str:
    """The battery or signal that a point belongs to. Empty for the site's own points."""
    return name.rpartition(".")[0]


class Settings(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    pass


class Link(Settings, frozen=True, kw_only=True):
    url: str
    poll_s: Annotated[float, Meta(ge=0.01, le=3600)] | None = None
    timeout_s: Annotated[float, Meta(ge=0.01, le=30)] = 1.0
    max_registers: Annotated[int, Meta(ge=4, le=125)] = 125

    def __post_init__(self) -> None:
        parse_url(self.url)

    @property
    def address(self) -> Address:
        return parse_url(self.url)


class Point(Settings, frozen=True, kw_only=True):
    """One quantity on one link: value = raw * 10^(scale register) * scale + offset."""

    link: str = ""
    scale: Number = 1.0
    offset: Number = 0.0
    min: Number | None = None
    max: Number | None = None
    missing: tuple[int | float, ...] | None = None  # Raw values; None is the usual sentinel of the type.
    min_write_s: Seconds | None = None  # Marks an output that is kept in flash.
    when_on: Annotated[float, Meta(ge=0, le=1e20)] | None = None  # The limit that a closed contact signals.
    fallback: Annotated[float, Meta(ge=0, le=1e20)] | None = None  # A generation limit's safe value.

    register: Register | tuple[Register, ...] = ()
    minus: Register | tuple[Register, ...] = ()
    mirror: Register | None = None  # Is written the same value with the other sign.
    table: Table = "holding"
    type: RegisterType = "uint16"
    word_order: Literal["high-first", "low-first"] = "high-first"
    byte_order: Literal["high-first", "low-first"] = "high-first"
    scale_register: Register | None = None
    unit: Unit | None = None
    model: Register | tuple[Register, ...] = ()  # SunSpec: registers count from this model's ID register.
    percent_of: "Point | None" = None
    otherwise: "Point | None" = None  # Stands in where the device lacks the model.

    topic: Text | tuple[Text, ...] = ()
    path: Text | tuple[Text, ...] = ()
    time_path: Text | None = None

    def __post_init__(self) -> None:
        if bool(several(self.register)) == bool(self.topic):
            raise ValueError("a point needs either a register (Modbus) or a topic (MQTT)")
        foreign = _MODBUS_KEYS if self.topic else _MQTT_KEYS
        for key in fields(self):
            if key.name in foreign and getattr(self, key.name) != key.default:
                raise ValueError(f"{key.name} does not go with a {'topic' if self.topic else 'register'}")
        if self.scale == 0:
            raise ValueError("scale must not be 0. For a value in watts, write scale = 0.001")
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise ValueError("min must be under max")
        if any(address + self.width > 0x10000 for address in self.registers):
            raise ValueError(f"a {self.type} at that register would end past 65535")
        if self.table in ("coil", "discrete") and (self.type != "uint16" or self.scale_register is not None):
            raise ValueError(f"a {self.table} is one bit. Remove type and scale_register")
        for topic in several(self.topic):
            if set(topic) & set("+#") or not topic.isprintable():
                raise ValueError(f"topic {topic!r} must name one topic, without wildcards")

    @property
    def width(self) -> int:
        """Registers for one value."""
        return int(self.type[-2:]) // 16

    @property
    def registers(self) -> tuple[int, ...]:
        """Where each of its values starts."""
        return (*several(self.register), *several(self.minus), *several(self.mirror))

    @property
    def place(self) -> tuple[object, ...]:
        """Equal for two points that name the same registers or topic of one link."""
        return self.unit, self.table, several(self.model), several(self.register), several(self.topic)


class Step(Point, frozen=True, kw_only=True):
    """One write of a control sequence. "count" is a heartbeat that rises by one each time.

    "fallback" is the output's safe value, for a device that can hold it ready for when its timer runs out.
    """

    value: Number | Literal["count", "fallback"]
    optional: bool = False

    def is_held_by(self, reading: float) -> bool:
        """Whether a reading of its place shows its constant, but for rounding."""
        return isinstance(self.value, int | float) and math.isclose(reading, self.value, rel_tol=1e-6)


class Control(Settings, frozen=True, kw_only=True):
    """How to take control of an output, keep it and give it back."""

    take: tuple[Step, ...] = ()
    feed: tuple[Step, ...] = ()
    feed_every_s: Seconds = 1.0
    release: tuple[Step, ...] = ()
    watchdog_s: Seconds | None = None  # After this long without a write, the device stops by itself.


class Device(Settings, frozen=True, kw_only=True):
    profile: Text
    link: str
    unit: Unit | None = None
    points: tuple[str, ...] | None = None  # None is what the profile offers by default.
    battery: str | None = None  # Which of several batteries it is.
