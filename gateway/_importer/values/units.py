"""Units, as headers spell them."""

import re
from functools import lru_cache
from typing import Literal, NamedTuple

Quantity = Literal[
    "power", "energy", "price", "speed", "angle", "temperature", "irradiance", "irradiation",
    "frequency", "flow", "other"
]  # fmt: skip


class Unit(NamedTuple):
    """value × scale + shift is in the clean table's unit."""

    name: str
    quantity: Quantity
    scale: float = 1.0
    shift: float = 0.0


_PER = r"(?: ?/ ?| per | pro | je | ?)"
# In a foreign code page the signs €, ² and ° come out as some other character outside ASCII.
_ODD = r"[^\x00-\x7f£¥]"
_EURO = rf"(?:eur|euros?|{_ODD}{{1,3}}|\?)"
_SQUARE = rf"m(?:\^?2|{_ODD}{{1,2}}|\?| ?-2)"
_CUBIC = rf"m(?:\^?3|{_ODD}{{1,2}}|\?)"
# The first that fits wins, so EUR/MWh stands before MWh.
_SPELLINGS = (
    (rf"(?:{_EURO}[- ]?)?(?:ct|cents?|c){_PER}kwh", Unit("ct/kWh", "price", 10)),
    (rf"{_EURO}{_PER}mwh", Unit("EUR/MWh", "price")),
    (rf"{_EURO}{_PER}kwh", Unit("EUR/kWh", "price", 1000)),
    (
        rf"(?:usd|gbp|chf|pln|czk|dkk|sek|nok|huf|rp\.?|p|[$£¥]){_PER}[km]wh",
        Unit("another currency", "other"),
    ),
    (rf"kwh{_PER}{_SQUARE}", Unit("kWh/m²", "irradiation", 1000)),
    (rf"wh{_PER}{_SQUARE}", Unit("Wh/m²", "irradiation")),
    (rf"mj{_PER}{_SQUARE}", Unit("MJ/m²", "irradiation", 1e6 / 3600)),
    (rf"j{_PER}c{_SQUARE}", Unit("J/cm²", "irradiation", 1e4 / 3600)),
    (rf"j{_PER}{_SQUARE}", Unit("J/m²", "irradiation", 1 / 3600)),
    (rf"kw{_PER}{_SQUARE}", Unit("kW/m²", "irradiance", 1000)),
    (rf"w{_PER}{_SQUARE}", Unit("W/m²", "irradiance")),
    (r"[km]?varh?|[km]vah?", Unit("reactive or apparent power", "other")),
    (r"kwh|kilowatt[- ]?(?:hours?|stunden?)", Unit("kWh", "energy")),
    (r"mwh", Unit("MWh", "energy", 1e3)),
    (r"gwh", Unit("GWh", "energy", 1e6)),
    (r"wh", Unit("Wh", "energy", 1e-3)),
    (r"kw|kilowatts?", Unit("kW", "power")),
    (r"mw|megawatts?", Unit("MW", "power", 1e3)),
    (r"gw", Unit("GW", "power", 1e6)),
    (rf"{_CUBIC}{_PER}s|cumecs?", Unit("m³/s", "flow")),
    (rf"{_CUBIC}{_PER}h", Unit("m³/h", "flow", 1 / 3600)),
    (r"l ?/ ?s|lps", Unit("l/s", "flow", 1e-3)),
    (r"cfs", Unit("ft³/s", "flow", 0.028316846592)),
    (rf"km{_PER}h|kph|kmph", Unit("km/h", "speed", 1 / 3.6)),
    (r"mph|mp/h", Unit("mph", "speed", 0.44704)),
    (r"m ?/ ?s(?:ec)?|mps|m s(?:-1)?|ms(?:-1)?", Unit("m/s", "speed")),
    (r"kn|kts?|knots?|knoten", Unit("knots", "speed", 1852 / 3600)),
    (r"mhz", Unit("mHz", "frequency", 1e-3)),
    (r"hz|hertz", Unit("Hz", "frequency")),
    (rf"(?:{_ODD}|deg ?|grad )c|celsius|c(?=[\])]?$)", Unit("°C", "temperature")),
    (rf"(?:{_ODD}|deg ?)f|fahrenheit|f(?=[\])]?$)", Unit("°F", "temperature", 5 / 9, -160 / 9)),
    (r"kelvin|k(?=[\])]?$)", Unit("K", "temperature", 1, -273.15)),
    (r"°|deg|degrees?|grad", Unit("°", "angle")),
    (r"watts?|w(?!/)", Unit("W", "power", 1e-3)),
    (
        r"%|percent|prozent|hpa|(?<=[\[(])(?:k?v|a|va|mm|cm|m|s|h|rpm|eur|€)(?=[\])])",
        Unit("another unit", "other"),
    ),
)
# `k W` is not watts, and `kW h` and `kW/h` are not kilowatts.
_SPLIT_UNIT = re.compile(r"(?i)(?<![a-z0-9])([kmg])[ _]?(w)(?:[ _·*/-]?(h))?(?![a-z])")


def find_unit(text: str) -> Unit | None:
    """The unit that a header names. One in brackets outranks the rest: `Park 12 MW (kW)` is in kW."""
    text = _SPLIT_UNIT.sub(r"\1\2\3", text[:300])
    for part in (*reversed(re.findall(r"[\[(][^\[(\])]*[\])]", text)), text):
        spaced = (
            re.sub(r"(?<=[a-z]{3})(?=[A-Z]|kW)|(?<=\dm)(?=[A-Z][a-z]{2})", " ", part)
            .replace("_", " ")
            .lower()
            .strip()
        )
        for spelling, unit in _SPELLINGS:
            if re.search(rf"(?<![a-z])(?:{spelling})(?![a-z])", spaced):
                return unit
    return None


@lru_cache(maxsize=256)
def unit_named(text: str) -> Unit | None:
    """The unit that `text` is, and nothing else."""
    bare = text.strip(" []()").lower().removeprefix("in ")
    if len(bare) > 20:
        return None
    return next((unit for spelling, unit in _SPELLINGS if re.fullmatch(spelling, bare)), None)
