"""Which of a table's series hold the wanted values, and an account of the others."""

import re
from collections.abc import Callable, Sequence

from gateway._importer.context import Context
from gateway._importer.formats.clean import CLEAN_NAMES, is_complete
from gateway._importer.sheets.headers import (
    NOT_A_VALUE,
    Heading,
    ask_column,
    clean_name,
    listed,
    named,
    only,
    says,
)
from gateway._importer.values.balance import POWER, Restates, add_up, choose_power, follow_each_other
from gateway._importer.values.choice import EXAMPLE_UNITS, Choice
from gateway._importer.values.meaning import (
    full_text,
    is_not_active_power,
    is_not_the_mean,
    role_of,
    unit_of,
)
from gateway._importer.values.units import Quantity
from gateway._importer.values.weather import choose_weather

# For each kind with one column: its name, its quantities, and the words for it.
_SINGLE: dict[str, tuple[str, tuple[Quantity, ...], str]] = {
    "power": ("residual_kw", POWER, r"power|leistung|energ|vermogen|puissance"),
    "prices": ("price_eur_per_mwh", ("price",), r"price|preis|prijs|prix|precio"),
    "frequency": ("frequency_hz", ("frequency",), r"freq|^f$"),
    "inflow": ("inflow_m3s", ("flow",), r"flow|fluss|discharge|^q$"),
}
_DURATION = r"^(duration|dauer|interval length)( min\w*| s)?$"
_LATER_AUCTION = r"intra ?day|\bsequence [2-9]\b"
_MARKET_ZONE = (
    r"\b(de|at|ch|fr|nl|be|lu|es|pt|pl|cz|fi|(dk|se|no)\d)( (eur|ct|mwh|price|preis)|$)"
    r"|\b(bzn|spain|espa|portug|german|deutschland|austria|oesterreich|france|frankreich|belgi|netherlands"
    r"|niederlande|schweiz|switzerland)"
)


def choose_columns(
    headings: Sequence[Heading], context: Context, restates: Restates = lambda *_: False
) -> list[Choice]:
    if context.kind == "weather":
        return choose_weather(headings, context)
    told = [named(headings, name, context) for name in context.reading.columns]
    if not told:
        return _clean(headings, context) or _choose_among(headings, restates, context)
    name, quantities, _ = _SINGLE[context.kind]
    chosen = [
        [Choice(found[0], name, quantities, role_of(found[0]))]
        if len(found) == 1
        else _choose_among(found, restates, context)
        for found in told
    ]
    if len(chosen) == 1:
        return chosen[0]
    parts = list(dict.fromkeys(choice.heading for choices in chosen for choice in choices))
    return add_up(parts, context) if context.kind == "power" else _choose_among(parts, restates, context)


def note_left_out(headings: Sequence[Heading], chosen: Sequence[Choice], context: Context) -> None:
    used = {choice.heading for choice in chosen}
    by_reason: dict[str, list[Heading]] = {}
    for heading in headings:
        if heading not in used:
            by_reason.setdefault(_reason_to_leave(heading, context), []).append(heading)
    for reason, left in by_reason.items():
        is_ballast = reason == "no measurement" or (reason == "empty" and not any(map(role_of, left)))
        is_news = not is_ballast and not context.reading.columns
        (context.assume if is_news else context.describe)(
            f"left out{f', as {reason}' if reason else ''}: {listed(left)}"
        )


def _reason_to_leave(heading: Heading, context: Context) -> str:
    """Why a series gives way to any other, if it does."""
    if not heading.filled:
        return "empty"
    is_remark = says(heading.text, NOT_A_VALUE) and unit_of(heading) is None
    if heading.is_id or is_remark or says(heading.header, _DURATION):
        return "no measurement"
    # A column of "gas" or "water" in kW is as likely a power plant or a consumer.
    may_be_plant = not heading.labels and (unit := unit_of(heading)) and unit.quantity == "power"
    if context.kind == "power" and is_not_active_power(full_text(heading)) and not may_be_plant:
        return "not active electric power"
    if context.kind == "power" and is_not_the_mean(full_text(heading)):
        return "not the measured mean"
    if context.kind == "prices" and says(full_text(heading), _LATER_AUCTION):
        return "not the coupled day-ahead auction"
    return ""


def _clean(headings: Sequence[Heading], context: Context) -> list[Choice]:
    """The series under the clean table's own names, if they are enough."""
    clean = [h for h in headings if re.fullmatch(CLEAN_NAMES[context.kind], clean_name(h.text))]
    if not is_complete(context.kind, [clean_name(heading.text) for heading in clean]):
        return []
    chosen = [Choice(heading, clean_name(heading.text), _SINGLE[context.kind][1]) for heading in clean]
    return chosen + _beside_load(chosen, headings)


def _beside_load(chosen: list[Choice], headings: Sequence[Heading]) -> list[Choice]:
    """Beside `load_kw` or `grid_kw`, a column such as `PV (W)` or `battery_w` is not to be dropped unseen."""
    names = {choice.name for choice in chosen}
    if "residual_kw" in names:
        return []
    wanted = {"generation"} if "load_kw" in names and "pv_kw" not in names else set()
    wanted |= {"battery_kw"} - names if "grid_kw" in names else set()
    return [
        Choice(heading, role_of(heading), POWER, role_of(heading))
        for heading in headings
        if role_of(heading) in wanted and (unit := unit_of(heading)) and unit.quantity == "power"
    ][:1]


def _choose_among(headings: Sequence[Heading], restates: Restates, context: Context) -> list[Choice]:
    name, quantities, _ = _SINGLE[context.kind]
    fitting = _candidates(headings, context)
    if context.kind == "power":
        if all(is_not_active_power(" ".join(heading.labels)) for heading in fitting):
            raise ask_column(f"the rows hold no active electric power: {listed(fitting)}", context)
        return choose_power(fitting, restates, context)
    if len(fitting) == 2 and context.kind == "prices" and all(map(_names_zone, fitting)):
        zones = listed(fitting)
        context.assume(f"of the two market zones {zones}, the first is taken", "column", "NAME")
        fitting = fitting[:1]
    if len({heading.labels for heading in fitting}) > 1 or not follow_each_other(fitting):
        only(fitting, context)
    return [Choice(heading, name, quantities) for heading in fitting]


def _names_zone(heading: Heading) -> bool:
    return any(says(text, _MARKET_ZONE) for text in heading.labels or [heading.header])


def _candidates(headings: Sequence[Heading], context: Context) -> list[Heading]:
    """The series in a fitting unit, else those with a fitting name, else any without a unit."""
    _, quantities, pattern = _SINGLE[context.kind]
    measured = [heading for heading in headings if not heading.is_id] or list(headings)
    unitless = [h for h in measured if unit_of(h) is None and not says(h.text, NOT_A_VALUE)]
    by_unit = [h for h in measured if (unit := unit_of(h)) and unit.quantity in quantities]
    by_name = [h for h in unitless if says(h.text, pattern) or (context.kind == "power" and role_of(h))]
    ranks = [by_unit, by_name]
    if not by_unit and not by_name:
        # The user's unit overrules one that was seen in a header.
        ranks = [[h for h in unitless if h.text] or unitless or (measured if context.reading.units else [])]
    tests: tuple[Callable[[Heading], object], ...] = (
        lambda heading: not _reason_to_leave(heading, context),
        lambda heading: heading.filled,
        lambda heading: True,
    )
    for fits in tests:
        for rank in ranks:
            if found := list(filter(fits, rank)):
                return found
    units = ", ".join(EXAMPLE_UNITS[quantities[0]])
    raise ask_column(f"no column is in a unit of {context.kind} ({units}): {listed(headings)}", context)
