"""From a link to the port of its protocol."""

from pathlib import Path

from firmware_bridge._polled.port import Port
from firmware_bridge._settings import Link


def open_port(link: Link, folder: Path) -> Port:
    # A site pays the memory of a protocol's library only if it speaks that protocol.
    if link.address.protocol == "HTTP":
        from firmware_bridge._http.device import HttpDevice

        return HttpDevice(link, folder)
    from firmware_bridge._modbus.unit import ModbusPort

    return ModbusPort(link)
