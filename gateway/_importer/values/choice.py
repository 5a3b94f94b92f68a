"""A series that is to be read, and the unit that it is read in."""

import re
from typing import NamedTuple

from gateway._core.text import shown
from gateway._importer.context import Context
from gateway._importer.formats.clean import CLEAN_NAMES
from gateway._importer.sheets.headers import Heading
from gateway._importer.values.meaning import unit_of
from gateway._importer.values.units import Quantity, UnitOfMeasure, unit_named

EXAMPLE_UNITS = {
    "power": ("kW", "W", "MW", "kWh"), "price": ("EUR/MWh", "ct/kWh", "EUR/kWh"),
    "speed": ("m/s", "km/h", "knots"), "flow": ("m3/s", "l/s"), "frequency": ("Hz", "mHz"),
}  # fmt: skip
# Where the header is silent these have one usual unit, and the values are checked against its range.
_USUAL = {"angle": "°", "temperature": "°C", "irradiance": "W/m²", "frequency": "Hz"}


class Choice(NamedTuple):
    """`name` is the clean column, or for power one of import, export and generation, which go into one.

    Choices of one name are added up.
    """

    heading: Heading
    name: str
    quantities: tuple[Quantity, ...]
    role: str = ""
    takes_turns: bool = False  # As a tariff does: it may be absent while another of its name counts.

    @property
    def key(self) -> str:
        """Tells it from the other choices until they are added up."""
        return f"{self.name} {self.heading.column} {self.heading.group}"


def settle_unit(choice: Choice, in_cells: UnitOfMeasure | None, context: Context) -> UnitOfMeasure:
    """The unit in the cells, else the user's, else the header's, else a title's."""
    text, quantities = shown(choice.heading.text), choice.quantities
    examples = EXAMPLE_UNITS.get(quantities[0], ("UNIT",))
    stated, told = unit_of(choice.heading), _told_unit(choice, examples, context)
    if told and stated and told != stated:
        context.warn(f"{text} is read in {told.name}, as told, although its header says {stated.name}.")
    unit = in_cells or told or stated
    if unit and unit.quantity == "angle" and "temperature" in quantities:
        unit = None  # Degrees, of no stated scale.
    if unit is None and (titled := unit_named(choice.heading.title_unit)) and titled.quantity in quantities:
        unit = titled
        context.assume(f"{text} is taken to be in {unit.name}, which a title row names", "unit", "UNIT")
    if unit is None and quantities[0] in _USUAL:
        unit = unit_named(_USUAL[quantities[0]])
        context.assume(f"{text} is taken to be in {_USUAL[quantities[0]]}")
    if unit is None:
        raise context.ask(f"the header {text} names no unit", "unit", *examples)
    if unit.quantity not in quantities:
        raise context.ask(f"{text} is in {unit.name}, which does not fit {context.kind}", "unit", *examples)
    return unit


def _told_unit(choice: Choice, examples: tuple[str, ...], context: Context) -> UnitOfMeasure | None:
    """Weather has several quantities, and each unit that is told applies to its own."""
    fitting = []
    for given in context.reading.units:
        unit = unit_named(given)
        if unit and unit.quantity in choice.quantities:
            fitting.append(unit)
        elif unit is None or context.kind != "weather":
            raise context.ask(f"{shown(given)} is not a unit for {context.kind}", "unit", *examples)
    is_clean = re.fullmatch(CLEAN_NAMES[context.kind], choice.heading.text)
    return fitting[-1] if fitting and not is_clean else None
