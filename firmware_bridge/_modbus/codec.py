"""Numbers to and from 16-bit registers."""

import math
import struct
from collections.abc import Iterable, Mapping, Sequence

from firmware_bridge._errors import NoValueError
from firmware_bridge._settings import Point, several
from firmware_bridge._sums import signed_sum

Words = Mapping[int, int]  # By address.

_FORMATS = {
    "int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I",
    "int64": ">q", "uint64": ">Q", "float32": ">f", "float64": ">d",
}  # fmt: skip
_LARGEST_FLOAT32 = 3.4e38
_SMALLEST_FLOAT32 = 1.2e-38  # Anything less, but zero, is a NaN whose words came in the wrong order.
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
    values |= {other.register for other in (point.negative_when, point.direction) if other}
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
    missing = (sentinel(point),) if point.missing is None else point.missing

    def raw_at(start: int) -> float:
        raw = unpack(point, [words[start + i] for i in range(point.width)])
        if raw in missing or not math.isfinite(raw) or 0 < abs(raw) < _SMALLEST_FLOAT32:
            raise NoValueError("the device says that it has no value")
        return raw

    raw = signed_sum(raw_at, several(point.register), several(point.minus), point.missing_as_zero)
    if sign := point.negative_when:
        raw = -abs(raw) if words[sign.register] >> sign.bit & 1 else abs(raw)
    if direction := point.direction:
        code = words[direction.register]
        charges, discharges = code == direction.charge, code == direction.discharge
        raw = (min(raw, 0) if point.minus else -raw) if charges else max(raw, 0) if discharges else 0
    return raw * scale_factor(point, words) * point.scale + point.offset


def decode_text(words: Iterable[int]) -> str:
    """Two characters in each register, or one. Padding and what cannot be printed are dropped."""
    data = b"".join(word.to_bytes(2) for word in words)
    return bytes(byte for byte in data if 0x20 <= byte < 0x7F).decode().strip()


def encode(point: Point, value: float, factor: float = 1.0) -> dict[int, int]:
    """The registers that hold `value`, shared evenly among phases. It saturates, and never wraps."""
    raw = (value - point.offset) / point.scale / factor
    plus, minus = several(point.register), several(point.minus)
    has_no_sign = point.direction or point.negative_when
    shares = dict.fromkeys(plus, (max(raw, 0) if minus else abs(raw) if has_no_sign else raw) / len(plus))
    shares |= {start: max(-raw, 0) / len(minus) for start in minus}
    shares |= dict.fromkeys(several(point.mirror), -raw)
    low, high = _raw_range(point)
    words = dict(zip(point.block.span, point.block.words, strict=True)) if point.block else {}
    for start, share in shares.items():
        words |= enumerate(pack(point, min(max(share, low), high)), start)
    if direction := point.direction:
        is_idle = raw == 0 or ("int" in point.type and round(raw) == 0)
        words[direction.register] = (
            direction.idle if is_idle else direction.discharge if raw > 0 else direction.charge
        )
    if sign := point.negative_when:
        words[sign.register] = (raw < 0) << sign.bit
    return words


def write_requests(point: Point, words: Words) -> list[range]:
    """The requests that carry a point's encoded `words`, in order.

    A direction's code goes last, as some devices act on it with the power that they then hold. A code that
    stops goes first, so that a refused power cannot hold it up.
    """
    if point.table == "coil":
        return runs(words, 1)
    direction = point.direction
    requests = runs(words)
    if point.write_function == 6 and not point.block:
        requests = [range(start, start + point.width) for start in sorted(point.registers)]
        requests += [range(direction.register, direction.register + 1)] if direction else []
    if direction:
        stops = words[direction.register] not in (direction.charge, direction.discharge)
        requests.sort(key=lambda request: (direction.register in request) != stops)
    return requests


def _raw_range(point: Point) -> tuple[float, float]:
    """What the type holds, short of its sentinel."""
    if point.type.startswith("float"):
        return -_LARGEST_FLOAT32, _LARGEST_FLOAT32
    edge = sentinel(point)
    return (0, edge - (point.missing != ())) if edge > 0 else (edge + 1, -edge - 1)


def _word_format(point: Point) -> str:
    return f"{'<' if point.byte_order == 'low-first' else '>'}{point.width}H"
