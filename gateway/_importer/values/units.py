"""Units, as headers spell them."""

import re
from functools import lru_cache
from typing import Literal, NamedTuple

Quantity = Literal[
    "power", "energy", "price", "speed", "angle", "temperature", "irradiance", "irradiation",
    "frequency", "flow", "other"
]  # fmt: skip


class UnitOfMeasure(NamedTuple):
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
_UNIT_PATTERNS = (
    (rf"(?:{_EURO}[- ]?)?(?:ct|cents?|c){_PER}kwh", UnitOfMeasure("ct/kWh", "price", 10)),
    (rf"{_EURO}{_PER}mwh", UnitOfMeasure("EUR/MWh", "price")),
    (rf"{_EURO}{_PER}kwh", UnitOfMeasure("EUR/kWh", "price", 1000)),
    (
        rf"(?:usd|gbp|chf|pln|czk|dkk|sek|nok|huf|rp\.?|p|[$£¥]){_PER}[km]wh",
        UnitOfMeasure("another currency", "other"),
    ),
    (rf"kwh{_PER}{_SQUARE}", UnitOfMeasure("kWh/m²", "irradiation", 1000)),
    (rf"wh{_PER}{_SQUARE}", UnitOfMeasure("Wh/m²", "irradiation")),
    (rf"mj{_PER}{_SQUARE}", UnitOfMeasure("MJ/m²", "irradiation", 1e6 / 3600)),
    (rf"j{_PER}c{_SQUARE}", UnitOfMeasure("J/cm²", "irradiation", 1e4 / 3600)),
    (rf"j{_PER}{_SQUARE}", UnitOfMeasure("J/m²", "irradiation", 1 / 3600)),
    (rf"kw{_PER}{_SQUARE}", UnitOfMeasure("kW/m²", "irradiance", 1000)),
    (rf"w{_PER}{_SQUARE}", UnitOfMeasure("W/m²", "irradiance")),
    (r"[km]?varh?|[km]vah?", UnitOfMeasure("reactive or apparent power", "other")),
    (r"kwh|kilowatt[- ]?(?:hours?|stunden?)", UnitOfMeasure("kWh", "energy")),
    (r"mwh|megawatt[- ]?(?:hours?|stunden?)", UnitOfMeasure("MWh", "energy", 1e3)),
    (r"gwh", UnitOfMeasure("GWh", "energy", 1e6)),
    (r"wh|watt[- ]?(?:hours?|stunden?)", UnitOfMeasure("Wh", "energy", 1e-3)),
    (r"kw|kilowatts?", UnitOfMeasure("kW", "power")),
    (r"mw|megawatts?", UnitOfMeasure("MW", "power", 1e3)),
    (r"gw", UnitOfMeasure("GW", "power", 1e6)),
    (rf"{_CUBIC}{_PER}s|cumecs?", UnitOfMeasure("m³/s", "flow")),
    (rf"{_CUBIC}{_PER}h", UnitOfMeasure("m³/h", "flow", 1 / 3600)),
    (r"l ?/ ?s|lps", UnitOfMeasure("l/s", "flow", 1e-3)),
    (r"cfs", UnitOfMeasure("ft³/s", "flow", 0.028316846592)),
    (rf"km{_PER}h|kph|kmph", UnitOfMeasure("km/h", "speed", 1 / 3.6)),
    (r"mph|mp/h", UnitOfMeasure("mph", "speed", 0.44704)),
    (r"m ?/ ?s(?:ec)?|mps|m s(?:-1)?|ms(?:-1)?", UnitOfMeasure("m/s", "speed")),
    (r"kn|kts?|knots?|knoten", UnitOfMeasure("knots", "speed", 1852 / 3600)),
    (r"mhz", UnitOfMeasure("mHz", "frequency", 1e-3)),
    (r"hz|hertz", UnitOfMeasure("Hz", "frequency")),
    (rf"(?:{_ODD}|deg ?|grad )c|celsius|c(?=[\])]?$)", UnitOfMeasure("°C", "temperature")),
    (rf"(?:{_ODD}|deg ?)f|fahrenheit|f(?=[\])]?$)", UnitOfMeasure("°F", "temperature", 5 / 9, -160 / 9)),
    (r"kelvin|k(?=[\])]?$)", UnitOfMeasure("K", "temperature", 1, -273.15)),
    (r"°|deg|degrees?|grad", UnitOfMeasure("°", "angle")),
    (r"watts?|w(?!/)", UnitOfMeasure("W", "power", 1e-3)),
    (
        r"%|percent|prozent|hpa|m[3³]|therms?|(?<=[\[(])(?:k?v|a|va|mm|cm|m|s|h|rpm|eur|€)(?=[\])])",
        UnitOfMeasure("another unit", "other"),
    ),
)
# `k W` is not watts, and `kW h` and `kW/h` are not kilowatts.
_SPLIT_UNIT = re.compile(r"(?i)(?<![a-z0-9])([kmg])[ _]?(w)(?:[ _·*/-]?(h))?(?![a-z])")
_LONE_LETTER = r"[\[(][A-Va-v][\])]"
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


def narrow(text: str) -> str:
    """East Asian keyboards type （ｋＷ） for (kW)."""
    return text.translate(_FULL_WIDTH)


def find_unit(text: str) -> UnitOfMeasure | None:
    """The unit that a header names. One in brackets outranks the rest: `Park 12 MW (kW)` is in kW."""
    text = _SPLIT_UNIT.sub(r"\1\2\3", narrow(text[:300]))
    # A lone letter comes last, since `Energy Wh (A)` names a phase.
    letters, text = re.findall(_LONE_LETTER, text), re.sub(_LONE_LETTER, " ", text)
    for part in (*reversed(re.findall(r"[\[(][^\[(\])]*[\])]", text)), text, *letters):
        spaced = (
            re.sub(r"(?<=[a-z]{3})(?=[A-Z]|kW)|(?<=\dm)(?=[A-Z][a-z]{2})", " ", part)
            .replace("_", " ")
            .lower()
            .strip()
        )
        for pattern, unit in _UNIT_PATTERNS:
            if re.search(rf"(?<![a-z])(?:{pattern})(?![a-z])", spaced):
                return unit
    return None


@lru_cache(maxsize=256)
def unit_named(text: str) -> UnitOfMeasure | None:
    """The unit that `text` is, and nothing else."""
    bare = narrow(text).strip(" []()").lower().removeprefix("in ")
    if len(bare) > 20:
        return None
    return next((unit for pattern, unit in _UNIT_PATTERNS if re.fullmatch(pattern, bare)), None)
