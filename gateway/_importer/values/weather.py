"""Which series of a table are wind, temperature and irradiance."""

import re
from collections.abc import Sequence

from gateway._core.text import shown
from gateway._importer.context import Context
from gateway._importer.sheets.headers import (
    NOT_A_VALUE,
    Heading,
    ask_column,
    clean_name,
    listed,
    named,
    says,
    several,
    words,
)
from gateway._importer.values.choice import Choice
from gateway._importer.values.meaning import unit_of
from gateway._importer.values.units import Quantity, UnitOfMeasure, unit_named

_ANOTHER_QUANTITY = (
    r"apparent|feels|dew|taupunkt|soil|boden|wasser|water|module?\b|\b(max|min|std)\b|temp(max|min)|"
    r"(maxim|minim)(?!.*(gust|boe))|\d ?cm\b|dire[ck]t(?!ion)|diffus|tilted|inclined|undefined|terrestrial|"
    r"\bdni|\bdhi|clear ?sky|chill|energy|previous day|vergangen|(last|past|letzte\w*) \d+ (hours|stunden)|"
    r"gust dir|surface|\bwet\b|\b[uv]\b"
)
_NAMES: tuple[tuple[str, str, tuple[Quantity, ...]], ...] = (
    ("gust_10m_mps", r"gust|boe(e?n|e)?\b|windspitze|\bwpgt\b|windstoot|rafale", ("speed",)),
    ("wind_{}m_deg", r"wind.*(dir|richt|\bdeg)|\bwd(ir| ?\d*m?)\b|direction du vent", ("angle",)),
    ("wind_{}m_mps", r"wind(?!.*(power|leistung))|\bws(pd| ?\d*m?)\b|\bvent\b", ("speed",)),
    ("temperature_c", r"temp(?!s\b)|\bt2m\b", ("temperature",)),
    ("irradiance_wm2", r"irradia|radiation|strahlung|straling|rayonnement|\bghi\b",
     ("irradiance", "irradiation")),
)  # fmt: skip
_BY_QUANTITY = {
    "speed": "wind_{}m_mps", "angle": "wind_{}m_deg", "temperature": "temperature_c",
    "irradiance": "irradiance_wm2", "irradiation": "irradiance_wm2",
}  # fmt: skip


def choose_weather(headings: Sequence[Heading], context: Context) -> list[Choice]:
    """Every series that is recognised. Each `column` picks among those that mean the same, or adds one."""
    rivals: dict[str, list[Choice]] = {}
    told = _told_choices(headings, context)
    for heading in headings:
        if choice := told.get(heading) or _recognised(heading):
            rivals.setdefault(choice.name, []).append(choice)
    if not rivals:
        cause = f"no column holds wind, temperature or irradiance by its name: {listed(headings)}"
        raise ask_column(cause, context)
    chosen, open_headings = [], []
    for name, choices in rivals.items():
        best = (
            [choice for choice in choices if choice.heading in told]
            or [choice for choice in choices if clean_name(choice.heading.text) == name]
            or [choice for choice in choices if choice.heading.filled]
            or choices[:1]
        )
        open_headings += [choice.heading for choice in best] if len(best) > 1 else []
        chosen.append(best[0])
    if open_headings:
        question = several(open_headings, context)
        raise type(question)(f"{question} Name one for each quantity: the setting may repeat.", question.key)
    for choice in chosen:
        if choice.name.startswith("wind") and _height_m(choice.heading) is None:
            context.assume(
                f"{shown(choice.heading.text)} is taken at 10 m; if not, put the height in its header"
            )
    return chosen


def _told_choices(headings: Sequence[Heading], context: Context) -> dict[Heading, Choice]:
    """A column whose name says nothing gets its quantity from the next unit that is told, or from its own."""
    told: dict[Heading, Choice] = {}
    units = [unit for unit in map(unit_named, context.reading.units) if unit]
    for name in context.reading.columns:
        found = named(headings, name, context)
        if len(found) > 1:  # Such as a station's label, or a header that stands over several series.
            choices = [choice for heading in found if (choice := _recognised(heading))]
            if not choices:
                raise several(found, context)
        elif choice := _by_name(found[0]):
            choices = [choice]
            units = [unit for unit in units if unit.quantity not in choice.quantities]
        else:
            choices = [_by_unit(found[0], units.pop(0) if units else unit_of(found[0]), context)]
        told |= {choice.heading: choice for choice in choices}
    return told


def _recognised(heading: Heading) -> Choice | None:
    choice, unit = _by_name(heading), unit_of(heading)
    if choice is None or says(_text(heading), _ANOTHER_QUANTITY) or says(heading.text, NOT_A_VALUE):
        return None
    aloft = choice.name in ("temperature_c", "gust_10m_mps") and (_height_m(heading) or 0) > 10
    foreign = unit is not None and unit.quantity not in (*choice.quantities, "angle")
    return None if aloft or foreign else choice


def _by_name(heading: Heading) -> Choice | None:
    unit = unit_of(heading)
    for name, pattern, quantities in _NAMES:
        if says(_text(heading), pattern):
            if name == "wind_{}m_mps" and unit and unit.quantity == "angle":
                name, quantities = "wind_{}m_deg", ("angle",)
            return Choice(heading, name.format(_height_m(heading) or 10), quantities)
    return None


def _by_unit(heading: Heading, unit: UnitOfMeasure | None, context: Context) -> Choice:
    if unit is None or unit.quantity not in _BY_QUANTITY:
        raise context.ask(
            f"{shown(heading.text)} names no weather quantity or unit", "unit", "m/s", "°C", "W/m2"
        )
    return Choice(heading, _BY_QUANTITY[unit.quantity].format(_height_m(heading) or 10), (unit.quantity,))


def _text(heading: Heading) -> str:
    return f"{heading.text} {heading.legend}"


def _height_m(heading: Heading) -> int | None:
    height = re.search(
        r"(?<!\d)([1-9]\d{0,2}) ?(?:m|met(?:er|re)s?)\b(?! s\b)|(?:speed|dir|ws|wd) ?([1-9]\d\d?)\b",
        words(_text(heading)),
    )
    return int(height[1] or height[2]) if height else None
