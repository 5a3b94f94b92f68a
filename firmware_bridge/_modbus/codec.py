"""Numbers to and from 16-bit registers."""

import math
import struct
from collections.abc import Iterable, Mapping, Sequence

from firmware_bridge._errors import NoValueError
from firmware_bridge._settings import Point, several

Words = Mapping[int, int]  # By address.

_FORMATS = {
    "int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I",
    "int64": ">q", "uint64": ">Q", "float32": ">f", "float64": ">d",
}  # fmt: skip
_LARGEST_FLOAT32 = 3.4e38
_LARGEST_EXPONENT = 10  # SunSpec's range for a scale factor.


def sentinel(point: Point) -> float:
    """The raw value that SunSpec, and most vendors, send for "not available"."""
    if point.type.startswith("float"):
        return math.nan
    bits = 16 * point.width
    return (1 << bits) - 1 if point.type.startswith("u") else -(1 << (bits - 1))


def unpack(point: Point, words: Sequence[int]) -> float:
    """One raw value from its registers, in the order of their addresses."""
    ordered = words[::-1] if point.word_order == "low-first" else words
    raw: float = struct.unpack(_FORMATS[point.type], struct.pack(_word_format(point), *ordered))[0]
    return raw


def pack(point: Point, raw: float) -> list[int]:
    """The registers of one raw value, which must fit the type."""
    packed = struct.pack(_FORMATS[point.type], raw if point.type.startswith("float") else round(raw))
    words = list(struct.unpack(_word_format(point), packed))
    return words[::-1] if point.word_order == "low-first" else words


def addresses(point: Point) -> list[int]:
    """Every register that a reading of the point needs."""
    values = {start + i for start in point.registers for i in range(point.width)}
    return sorted(values.union(several(point.scale_register)))


def runs(numbers: Iterable[int], longest: int = 123) -> list[range]:
    """Addresses as unbroken ranges."""
    found: list[range] = []
    for number in sorted(numbers):
        if found and found[-1].stop == number and len(found[-1]) < longest:
            found[-1] = range(found[-1].start, number + 1)
        else:
            found.append(range(number, number + 1))
    return found


def scale_factor(point: Point, words: Words) -> float:
    """Ten to the power of the point's scale register, or 1 without one."""
    if point.scale_register is None:
        return 1.0
    exponent = (words[point.scale_register] ^ 0x8000) - 0x8000
    if abs(exponent) > _LARGEST_EXPONENT:
        raise NoValueError("the device says that it has no scale factor")
    return 10.0**exponent


def decode(point: Point, words: Words) -> float:
    """The point's value. If any part of a sum is missing, so is the sum."""
    missing = (sentinel(point),) if point.missing is None else point.missing

    def raw_at(start: int) -> float:
        raw = unpack(point, [words[start + i] for i in range(point.width)])
        if raw in missing or not math.isfinite(raw):
            raise NoValueError("the device says that it has no value")
        return raw

    raw = sum(map(raw_at, several(point.register))) - sum(map(raw_at, several(point.minus)))
    return raw * scale_factor(point, words) * point.scale + point.offset


def encode(point: Point, value: float, factor: float = 1.0) -> dict[int, int]:
    """The registers that hold `value`, shared evenly among phases. It saturates, and never wraps."""
    raw = (value - point.offset) / point.scale / factor
    plus, minus = several(point.register), several(point.minus)
    shares = dict.fromkeys(plus, (max(raw, 0) if minus else raw) / len(plus))
    shares |= {start: max(-raw, 0) / len(minus) for start in minus}
    shares |= dict.fromkeys(several(point.mirror), -raw)
    low, high = _raw_range(point)
    return {
        start + i: word
        for start, share in shares.items()
        for i, word in enumerate(pack(point, min(max(share, low), high)))
    }


def _raw_range(point: Point) -> tuple[float, float]:
    """What the type holds, short of its sentinel."""
    if point.type.startswith("float"):
        return -_LARGEST_FLOAT32, _LARGEST_FLOAT32
    edge = sentinel(point)
    return (0, edge - (point.missing != ())) if edge > 0 else (edge + 1, -edge - 1)


def _word_format(point: Point) -> str:
    return f"{'<' if point.byte_order == 'low-first' else '>'}{point.width}H"
