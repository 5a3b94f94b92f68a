"""One simulated Modbus link: the plant's readings as registers, and written registers as its setpoint."""

import math
import struct
from collections import defaultdict
from contextlib import suppress

from firmware_bridge._errors import NoValueError, RefusedError
from firmware_bridge._layout import Layout
from firmware_bridge._modbus.codec import addresses, decode, encode, pack, scale_factor, sentinel
from firmware_bridge._modbus.sunspec import Models, locate
from firmware_bridge._sequences import Control, Identity, Step
from firmware_bridge._settings import Point, Table, several
from firmware_bridge._twin.plant import Fault, Plant
from firmware_bridge._twin.sunspec import sunspec_map

Bank = tuple[int, Table]  # A unit and one of its tables.
_METER_POINTS = ("grid_kw", "frequency_hz", "export_limit_kw")
_FINEST_EXPONENT = -2
_NO_LIMIT_KW = 1e9


class UnmappedError(Exception):
    """No such register. Like a strict device, the twin also refuses the gaps between its points."""


class SilenceError(Exception):
    """The unit does not answer."""


class Registers:
    """Not thread-safe: the twin holds its lock around each call."""

    def __init__(self, layout: Layout, link: str, plant: Plant) -> None:
        self._plant = plant
        self._banks: dict[Bank, dict[int, int]] = defaultdict(dict)
        measured, setpoint = layout.measured_on(link), layout.setpoint_on(link)
        control = layout.control if setpoint else Control()
        written = [point for point in (setpoint, *control.steps) if point]
        rating = setpoint.percent_of if setpoint else None
        self._models = self._lay_out_sunspec([*measured.values(), *written, *several(rating)])
        self._measured = {name: self._mapped(point) for name, point in measured.items()}
        self._bypass = [self._mapped(part) for part in control.bypass]
        self._setpoint = setpoint and self._mapped(setpoint)
        self._writable = {cell for point in written for cell in _cells(self._mapped(point))}
        self._released = self._fixed_values(control.release)
        # The device obeys while each register that a release writes holds what taking control put there.
        switches = {cell for point, _ in self._released for cell in _cells(point)}
        taken = self._fixed_values(control.take + control.feed)
        if setpoint and (block := setpoint.block):  # Its first word is its mode.
            taken.append((Point(unit=setpoint.unit, register=block.register), block.words[0]))
        self._switches = [(point, value) for point, value in taken if _cells(point) & switches]
        battery = [point for name, point in measured.items() if name not in _METER_POINTS]
        self._battery_units = {point.unit for point in (*battery, *written)}
        self._meter_unit = measured["grid_kw"].unit if "grid_kw" in measured else None
        self._rated_kw = max(plant.hardware.max_charge_kw, plant.hardware.max_discharge_kw)
        self._trips = plant.watchdog_trips
        if rating:
            self._show({self._mapped(rating): self._rated_kw})
        if self._setpoint:
            self._show({self._setpoint: 100 if rating else self._rated_kw})  # Picks its scale factor.
        self._let_go()
        for identity in (
            i for device in layout.devices.values() if device.link == link for i in device.identity
        ):
            self._show_identity(identity)

    def read(self, unit: int, table: Table, span: range) -> list[int]:
        self._check_answers(unit)
        self._show({point: self._plant.read(name) for name, point in self._measured.items()})
        self._show_no_bypass()
        bank = self._banks.get((unit, table), {})
        if not all(address in bank for address in span):
            raise UnmappedError
        return [bank[address] for address in span]

    def write(self, unit: int, table: Table, start: int, words: list[int]) -> None:
        self._check_answers(unit)
        cells = {((unit, table), start + i) for i in range(len(words))}
        if self._setpoint is None or not cells <= self._writable:
            raise UnmappedError
        self._banks[unit, table].update(enumerate(words, start))
        obeys = all(self._holds(point, value) for point, value in self._switches)
        setpoint_kw = 0.0
        with suppress(NoValueError):
            setpoint_kw = decode(self._setpoint, self._bank(self._setpoint)) if obeys else 0.0
        self._plant.command(setpoint_kw * (self._rated_kw / 100 if self._setpoint.percent_of else 1))

    def follow_plant(self) -> None:
        """A restart or the watchdog puts the control registers back."""
        if Fault.BATTERY_RESTART in self._plant.faults or self._plant.watchdog_trips != self._trips:
            self._trips = self._plant.watchdog_trips
            self._let_go()

    def _check_answers(self, unit: int) -> None:
        faults = self._plant.faults
        if unit in self._battery_units:
            silent = Fault.BATTERY_OFFLINE in faults
        else:
            known = any(unit == number for number, _ in self._banks)
            silent = not known or (unit == self._meter_unit and Fault.METER_DEAD in faults)
        if silent:
            raise SilenceError

    def _let_go(self) -> None:
        if self._setpoint:
            self._bank(self._setpoint).update(encode(self._setpoint, 0.0))
        for point, value in self._released:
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

    def _show_no_bypass(self) -> None:
        """Nothing lies between the simulated battery and its AC side, so the parts must add up to zero."""
        measured = {cell for point in self._measured.values() for cell in _cells(point)}
        shared = [part for part in self._bypass if _cells(part) & measured]
        for part in [part for part in self._bypass if part not in shared][:1]:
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
