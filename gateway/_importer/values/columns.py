"""Which columns hold the wanted values, and in what unit."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from gateway._core.text import shown
from gateway._importer.context import Context
from gateway._importer.formats.clean import CLEAN_NAMES, is_complete
from gateway._importer.sheets.headers import (
    NOT_A_VALUE,
    Heading,
    clean_name,
    listed,
    named,
    only,
    says,
    words,
)
from gateway._importer.values.units import Quantity, UnitOfMeasure, find_unit, unit_named

# The first role that a header names is its own.
_POWER_ROLES = (
    ("export_limit_kw", r"\b(export|feed in) limit|einspeise(limit|grenze)"),
    ("battery_kw", r"batter|speicher|storage|\b(dis)?charg|\bbess\b"),
    ("residual_kw", r"residual|\bnet load|saldo|\bnetto?\b"),
    ("export", r"export|feed ?in|einspeis|eingespeist|ruecklief|\bto grid|\b2 (8|29) \d"),
    ("import", r"import|bezug|bezogen|supply|purchase|from grid|grid consum|\b1 (8|29) \d"),
    ("load_kw", r"\bload|consum|verbrauch|\blast(gang|profil)?\b|demand|usage"),
    ("generation", r"\bpv|solar|photovolt|generat|erzeug|produ[ck]|yield|ertrag|\boutput"),
    ("grid_kw", r"\bgrid|\bnetz"),
)
_COMBINATIONS = ({"load_kw", "generation"}, {"import", "export"})
_SELF_CONSUMED = r"\b(self|own|direct\w*) ?consum|consumed direct|\b(eigen|direkt) ?verbrauch"
_WEATHER: tuple[tuple[str, str, tuple[Quantity, ...]], ...] = (
    ("", r"apparent|feels|dew|taupunkt|soil|boden|module?\b|\b(max|min|std)\b|temp(max|min)|"
     r"direct(?!ion)|diffus|tilted|undefined|"
     r"terrestrial|\bdni|\bdhi|clear ?sky|chill|energy|previous day|surface|\bwet\b|\b[uv]\b", ()),
    ("gust_10m_mps", r"gust|boe(e|en)?\b|windspitze", ("speed",)),
    ("wind_{}m_deg", r"wind.*(dir|richtung|\bdeg)|\bwd\b", ("angle",)),
    ("wind_{}m_mps", r"wind(?!.*(power|leistung))|\bws ?\d*m?\b", ("speed",)),
    ("temperature_c", r"temp|\bt2m\b", ("temperature",)),
    ("irradiance_wm2", r"irradia|radiation|strahlung|\bghi\b", ("irradiance", "irradiation")),
)  # fmt: skip
_BY_QUANTITY = {
    "speed": "wind_{}m_mps", "angle": "wind_{}m_deg", "temperature": "temperature_c",
    "irradiance": "irradiance_wm2", "irradiation": "irradiance_wm2",
}  # fmt: skip
_SINGLE: dict[str, tuple[str, tuple[Quantity, ...], str]] = {
    "power": ("residual_kw", ("power", "energy"), r"power|leistung|energ"),
    "prices": ("price_eur_per_mwh", ("price",), r"price|preis"),
    "frequency": ("frequency_hz", ("frequency",), r"freq|^f$"),
    "inflow": ("inflow_m3s", ("flow",), r"flow|fluss|discharge|^q$"),
}
_EXAMPLES = {
    "power": ("kW", "W", "MW", "kWh"), "price": ("EUR/MWh", "ct/kWh", "EUR/kWh"),
    "speed": ("m/s", "km/h", "knots"), "flow": ("m3/s", "l/s"), "frequency": ("Hz", "mHz"),
}  # fmt: skip
# Where the header is silent these have one usual unit, and the values are checked against its range.
_USUAL = {"angle": "°", "temperature": "°C", "irradiance": "W/m²", "frequency": "Hz"}


class Choice(NamedTuple):
    """`name` is the clean column, or for power one of import, export and generation, which go into one."""

    heading: Heading
    name: str
    quantities: tuple[Quantity, ...]
    role: str = ""


def choose_columns(headings: Sequence[Heading], context: Context) -> list[Choice]:
    if context.kind == "weather":
        return _choose_weather(headings, context)
    name, quantities, pattern = _SINGLE[context.kind]
    if context.reading.column:
        heading = named(headings, context.reading.column, context)
        return [Choice(heading, name, quantities, _role(heading))]
    clean = [h for h in headings if re.fullmatch(CLEAN_NAMES[context.kind], clean_name(h.text))]
    if is_complete(context.kind, [clean_name(heading.text) for heading in clean]):
        chosen = [Choice(heading, clean_name(heading.text), quantities) for heading in clean]
        return chosen + _beside_load(chosen, headings)
    unitless = [h for h in headings if unit_of(h) is None and not says(h.text, NOT_A_VALUE)]
    fitting = (
        [h for h in headings if (unit := unit_of(h)) and unit.quantity in quantities]
        or [h for h in unitless if says(h.text, pattern) or (context.kind == "power" and _role(h))]
        or [h for h in unitless if h.text]
        or unitless
    )
    if not fitting:
        units = ", ".join(_EXAMPLES[quantities[0]])
        raise context.ask(
            f"no column is in a unit of {context.kind} ({units}): {listed(headings)}", "column", "NAME"
        )
    if context.kind == "power":
        fitting = _of_balance(fitting, context) or fitting
    roles = [_role(heading) for heading in fitting]
    main_roles = sorted(role for role in roles if role != "export_limit_kw")
    if context.kind == "power" and (len(main_roles) == 1 or _combine(fitting, main_roles)):
        if main_roles == ["battery_kw"]:
            raise context.ask(f"{listed(fitting)} is the battery's power, not the site's", "column", "NAME")
        return [
            Choice(heading, name if len(main_roles) == 1 and role in main_roles else role, quantities, role)
            for heading, role in zip(fitting, roles, strict=True)
        ]
    heading = only(fitting, context)
    return [Choice(heading, name, quantities, _role(heading))]


def _of_balance(headings: list[Heading], context: Context) -> list[Heading]:
    """The two columns to use of a whole energy balance, as inverter portals export it; else none.

    Import and export must both be there, since without them "consumption" may mean either load or import.
    """
    by_role: dict[str, list[Heading]] = {}
    for heading in headings:
        if not says(heading.text, _SELF_CONSUMED):
            by_role.setdefault(_role(heading), []).append(heading)
    has_battery = bool(by_role.pop("battery_kw", None))
    limits = by_role.pop("export_limit_kw", [])
    known = {"import", "export", "load_kw", "generation"}
    if not {"import", "export"} <= set(by_role) <= known or any(len(same) > 1 for same in by_role.values()):
        return []
    if set(by_role) == known:
        pair = by_role["load_kw"] + by_role["generation"]
    elif has_battery:  # The meter then shows that battery's work, and not the site alone.
        return []
    else:
        pair = by_role["import"] + by_role["export"]
    if len(headings) > len(pair + limits):
        first, second = (shown(heading.text) for heading in pair)
        context.assume(f"the site's power is taken as {first} less {second}", "column", "NAME")
    return [heading for heading in headings if heading in pair + limits]


def _combine(headings: list[Heading], roles: list[str]) -> bool:
    """Whether the columns make one residual. A battery's sign is known only under our own names."""
    ours = all(says(heading.text, r"^(grid|battery|export limit) [km]?wh?$") for heading in headings)
    return roles in map(sorted, _COMBINATIONS) or (ours and roles == ["battery_kw", "grid_kw"])


def _beside_load(chosen: list[Choice], headings: Sequence[Heading]) -> list[Choice]:
    """Beside `load_kw` or `grid_kw`, a column such as `PV (W)` or `battery_w` is not to be dropped unseen."""
    names = {choice.name for choice in chosen}
    if "residual_kw" in names:
        return []
    wanted = {"generation"} if "load_kw" in names and "pv_kw" not in names else set()
    wanted |= {"battery_kw"} - names if "grid_kw" in names else set()
    return [
        Choice(heading, _role(heading), ("power", "energy"), _role(heading))
        for heading in headings
        if _role(heading) in wanted and (unit := unit_of(heading)) and unit.quantity == "power"
    ][:1]


def _role(heading: Heading) -> str:
    roles = [role for role, pattern in _POWER_ROLES if says(heading.text, pattern)]
    return "" if not roles or {"import", "export"} <= set(roles) else roles[0]


def unit_of(heading: Heading) -> UnitOfMeasure | None:
    return find_unit(heading.text) or find_unit(heading.unit_text)


def settle_unit(choice: Choice, in_cells: UnitOfMeasure | None, context: Context) -> UnitOfMeasure:
    """The unit in the cells, else the user's, else the header's."""
    text, quantities, given = shown(choice.heading.text), choice.quantities, context.reading.unit
    examples = _EXAMPLES.get(quantities[0], ("UNIT",))
    stated, told = unit_of(choice.heading), unit_named(given) if given else None
    if given and (told is None or (told.quantity not in quantities and context.kind != "weather")):
        raise context.ask(f"{shown(given)} is not a unit for {context.kind}", "unit", *examples)
    is_clean = re.fullmatch(CLEAN_NAMES[context.kind], choice.heading.text) is not None
    if told and (told.quantity not in quantities or is_clean):
        told = None
    if told and stated and told != stated:
        context.warn(f"{text} is read in {told.name}, as told, although its header says {stated.name}.")
    unit = in_cells or told or stated
    if unit and unit.quantity == "angle" and "temperature" in quantities:
        unit = None  # Degrees, of no stated scale.
    if unit is None and quantities[0] in _USUAL:
        unit = unit_named(_USUAL[quantities[0]])
        context.assume(f"{text} is taken to be in {_USUAL[quantities[0]]}")
    if unit is None:
        raise context.ask(f"the header {text} names no unit", "unit", *examples)
    if unit.quantity not in quantities:
        raise context.ask(f"{text} is in {unit.name}, which does not fit {context.kind}", "unit", *examples)
    return unit


def _choose_weather(headings: Sequence[Heading], context: Context) -> list[Choice]:
    """Every column that is recognised. The `column` setting picks among several that mean the same."""
    told = named(headings, context.reading.column, context) if context.reading.column else None
    rivals: dict[str, list[Choice]] = {}
    for heading in headings:
        if choice := _weather_choice(heading, heading == told, context):
            rivals.setdefault(choice.name, []).append(choice)
        elif heading == told:
            raise context.ask(
                f"{shown(heading.text)} names no weather quantity or unit", "unit", "m/s", "°C", "W/m2"
            )
    if not rivals:
        cause = f"no column holds wind, temperature or irradiance by its name: {listed(headings)}"
        raise context.ask(cause, "column", "NAME")
    chosen = []
    for name, choices in rivals.items():
        best = [c for c in choices if c.heading == told] or [
            c for c in choices if clean_name(c.heading.text) == name
        ]
        only([choice.heading for choice in best or choices], context)
        chosen.append((best or choices)[0])
        if name.startswith("wind") and _height_m(chosen[-1].heading.text) is None:
            context.assume(
                f"{shown(chosen[-1].heading.text)} is taken at 10 m; if not, put the height in its header"
            )
    return chosen


def _weather_choice(heading: Heading, is_told: bool, context: Context) -> Choice | None:
    unit, height_m = unit_of(heading), _height_m(heading.text)
    name, quantities = next(((n, q) for n, pattern, q in _WEATHER if says(heading.text, pattern)), ("", ()))
    if name == "wind_{}m_mps" and unit and unit.quantity == "angle":
        name, quantities = "wind_{}m_deg", ("angle",)
    if is_told and not name:
        unit = unit or unit_named(context.reading.unit or "")
        name, quantities = (_BY_QUANTITY.get(unit.quantity, ""), (unit.quantity,)) if unit else ("", ())
    aloft = name in ("temperature_c", "gust_10m_mps") and (height_m or 0) > 10
    foreign = unit is not None and unit.quantity not in (*quantities, "angle")
    if not name or (not is_told and (aloft or foreign or says(heading.text, NOT_A_VALUE))):
        return None
    return Choice(heading, name.format(height_m or 10), quantities)


def _height_m(header: str) -> int | None:
    height = re.search(
        r"(?<!\d)([1-9]\d{0,2}) ?(?:m|met(?:er|re)s?)\b(?! s\b)|(?:speed|dir|ws) ?([1-9]\d\d?)\b",
        words(header),
    )
    return int(height[1] or height[2]) if height else None
