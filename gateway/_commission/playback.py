"""Play a power file as the simulated plant's residual, and schedule its faults."""

import ipaddress
import math
import re
from collections.abc import Collection
from pathlib import Path

import numpy as np
from msgspec import Struct

from firmware_bridge._layout import Layout
from firmware_bridge._twin.plant import Conditions, Fault, World
from firmware_bridge._url import Address, ModbusRtu, P1Port
from gateway._core.errors import InputError
from gateway._core.table import Table

_SECONDS = r"(\d{1,9}(?:\.\d+)?)"


class Outage(Struct, frozen=True):
    """A fault, in seconds from the start."""

    fault: Fault
    from_s: float
    until_s: float
    battery: str | None = None  # None is every one.


def parse_outage(text: str, batteries: Collection[str] = ()) -> Outage:
    """NAME, NAME@START or NAME@START+DURATION, with BATTERY. before it for one of several batteries."""
    battery = next((name for name in batteries if name and text.startswith(f"{name}.")), None)
    rest = text.removeprefix(f"{battery}.") if battery else text
    match = re.fullmatch(rf"({'|'.join(Fault)})(?:@{_SECONDS}(?:\+{_SECONDS})?)?", rest)
    if battery and rest.startswith("meter-"):
        raise InputError(f"--fault: the meter is the whole site's. Write {rest}.")
    if not match:
        raise InputError(
            f"--fault: {text!r} is not [BATTERY.]NAME[@START[+SECONDS]], such as meter-dead@30+10. "
            f"The names are {', '.join(Fault)}."
        )
    from_s = float(match[2] or 0)
    return Outage(Fault(match[1]), from_s, from_s + float(match[3] or math.inf), battery)


def play(
    power: Table, frequency: Table | None = None, start_s: float | None = None, speed: float = 1
) -> World:
    """The tables as a world. With `start_s`, the first power row plays at that time."""
    first_s = float(power.time_s[0])
    start_s = first_s if start_s is None else start_s

    def world(time_s: float) -> Conditions | None:
        file_s = first_s + (time_s - start_s) * speed
        residual_kw = _cell(power, "residual_kw", file_s)
        if residual_kw is None:
            return None
        frequency_hz = None if frequency is None else _cell(frequency, "frequency_hz", file_s)
        return Conditions(residual_kw, _cell(power, "export_limit_kw", file_s), frequency_hz or 50.0)

    return world


def foreign_links(layout: Layout) -> list[str]:
    """The links that may lead to real devices: hosts other than this one, and serial ports that exist."""
    return [name for name, link in layout.links.items() if not _is_own(link.address)]


def _is_own(address: Address) -> bool:
    if isinstance(address, ModbusRtu | P1Port):
        port = Path(address.device)
        return not port.exists() or port.resolve().parent == Path("/dev/pts")
    try:
        return ipaddress.ip_address(address.host).is_loopback
    except ValueError:
        return address.host == "localhost"


def _cell(table: Table, column: str, time_s: float) -> float | None:
    row = int(np.searchsorted(table.time_s, math.floor(time_s), side="right")) - 1
    if column not in table or row < 0 or time_s >= table.time_s[row] + table.duration_s[row]:
        return None
    value = float(table[column][row])
    return value if math.isfinite(value) else None
