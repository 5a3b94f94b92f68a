"""Links, points and devices, as site files and profiles spell them."""

import re
from typing import Annotated, Literal, TypeVar

from msgspec import Meta, Struct
from msgspec.structs import fields

from firmware_bridge._url import Address, Protocol, parse_url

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
HeaderName = Annotated[str, Meta(pattern=r"^[A-Za-z0-9-]{1,64}\Z")]
Table = Literal["holding", "input", "coil", "discrete"]
RegisterType = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]

# The key that gives a point's address on each kind of link, and the further keys that go with it.
ADDRESS_KEYS: dict[Protocol, str] = {"Modbus": "register", "MQTT": "topic", "HTTP": "resource", "P1": "obis"}
_JSON_KEYS = ("path", "minus_path", "time_path")
_OWN_KEYS: dict[Protocol, tuple[str, ...]] = {
    "Modbus": (
        "minus", "mirror", "table", "type", "word_order", "byte_order", "scale_register", "unit", "model",
        "from_end", "percent_of", "otherwise", "negative_when", "direction", "block", "write_function",
    ),
    "MQTT": ("minus_topic", *_JSON_KEYS),
    "HTTP": ("minus_resource", "method", "body", "otherwise", *_JSON_KEYS),
    "P1": ("minus_obis",),
}  # fmt: skip
_PROTOCOL_KEYS = {key for keys in _OWN_KEYS.values() for key in keys}
_RESOURCE = re.compile(r"/[!-~]*")
_OBIS = re.compile(r"\d{1,3}-\d{1,3}:\d{1,3}\.\d{1,3}\.\d{1,3}")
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


class Pace(Settings, frozen=True, kw_only=True):
    """How fast a device may be asked. A link's own keys go before those of its profiles."""

    poll_s: Annotated[float, Meta(ge=0.01, le=3600)] | None = None
    timeout_s: Annotated[float, Meta(ge=0.01, le=30)] | None = None
    connect_wait_s: Annotated[float, Meta(ge=0, le=60)] | None = None
    request_gap_s: Annotated[float, Meta(ge=0, le=5)] | None = None


class Link(Pace, frozen=True, kw_only=True):
    url: str
    max_registers: Annotated[int, Meta(ge=4, le=125)] = 125
    token_header: HeaderName | None = None

    def __post_init__(self) -> None:
        parse_url(self.url)

    @property
    def address(self) -> Address:
        return parse_url(self.url)

    @property
    def reply_wait_s(self) -> float:
        """Small web servers take longer over a reply than a Modbus device does."""
        return self.timeout_s or (3.0 if self.address.protocol == "HTTP" else 1.0)


class Bit(Settings, frozen=True, kw_only=True):
    register: Register
    bit: Annotated[int, Meta(ge=0, le=15)]  # 0 is the lowest.


class Direction(Settings, frozen=True, kw_only=True):
    """A register whose code says which way a power without a sign is meant."""

    register: Register
    charge: Register
    discharge: Register
    idle: Register


class Block(Settings, frozen=True, kw_only=True):
    """Constants that must go in one request with the value, which is laid over them."""

    register: Register
    words: Annotated[tuple[Register, ...], Meta(min_length=1, max_length=123)]

    @property
    def span(self) -> range:
        return range(self.register, self.register + len(self.words))


class Point(Settings, frozen=True, kw_only=True):
    """One quantity on one link: value = raw * 10^(scale register) * scale + offset."""

    link: str = ""
    scale: Number = 1.0
    offset: Number = 0.0
    min: Number | None = None
    max: Number | None = None
    missing: tuple[int | float, ...] | None = None  # Raw values; None is the usual sentinel of the type.
    missing_as_zero: bool = False  # For the parts of a sum, unless all are missing.
    min_write_s: Seconds | None = None  # For an output that is kept in flash, or a slow device.
    min_change_kw: Annotated[float, Meta(gt=0, le=1e20)] | None = None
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
    negative_when: Bit | None = None
    direction: Direction | None = None
    block: Block | None = None
    write_function: Literal[6, 16] | None = None  # None tries 16, and 6 if that is an illegal function.
    unit: Unit | None = None
    model: Register | tuple[Register, ...] = ()  # SunSpec: registers count from this model's ID register.
    from_end: bool = False  # `register` and `minus` count back from the model's end instead.
    percent_of: "Point | None" = None
    otherwise: "Point | None" = None  # Stands in where the device lacks the model, the address or a value.

    topic: Text | tuple[Text, ...] = ()
    minus_topic: Text | tuple[Text, ...] = ()
    resource: Text | tuple[Text, ...] = ()  # The path and query of an HTTP request.
    minus_resource: Text | tuple[Text, ...] = ()
    method: Literal["GET", "POST", "PUT"] = "POST"  # Of a write.
    body: Text | None = None  # Of a write. Here and in its resource, {value} stands for the raw value.
    path: Text | tuple[Text, ...] = ()
    minus_path: Text | tuple[Text, ...] = ()
    time_path: Text | None = None
    obis: Text | tuple[Text, ...] = ()
    minus_obis: Text | tuple[Text, ...] = ()

    def __post_init__(self) -> None:
        if sum(bool(several(getattr(self, key))) for key in ADDRESS_KEYS.values()) != 1:
            raise ValueError(
                "a point needs either a register (Modbus) or a topic (MQTT), resource (HTTP) or obis (P1)"
            )
        foreign = _PROTOCOL_KEYS.difference(_OWN_KEYS[self.protocol])
        for key in fields(self):
            if key.name in foreign and getattr(self, key.name) != key.default:
                raise ValueError(f"{key.name} does not go with a {ADDRESS_KEYS[self.protocol]}")
        if self.scale == 0:
            raise ValueError("scale must not be 0. For a value in watts, write scale = 0.001")
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise ValueError("min must be under max")
        self._check_registers()
        self._check_names()

    def _check_registers(self) -> None:
        if any(address + self.width > 0x10000 for address in self.registers):
            raise ValueError(f"a {self.type} at that register would end past 65535")
        if self.table in ("coil", "discrete") and (self.type != "uint16" or self.scale_register is not None):
            raise ValueError(f"a {self.table} is one bit. Remove type and scale_register")
        if self.from_end and not several(self.model):
            raise ValueError("from_end counts from the end of a SunSpec model. Give its model")
        if several(self.model) and (self.negative_when or self.direction or self.block):
            raise ValueError("negative_when, direction and block take plain addresses, and no model")
        if block := self.block:
            covered = (start + i in block.span for start in self.registers for i in range(self.width))
            if block.span.stop > 0x10000 or not all(covered):
                raise ValueError("a block's words must cover the point's own registers, and end by 65535")

    def _check_names(self) -> None:
        for topic in (*several(self.topic), *several(self.minus_topic)):
            if set(topic) & set("+#") or not topic.isprintable():
                raise ValueError(f"topic {topic!r} must name one topic, without wildcards")
        for resource in (*several(self.resource), *several(self.minus_resource)):
            if not _RESOURCE.fullmatch(resource):
                raise ValueError(f"resource {resource!r} must start with a slash. Write a space as %20")
        for code in (*several(self.obis), *several(self.minus_obis)):
            if not _OBIS.fullmatch(code):
                raise ValueError(f"obis {code!r} must be a code such as 1-0:1.7.0")
        if self.minus_path and not self.path:
            raise ValueError("minus_path needs a path to be subtracted from")

    @property
    def protocol(self) -> Protocol:
        return "MQTT" if self.topic else "HTTP" if self.resource else "P1" if self.obis else "Modbus"

    @property
    def width(self) -> int:
        """Registers for one value."""
        return int(self.type[-2:]) // 16

    @property
    def registers(self) -> tuple[int, ...]:
        """Where each of its values starts."""
        return (*several(self.register), *several(self.minus), *several(self.mirror))

    @property
    def place(self) -> str:
        """Where on its link it lies, in words. Two points at one place have the same."""
        if self.protocol != "Modbus":
            key = ADDRESS_KEYS[self.protocol]
            address = _sum(getattr(self, key), getattr(self, f"minus_{key}"))
            return f"{address} {_sum(self.path, self.minus_path)}".strip()
        table: str = self.table
        if models := "/".join(map(str, several(self.model))):
            table = f"model {models} {'end less' if self.from_end else 'offset'}"
        return f"unit {self.unit} {table} {_sum(self.register, self.minus)}"


def _sum(plus: object, minus: object) -> str:
    return "+".join(map(str, several(plus))) + "".join(f"-{part}" for part in several(minus))


class Device(Settings, frozen=True, kw_only=True):
    profile: Text
    link: str
    unit: Unit | None = None
    points: tuple[str, ...] | None = None  # None is what the profile offers by default.
    battery: str | None = None  # Which of several batteries it is.
    check_identity: bool = True  # False for a device that is sold under another name.
