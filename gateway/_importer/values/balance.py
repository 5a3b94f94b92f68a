"""Which of a meter's or a portal's series make the site's power."""

from collections.abc import Callable, Sequence
from itertools import pairwise, permutations
from typing import NamedTuple

from gateway._core.text import shown
from gateway._importer.context import Context
from gateway._importer.sheets.headers import Heading, ask_column, listed, says, several
from gateway._importer.values.choice import Choice
from gateway._importer.values.meaning import COUNTER, full_text, part_of, role_of, stated_role, unit_of
from gateway._importer.values.units import Quantity

# Whether the second series says the same as the first in another form, as kW does beside kWh.
Restates = Callable[[Heading, Heading], bool]
POWER: tuple[Quantity, ...] = ("power", "energy")
_SELF_CONSUMED = r"\b(self|own|direct\w*) ?consum|consumed direct|\b(eigen|direkt) ?verbrauch|autoconsomm"
_ELECTRICITY = r"\bact(ive)? energ|wirk(energie|arbeit)|\bele[ck]tri|\bstroo?m\b"
_METER, _SITE = {"import", "export"}, {"load_kw", "generation"}
_MOST_COMPARED = 6  # Registers; a meter has a counter, an energy and a power for each direction.


class Register(NamedTuple):
    """Series that add up to one quantity: its tariffs, its phases, or just one series."""

    parts: list[Heading]
    role: str
    takes_turns: bool = False

    @property
    def text(self) -> str:
        return " + ".join(shown(part.text) for part in self.parts)

    def choices(self, name: str) -> list[Choice]:
        return [Choice(part, name, POWER, self.role, self.takes_turns) for part in self.parts]


def choose_power(headings: Sequence[Heading], restates: Restates, context: Context) -> list[Choice]:
    registers = _without_restatements(_registers(headings), restates)
    limits = [register for register in registers if register.role == "export_limit_kw"]
    registers = [register for register in registers if register not in limits]
    if len(limits) > 1:
        raise several(headings, context)
    if not registers:
        return limits[0].choices("residual_kw")
    if len(registers) == 1:
        if registers[0].role == "battery_kw":
            raise ask_column(f"{listed(headings)} is the battery's power, not the site's", context)
        chosen = {"residual_kw": registers[0]}
    elif not (chosen := _our_grid_and_battery(registers) or _of_balance(registers, context)):
        raise several([part for register in registers for part in register.parts], context)
    chosen |= {limit.role: limit for limit in limits}
    return [choice for name, register in chosen.items() for choice in register.choices(name)]


def add_up(headings: Sequence[Heading], context: Context) -> list[Choice]:
    """Series that the user has named one by one: what is drawn, less what is fed in or generated."""
    beside = frozenset(map(stated_role, headings))
    roles = {heading: role_of(heading, beside) for heading in headings}
    if others := [heading for heading, role in roles.items() if role in ("battery_kw", "export_limit_kw")]:
        raise ask_column(f"{listed(others)} cannot be added to the site's power", context)
    fed = [heading for heading in roles if roles[heading] in ("export", "generation")]
    drawn = [heading for heading in roles if heading not in fed]
    names = ("load_kw", "generation") if "generation" in roles.values() else ("import", "export")
    chosen = []
    for name, parts in zip(names, (drawn, fed), strict=True):
        if parts:
            register = Register(parts, roles[parts[0]], _are_tariffs(parts) or follow_each_other(parts))
            chosen += register.choices(name if drawn and fed else "residual_kw")
    return chosen


def follow_each_other(headings: Sequence[Heading]) -> bool:
    """Whether each series ends before the next begins, as when the unit or the meter changes midway."""
    return all(earlier[1] < later[0] for earlier, later in pairwise(sorted(h.span_ms for h in headings)))


def _registers(headings: Sequence[Heading]) -> list[Register]:
    beside = frozenset(map(stated_role, headings))
    wholes: dict[tuple[str, str], list[Heading]] = {}
    for heading in headings:
        wholes.setdefault((role_of(heading, beside), part_of(heading).whole), []).append(heading)
    return [register for (role, _), same in wholes.items() for register in _added(same, role)]


def _added(same: list[Heading], role: str) -> list[Register]:
    """A total that is as complete as its parts stands for them. Otherwise they are added, if they can be."""
    totals = [heading for heading in same if part_of(heading).family == "total"]
    parts = [heading for heading in same if heading not in totals]
    if parts and len(totals) == 1 and totals[0].filled >= max(part.filled for part in parts):
        return [Register(totals, role)]
    # Without a direction or a unit of energy, T1 and T2 may as well be two turbines.
    is_metered = role or all((unit := unit_of(part)) and unit.quantity == "energy" for part in parts)
    if len(totals) <= 1 and is_metered and _are_tariffs(parts):
        return [Register(parts, role, takes_turns=True)]
    phases = {part.name for part in map(part_of, parts) if part.family == "phase"}
    if len(totals) <= 1 and len(parts) == 3 and phases in (set("123"), set("abc")):
        return [Register(parts, role)]
    if len(same) > 1 and follow_each_other(same):
        return [Register(same, role, takes_turns=True)]
    return [Register([heading], role) for heading in same]


def _are_tariffs(headings: list[Heading]) -> bool:
    names = {part.name for part in map(part_of, headings) if part.family == "tariff"}
    return len(names) == len(headings) > 1


def _without_restatements(registers: list[Register], restates: Restates) -> list[Register]:
    kept = list(registers)
    for one, other in permutations(registers, 2) if len(registers) <= _MOST_COMPARED else ():
        are_plain = len(one.parts) == len(other.parts) == 1 and one in kept and other in kept
        # Of two that say the same, the one that names its direction knows more.
        if not are_plain or (other.role and not one.role):
            continue
        (first,), (second,) = one.parts, other.parts
        if (
            _counts(other, one)
            or restates(first, second)
            or (one.role and not other.role and restates(second, first))
        ):
            kept.remove(other)
    return kept


def _counts(counter: Register, register: Register) -> bool:
    """Whether the headers show a counter beside its intervals' energy. It may be read only once a day."""
    unit = unit_of(register.parts[0])
    is_energy = not says(register.text, COUNTER) and (unit is None or unit.quantity == "energy")
    is_fuller = 2 * register.parts[0].filled > counter.parts[0].filled
    is_its = bool(register.role) and counter.role in ("", register.role)
    return is_energy and is_fuller and is_its and says(counter.text, COUNTER)


def _our_grid_and_battery(registers: list[Register]) -> dict[str, Register]:
    """A battery's sign is known only under our own names."""
    ours = all(says(register.text, r"^(grid|battery) [km]?wh?$") for register in registers)
    by_role = {register.role: register for register in registers}
    return by_role if ours and len(by_role) == len(registers) else {}


def _of_balance(registers: list[Register], context: Context) -> dict[str, Register]:
    """The two registers to use, by the names that they take; none if the balance could be misread."""
    own = [r for r in registers if r.role != "battery_kw" and not says(r.text, _SELF_CONSUMED)]
    by_role = {register.role: register for register in own}
    roles, has_battery = set(by_role), any(register.role == "battery_kw" for register in registers)
    if len(by_role) < len(own):
        return {}
    if len(registers) == 2 and "export" in roles and (drawn := _drawn_beside_export(by_role)):
        pair = {"import": drawn, "export": by_role["export"]}
    elif "" in roles:
        return {}
    # Beside one direction of the meter alone, or a battery alone, "consumption" may mean load or import.
    elif roles >= _SITE and len(roles & _METER) != 1 and (roles > _SITE or not has_battery):
        pair = {role: by_role[role] for role in ("load_kw", "generation")}
    elif roles >= _METER and not has_battery:  # With a battery, the meter shows its work too.
        pair = {role: by_role[role] for role in ("import", "export")}
    else:
        return {}
    if len(registers) > 2 or set(pair) != roles:
        first, second = (register.text for register in pair.values())
        context.assume(f"the site's power is taken as {first} less {second}", "column", "NAME")
    return pair


def _drawn_beside_export(by_role: dict[str, Register]) -> Register | None:
    """A meter that knows no generation calls its import "consumption", or just "active energy"."""
    plain = by_role.get("")
    return plain if plain and says(full_text(plain.parts[0]), _ELECTRICITY) else by_role.get("load_kw")
