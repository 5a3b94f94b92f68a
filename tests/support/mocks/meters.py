"""Meters on Modbus, and a P1 telegram. Each shows the `grid_w` of the battery that it is given."""

from tests.support.mocks.modbus import Device, words


class Meter(Device):
    def __init__(self, battery):
        super().__init__()
        self.battery = battery

    @property
    def grid_w(self):
        return self.battery.grid_w

    @property
    def frequency_hz(self):
        return self.battery.house.frequency_hz


class ShellyPro3em(Meter):
    def inputs(self):
        return {
            1013: words("f", self.grid_w, low_first=True),
            1033: words("f", self.frequency_hz, low_first=True),
        }


class CarloGavazzi(Meter):
    def inputs(self):
        return {0x28: words("i", self.grid_w * 10, low_first=True), 0x33: words("H", self.frequency_hz * 10)}


class Abb(Meter):
    has_value = True

    def holding(self):
        power = words("i", self.grid_w * 100 if self.has_value else 2**31 - 1)
        return {0x5B14: power, 0x5B2C: words("H", self.frequency_hz * 100)}


class SiemensPac(Meter):
    def holding(self):
        return {55: words("f", self.frequency_hz), 65: words("f", self.grid_w)}

    inputs = holding


class SchneiderIem(Meter):
    def holding(self):
        return {3059: words("f", self.grid_w / 1000), 3109: words("f", self.frequency_hz)}


class SmaHomeManager(Meter):
    unit = 2

    def inputs(self):
        return {30865: words("i", max(self.grid_w, 0)), 30867: words("i", max(-self.grid_w, 0))}


def p1_telegram(grid_w):
    """A DSMR 5 telegram, closed by its CRC-16/ARC."""
    lines = [
        "/ISK5\\2M550T-1012",
        "",
        "1-3:0.2.8(50)",
        "0-0:1.0.0(250101120000W)",
        "1-0:1.8.1(001234.567*kWh)",
        "1-0:2.8.1(000765.432*kWh)",
        f"1-0:1.7.0({max(grid_w, 0) / 1000:06.3f}*kW)",
        f"1-0:2.7.0({max(-grid_w, 0) / 1000:06.3f}*kW)",
        "!",
    ]
    body = "\r\n".join(lines).encode()
    crc = 0
    for byte in body:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ (0xA001 if crc & 1 else 0)
    return body + f"{crc:04X}\r\n".encode()
