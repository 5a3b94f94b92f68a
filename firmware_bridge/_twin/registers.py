"""One simulated Modbus link: the plant's readings as registers, and written registers as its setpoint."""

import math
import struct
from collections import defaultdict
from contextlib import suppress
from itertools import chain

from msgspec import Struct

from firmware_bridge._errors import NoValueError, RefusedError
from firmware_bridge._layout import Layout
from firmware_bridge._modbus.codec import addresses, decode, encode, pack, scale_factor, sentinel
from firmware_bridge._modbus.sunspec import Models, locate
from firmware_bridge._sequences import Control, Identity, Step
from firmware_bridge._settings import BATTERY_POINTS, SETPOINT, Point, Table, quantity, several
from firmware_bridge._twin.plant import Fault, Plant, Plants
from firmware_bridge._twin.sunspec import sunspec_map

Bank = tuple[int, Table]  # A unit and one of its tables.
_FINEST_EXPONENT = -2
_NO_LIMIT_KW = 1e9


class UnmappedError(Exception):
    """No such register. Like a strict device, the twin also refuses the gaps between its points."""


class SilenceError(Exception):
    """The unit does not answer."""


class _Drive(Struct):
    """The registers of one output, at absolute addresses."""

    plant: Plant
    moves_battery: bool  # Other outputs are accepted, and do nothing.
    setpoint: Point
    writable: set[tuple[Bank, int]]
    released: list[tuple[Point, float]]
    switches: list[tuple[Point, float]]  # The device obeys while each holds what taking control put there.
    bypass: list[Point]
    trips: int

    @property
    def rated_kw(self) -> float:
        return max(self.plant.hardware.max_charge_kw, self.plant.hardware.max_discharge_kw)


class Registers:
    """Not thread-safe: the twin holds its lock around each call."""

    def __init__(self, layout: Layout, link: str, plants: Plants) -> None:
        self._plants = plants
        self._banks: dict[Bank, dict[int, int]] = defaultdict(dict)
        measured, outputs = layout.measured_on(link), layout.outputs_on(link)
        written = {name: [point, *layout.control_of(name).steps] for name, point in outputs.items()}
        points = [*measured.values(), *chain(*written.values())]
        self._models = self._lay_out_sunspec([*points, *(p.percent_of for p in points if p.percent_of)])
        self._measured = {name: self._mapped(point) for name, point in measured.items()}
        self._drives = [self._drive(name, point, layout.control_of(name)) for name, point in outputs.items()]
        named = [*measured.items(), *((name, point) for name in written for point in written[name])]
        self._battery_units = {p.unit: plants.of(n) for n, p in named if quantity(n) in BATTERY_POINTS}
        self._meter_unit = measured["grid_kw"].unit if "grid_kw" in measured else None
        for drive in self._drives:
            if rating := drive.setpoint.percent_of:
                self._show({self._mapped(rating): drive.rated_kw})
            self._show({drive.setpoint: 100 if rating else drive.rated_kw})  # Picks its scale factor.
            self._let_go(drive)
        for device in layout.devices.values():
            for identity in device.identity if device.link == link else ():
                self._show_identity(identity)

    def read(self, unit: int, table: Table, span: range) -> list[int]:
        self._check_answers(unit)
        self._show({point: self._plants.read(name, point) for name, point in self._measured.items()})
        for drive in self._drives:
            self._show_no_bypass(drive.bypass)
        bank = self._banks.get((unit, table), {})
        if not all(address in bank for address in span):
            raise UnmappedError
        return [bank[address] for address in span]

    def write(self, unit: int, table: Table, start: int, words: list[int]) -> None:
        self._check_answers(unit)
        cells = {((unit, table), start + i) for i in range(len(words))}
        drive = next((drive for drive in self._drives if cells <= drive.writable), None)
        if drive is None:
            raise UnmappedError
        self._banks[unit, table].update(enumerate(words, start))
        obeys = all(self._holds(point, value) for point, value in drive.switches)
        setpoint_kw = 0.0
        with suppress(NoValueError):
            setpoint_kw = decode(drive.setpoint, self._bank(drive.setpoint)) if obeys else 0.0
        if drive.moves_battery:
            drive.plant.command(setpoint_kw * (drive.rated_kw / 100 if drive.setpoint.percent_of else 1))

    def follow_plant(self) -> None:
        """A restart or the watchdog puts the control registers back."""
        for drive in self._drives:
            if Fault.BATTERY_RESTART in drive.plant.faults or drive.plant.watchdog_trips != drive.trips:
                drive.trips = drive.plant.watchdog_trips
                self._let_go(drive)

    def _drive(self, name: str, setpoint: Point, control: Control) -> _Drive:
        plant, released = self._plants.of(name), self._fixed_values(control.release)
        taken = self._fixed_values(control.take + control.feed)
        if block := setpoint.block:  # Its first word is its mode.
            taken.append((Point(unit=setpoint.unit, register=block.register), block.words[0]))
        released_cells = {cell for point, _ in released for cell in _cells(point)}
        return _Drive(
            plant=plant,
            moves_battery=quantity(name) == SETPOINT,
            setpoint=self._mapped(setpoint),
            writable={cell for point in (setpoint, *control.steps) for cell in _cells(self._mapped(point))},
            released=released,
            switches=[(point, value) for point, value in taken if _cells(point) & released_cells],
            bypass=[self._mapped(part) for part in control.bypass],
            trips=plant.watchdog_trips,
        )

    def _check_answers(self, unit: int) -> None:
        if unit in self._battery_units:
            silent = Fault.BATTERY_OFFLINE in self._battery_units[unit].faults
        else:
            known = any(unit == number for number, _ in self._banks)
            silent = not known or (
                unit == self._meter_unit and Fault.METER_DEAD in self._plants.metered.faults
            )
        if silent:
            raise SilenceError

    def _let_go(self, drive: _Drive) -> None:
        self._bank(drive.setpoint).update(encode(drive.setpoint, 0.0))
        for point, value in drive.released:
            bank = self._bank(point)
            with suppress(NoValueError):
                bank.update(encode(point, value, scale_factor(point, bank)))

    def _fixed_values(self, steps: tuple[Step, ...]) -> list[tuple[Point, float]]:
        """The simulated device's own settings are the steps' defaults."""
        values = ((step, (step.default or 0) if step.value == "found" else step.constant) for step in steps)
        return [(self._mapped(step), value) for step, value in values if value is not None]

    def _show_identity(self, identity: Identity) -> None:
        names = [pattern.replace("*", "").replace("?", "0") for pattern in several(identity.like)]
        if several(identity.model) and not self._models.get(identity.unit):
            return
        with suppress(RefusedError, ValueError):
            point = locate(identity, self._models.get(identity.unit, {}))
            if (length := identity.text_registers) and names:
                text = names[0].encode().ljust(2 * length, b"\0")[: 2 * length]
                self._bank(point).update(enumerate(struct.unpack(f">{length}H", text), point.registers[0]))
            elif names or identity.min:
                self._bank(point).update(encode(point, identity.min or float(names[0])))

    def _show_no_bypass(self, bypass: list[Point]) -> None:
        """Nothing lies between the simulated battery and its AC side, so the parts must add up to zero."""
        measured = {cell for point in self._measured.values() for cell in _cells(point)}
        shared = [part for part in bypass if _cells(part) & measured]
        for part in [part for part in bypass if part not in shared][:1]:
            with suppress(NoValueError):
                self._show({part: -sum(decode(other, self._bank(other)) for other in shared)})

    def _holds(self, point: Point, value: float) -> bool:
        bank = self._bank(point)
        return encode(point, value, scale_factor(point, bank)).items() <= bank.items()

    def _show(self, values: dict[Point, float | None]) -> None:
        """Like some real inverters, it moves each scale factor with the values under it."""
        exponents: dict[tuple[Bank, int], int] = {}
        for point, value in values.items():
            if point.scale_register is not None:
                cell = (_bank_of(point), point.scale_register)
                exponents[cell] = max(exponents.get(cell, _FINEST_EXPONENT), _exponent(point, value or 0.0))
        for (key, address), exponent in exponents.items():
            self._banks[key][address] = exponent & 0xFFFF
        for point, value in values.items():
            bank = self._bank(point)
            if value is None:
                raw = point.missing[0] if point.missing else sentinel(point)
                for start in point.registers:
                    with suppress(OverflowError, struct.error):  # A `missing` that its type cannot hold.
                        bank.update(enumerate(pack(point, raw), start))
            else:
                bank.update(encode(point, min(value, _NO_LIMIT_KW), scale_factor(point, bank)))

    def _lay_out_sunspec(self, points: list[Point]) -> dict[int | None, Models]:
        models = {}
        for unit in {point.unit for point in points}:
            models[unit], words = sunspec_map(point for point in points if point.unit == unit)
            self._banks[unit or 0, "holding"].update(words)
        return models

    def _mapped(self, point: Point) -> Point:
        """The point at absolute addresses, which exist from now on."""
        point = locate(point, self._models[point.unit])
        bank = self._bank(point)
        bank.update(dict.fromkeys(addresses(point), 0))
        return point

    def _bank(self, point: Point) -> dict[int, int]:
        return self._banks[_bank_of(point)]


def _bank_of(point: Point) -> Bank:
    return point.unit or 0, point.table


def _cells(point: Point) -> set[tuple[Bank, int]]:
    return {(_bank_of(point), address) for address in encode(point, 0.0)}


def _exponent(point: Point, value: float) -> int:
    """The finest scale factor with which the value still fits."""
    raw = abs((min(value, _NO_LIMIT_KW) - point.offset) / point.scale)
    if not raw or point.type.startswith("float"):
        return _FINEST_EXPONENT
    return min(max(math.ceil(math.log10(raw / (abs(sentinel(point)) - 2))), _FINEST_EXPONENT), 10)
