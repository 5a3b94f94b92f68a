"""One device on a bus: its points read in as few requests as it allows, and written.

A value and its scale register are read in one request. Where that is impossible, the factor is read before
and after, and the value is missing if it changed.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial

from msgspec import Struct

from firmware_bridge._errors import LinkError, NoConnectionError, NoValueError, RefusedError
from firmware_bridge._modbus.bus import Bus
from firmware_bridge._modbus.codec import (
    Words,
    addresses,
    decode,
    decode_text,
    encode,
    runs,
    scale_factor,
    write_requests,
)
from firmware_bridge._modbus.sunspec import Models, discover, locate
from firmware_bridge._polled.port import Outcome
from firmware_bridge._sequences import Identity
from firmware_bridge._settings import Link, Point, Table, several

_WIDEST_GAP = 16  # Reading this many idle registers costs about as much as another request.
_REGROUP_AFTER_S = 3600.0  # A refusal may have been a restart, and no gap in the map.
_REDISCOVER_AFTER_S = (10.0, 600.0)  # It doubles from the first to the second.


class _Group(Struct):
    table: Table
    span: range
    points: dict[str, Point]


class ModbusPort:
    def __init__(self, link: Link) -> None:
        self._bus = Bus(link)
        self._max_registers = link.max_registers
        self._units: dict[int, Unit] = {}

    def endpoint(self, unit: int) -> "Unit":
        if unit not in self._units:
            self._units[unit] = Unit(self._bus, unit, self._max_registers)
        return self._units[unit]

    def close(self) -> None:
        self._bus.close()


class Unit:
    def __init__(self, bus: Bus, number: int, max_registers: int) -> None:
        self._bus = bus
        self._number = number
        self._max_registers = max_registers
        self._models: Models | None = None
        self._discovered_s = 0.0
        self._rediscover_after_s = _REDISCOVER_AFTER_S[0]
        self._failed_s: dict[tuple[Table, range], float] = {}
        self._groups: dict[tuple[str, ...], list[_Group]] = {}

    def forget(self) -> None:
        """It may come back with new firmware, and its models elsewhere."""
        self._models = None
        self._groups.clear()
        self._rediscover_after_s = _REDISCOVER_AFTER_S[0]

    def read(self, points: dict[str, Point], between: Callable[[], None]) -> Iterator[tuple[str, Outcome]]:
        """Read each point once, calling `between` before each request. Raises LinkError."""
        groups = self._groups.get(tuple(points))
        if groups is None:
            located = {}
            for name, point in points.items():
                try:
                    located[name] = self._locate(point)
                except RefusedError as error:
                    yield name, error
            groups = _grouped(located, self._max_registers)
            if len(located) == len(points):
                self._groups[tuple(points)] = groups
        for group in groups:
            between()
            words = self._try_span(group.table, group.span) if len(group.points) > 1 else None
            for name, point in group.points.items():
                if words is None:
                    between()
                try:
                    yield name, decode(point, words or self._read_point(point))
                except (NoValueError, RefusedError) as error:
                    yield name, error

    def read_one(self, point: Point) -> float:
        point = self._locate(point)
        return decode(point, self._read_point(point))

    def read_identity(self, identity: Identity) -> str:
        if identity.text_registers is None:
            number = self.read_one(identity)
            return f"{number:.15g}" if number else ""
        start = self._locate(identity).registers[0]
        pieces = runs(range(start, min(start + identity.text_registers, 0x10000)), self._max_registers)
        read = partial(self._bus.read, self._number, identity.table)
        return decode_text(word for piece in pieces for word in read(piece).values())

    def write(self, point: Point, value: float) -> None:
        point, factor = self._locate(point), 1.0
        # Zero needs no scale, and so goes out even while the device cannot tell its own.
        if value != point.offset:
            try:
                value, factor = self._as_percent(point, value), self._read_factor(point)
            except NoValueError as error:
                raise RefusedError(str(error)) from None
        words = encode(point, value, factor)
        for run in write_requests(point, words):
            values = [words[address] for address in run]
            self._bus.write(self._number, point.table, run.start, values, point.write_function)

    def _as_percent(self, point: Point, value: float) -> float:
        if point.percent_of is None:
            return value
        whole = self.read_one(point.percent_of)
        if whole <= 0:
            raise NoValueError("the device gives its rated power as zero")
        return min(max(100 * value / whole, -100), 100)

    def _read_factor(self, point: Point) -> float:
        if point.scale_register is None:
            return 1.0
        span = range(point.scale_register, point.scale_register + 1)
        return scale_factor(point, self._bus.read(self._number, point.table, span))

    def _locate(self, point: Point) -> Point:
        if not several(point.model):
            return point
        if self._models is None:
            self._models = discover(partial(self._bus.read, self._number, "holding"))
            self._discovered_s = time.monotonic()
        try:
            return locate(point, self._models)
        except RefusedError:
            # A device that is still starting may show only some of its models. Most lack an optional one
            # for good, though, and each search holds up a setpoint.
            if time.monotonic() - self._discovered_s > (waited_s := self._rediscover_after_s):
                self.forget()
                self._rediscover_after_s = min(2 * waited_s, _REDISCOVER_AFTER_S[1])
            raise

    def _read_point(self, point: Point) -> Words:
        """In one request if the device allows it, so that the value and its scale factor belong together."""
        needed = addresses(point)
        pieces = runs(needed, self._max_registers // point.width * point.width)
        if len(pieces) > 1 and (whole := self._try_span(point.table, range(needed[0], needed[-1] + 1))):
            return whole
        factor = self._read_factor(point) if len(pieces) > 1 else None
        words: dict[int, int] = {}
        for piece in pieces:
            words |= self._bus.read(self._number, point.table, piece)
        if factor is not None and not factor == scale_factor(point, words) == self._read_factor(point):
            raise NoValueError("its scale factor changed while it was read")
        return words

    def _try_span(self, table: Table, span: range) -> Words | None:
        """None where it must be read in pieces: devices refuse, ignore or hang up on gaps in their map."""
        failed_s = self._failed_s.get((table, span))
        if len(span) > self._max_registers or (failed_s and time.monotonic() - failed_s < _REGROUP_AFTER_S):
            return None
        try:
            return self._bus.read(self._number, table, span)
        except NoConnectionError:
            raise
        except (RefusedError, LinkError) as error:
            self._failed_s[table, span] = time.monotonic()
            if isinstance(error, LinkError):
                raise
            return None


def _grouped(points: dict[str, Point], max_registers: int) -> list[_Group]:
    groups: list[_Group] = []
    for name, point in sorted(points.items(), key=lambda item: (item[1].table, addresses(item[1]))):
        needed = addresses(point)
        start, stop = needed[0], needed[-1] + 1
        last = groups[-1] if groups else None
        if last and last.table == point.table and start - last.span.stop <= _WIDEST_GAP:
            joined = range(last.span.start, max(last.span.stop, stop))
            if len(joined) <= max_registers:
                last.span, last.points[name] = joined, point
                continue
        groups.append(_Group(point.table, range(start, stop), {name: point}))
    return groups
