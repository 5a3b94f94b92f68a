"""The URLs of links and brokers."""

from typing import ClassVar, Literal
from urllib.parse import SplitResult, unquote, urlsplit

from msgspec import Struct

from firmware_bridge._errors import BridgeError

Protocol = Literal["Modbus", "MQTT", "HTTP", "P1"]
_EXAMPLES = (
    "mqtt://host:1883, modbus-tcp://host:502?unit=1, modbus-rtu:///dev/ttyUSB0?baud=9600&unit=1, "
    "http://host or p1:///dev/ttyUSB0"
)


class Broker(Struct, frozen=True, kw_only=True):
    protocol: ClassVar[Protocol] = "MQTT"
    host: str
    port: int
    tls: bool
    ca: str | None = None
    cert: str | None = None
    key: str | None = None
    credentials: str | None = None
    credentials_env: str | None = None


class ModbusTcp(Struct, frozen=True, kw_only=True):
    protocol: ClassVar[Protocol] = "Modbus"
    host: str
    port: int
    unit: int
    rtu_frames: bool  # A serial device server that passes RTU frames through unchanged.
    names_unit: bool = True  # If not, `unit` is 1, and a profile's own goes before it.


class ModbusRtu(Struct, frozen=True, kw_only=True):
    protocol: ClassVar[Protocol] = "Modbus"
    device: str
    baud: int
    parity: str
    stop_bits: int
    unit: int
    names_unit: bool = True


class HttpServer(Struct, frozen=True, kw_only=True):
    protocol: ClassVar[Protocol] = "HTTP"
    host: str
    port: int
    tls: bool
    token: str | None = None  # The file that holds it.
    ca: str | None = None


class P1Port(Struct, frozen=True, kw_only=True):
    protocol: ClassVar[Protocol] = "P1"
    device: str  # A serial port, or a serial server as pyserial names it.
    is_legacy: bool  # DSMR 2 and 3 are slower, and have no checksum.


Address = Broker | ModbusTcp | ModbusRtu | HttpServer | P1Port


def parse_url(url: str) -> Address:
    """Read any link's URL."""
    parts = _split(url)
    if parts.scheme in ("mqtt", "mqtts"):
        return parse_broker(url)
    if parts.scheme == "modbus-tcp":
        options = _options(parts, "unit", "framer")
        host, port = _host_and_port(parts, 502)
        rtu_frames = _choice(options, "framer", "tcp", "rtu") == "rtu"
        unit = _whole(options, "unit", 1, 0, 255)
        return ModbusTcp(host=host, port=port, unit=unit, rtu_frames=rtu_frames, names_unit="unit" in options)
    if parts.scheme == "modbus-rtu":
        options = _options(parts, "unit", "baud", "parity", "stop_bits")
        return ModbusRtu(
            device=_serial_port(parts),
            baud=_whole(options, "baud", 9600, 300, 4_000_000),
            parity=_choice(options, "parity", "n", "e", "o").upper(),
            stop_bits=_whole(options, "stop_bits", 1, 1, 2),
            unit=_whole(options, "unit", 1, 1, 247),
            names_unit="unit" in options,
        )
    if parts.scheme in ("http", "https"):
        tls = parts.scheme == "https"
        options = _options(parts, "token", *["ca"] * tls)
        host, port = _host_and_port(parts, 443 if tls else 80)
        return HttpServer(host=host, port=port, tls=tls, **options)
    if parts.scheme in ("p1", "p1-tcp"):
        is_legacy = _choice(_options(parts, "dsmr"), "dsmr", "5", "4", "3", "2") in "23"
        if parts.scheme == "p1":
            return P1Port(device=_serial_port(parts), is_legacy=is_legacy)
        host, port = _host_and_port(parts, 23)
        return P1Port(device=f"socket://{f'[{host}]' if ':' in host else host}:{port}", is_legacy=is_legacy)
    raise BridgeError(f"the URL's scheme {parts.scheme!r} is unknown. Write {_EXAMPLES}")


def parse_broker(url: str) -> Broker:
    """Read an mqtt:// or mqtts:// URL."""
    parts = _split(url)
    if parts.scheme not in ("mqtt", "mqtts"):
        raise BridgeError("a broker's URL starts with mqtt:// or mqtts://, as in mqtt://host:1883")
    tls = parts.scheme == "mqtts"
    options = _options(parts, "ca", "cert", "key", "credentials", "credentials_env")
    if not tls and options.keys() & {"ca", "cert", "key"}:
        raise BridgeError("ca, cert and key need TLS. Start the URL with mqtts://")
    if "key" in options and "cert" not in options:
        raise BridgeError("the URL has a key but no certificate. Add cert=FILE")
    if options.keys() >= {"credentials", "credentials_env"}:
        raise BridgeError("the URL has both credentials and credentials_env. Keep one")
    host, port = _host_and_port(parts, 8883 if tls else 1883)
    return Broker(host=host, port=port, tls=tls, **options)


def _split(url: str) -> SplitResult:
    # No message repeats the URL, which may hold a password by mistake.
    try:
        parts = urlsplit(url)
    except ValueError:
        raise BridgeError(f"the URL cannot be read. Write {_EXAMPLES}") from None
    if "@" in parts.netloc:
        raise BridgeError(
            "a URL must not hold a user or password. Put user:password in a file and add ?credentials=FILE, "
            "or in a variable and add ?credentials_env=NAME"
        )
    return parts


def _serial_port(parts: SplitResult) -> str:
    if parts.netloc or not parts.path or (parts.scheme == "p1" and not parts.path.startswith("/")):
        raise BridgeError(f"a serial port's URL has three slashes, as in {parts.scheme}:///dev/ttyUSB0")
    return unquote(parts.path)


def _host_and_port(parts: SplitResult, default_port: int) -> tuple[str, int]:
    try:
        host, port = parts.hostname or "", default_port if parts.port is None else parts.port
        host.encode("idna")
    except ValueError:
        host, port = "", 0
    if not host or not port or not host.isprintable() or " " in host or parts.path.strip("/"):
        raise BridgeError(
            f"the URL needs a host, a port from 1 to 65535 and no path: {parts.scheme}://host:{default_port}"
        )
    return host, port


def _options(parts: SplitResult, *known: str) -> dict[str, str]:
    options = {}
    for pair in filter(None, parts.query.split("&")):
        name, _, value = pair.partition("=")
        if name not in known:
            raise BridgeError(f"the URL's option {name!r} is unknown. Use {', '.join(known)}")
        if not value or name in options:
            raise BridgeError(f"the URL's option {name} needs exactly one value")
        options[name] = unquote(value)
    return options


def _whole(options: dict[str, str], name: str, default: int, low: int, high: int) -> int:
    text = options.get(name, str(default))
    if not (text.isdecimal() and len(text) < 10 and low <= int(text) <= high):
        raise BridgeError(f"the URL's {name} must be a whole number from {low} to {high}, not {text!r}")
    return int(text)


def _choice(options: dict[str, str], name: str, *choices: str) -> str:
    """The first choice is the default."""
    text = options.get(name, choices[0]).lower()
    if text not in choices:
        raise BridgeError(f"the URL's {name} must be one of {', '.join(choices)}, not {text!r}")
    return text
