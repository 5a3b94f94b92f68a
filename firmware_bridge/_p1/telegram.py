"""From the bytes of a P1 port to the numbers of each telegram.

The library for this, dsmr-parser, would add 14 MB to the control process for ciphers that it loads in any
case, and one of its requirements has no wheel, so no offline bundle could carry it.
"""

import re
from collections.abc import Iterator

from firmware_bridge._errors import NoValueError

_LONGEST_BYTES = 16384  # A telegram has 1 to 3 kB.
_END = re.compile(rb"\n!([0-9A-Fa-f]{0,4})\0?\r\n")
_START = re.compile(rb"/[A-Za-z0-9]{3}[^\r\n/]*\r\n\r\n")  # The maker's code, the type and an empty line.
_NUMBER = re.compile(rb"^(\d+-\d+:\d+\.\d+\.\d+)\((-?\d{1,20}(?:\.\d{1,20})?)(?:\*\w+)?\)\r$", re.MULTILINE)
_CRC_POLYNOMIAL = 0xA001  # x^16 + x^15 + x^2 + 1, lowest bit first.


class TelegramReader:
    def __init__(self, *, has_checksum: bool) -> None:
        self._has_checksum = has_checksum
        self._received = b""

    def feed(self, data: bytes) -> Iterator[dict[str, float] | NoValueError]:
        """For each telegram that `data` completes: its plain numbers by OBIS code, or why it is dropped."""
        self._received = (self._received + data)[-_LONGEST_BYTES:]
        while end := _END.search(self._received):
            text, self._received = self._received[: end.start(1)], self._received[end.end() :]
            starts = [match.start() for match in _START.finditer(text)]
            if not starts:  # Listening began in the middle of it.
                continue
            text = text[starts[-1] :]
            if (self._has_checksum or end[1]) and (not end[1] or int(end[1], 16) != _crc16(text)):
                yield NoValueError("a telegram failed its checksum. Check the cable, and the URL's dsmr")
            else:
                yield {code.decode(): float(number) for code, number in _NUMBER.findall(text)}


def _crc16(data: bytes) -> int:
    """Of everything from the slash to the exclamation mark. Unlike Modbus's, it starts at zero."""
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (_CRC_POLYNOMIAL if crc & 1 else 0)
    return crc
