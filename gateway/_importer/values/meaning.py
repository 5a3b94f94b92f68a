"""What a header or a row's label says about a meter's series, in English, German, Dutch and French."""

import re
from typing import Literal, NamedTuple

from gateway._importer.sheets.headers import Heading, says, words
from gateway._importer.values.units import UnitOfMeasure, find_unit

# The first role that a text names is its own. "Delivered" and "received" depend on who speaks: see `role_of`.
_ROLES = (
    ("export_limit_kw", r"\b(export|feed in) limit|einspeise(limit|grenze)"),
    ("battery_kw", r"batter|speicher|storage|\b(dis)?charg(?!e$)|(?<!de )\b(dis)?charge$|\bess\b"),
    ("residual_kw", r"residual|\bnet (load|usage|consum)|(usage|consumption) net\b|saldo|\bnetto?\b"),
    ("export", r"export|feed ?in|einspeis|eingespeist|ruecklief|rueckspeis|\bto grid|returned|\bret\b"
     r"|inje[ck]t|terug ?(ge)?lever|invoeding"),
    ("import", r"import|bezug|bezogen|supply|purchase|from grid|grid consum|off ?take|afname|afgenomen"
     r"|soutir|prelev"),
    ("received", r"\breceived\b"),
    ("delivered", r"\b(delivered|levering|geleverd|lieferung|geliefert)\b"),
    ("load_kw", r"\bload|consum|verbrauch|\blast(gang|profil)?\b|demand|usage|verbruik|consomm"),
    ("generation", r"\bpv|solar|photovolt|generat|erzeug|produ[ck]|yield|ertrag|\boutput|opwek"),
    ("grid_kw", r"\bgrid|\bnetz|\bnet\b"),
)  # fmt: skip
# "Gas turbine" and "water heater" are electric series, so a medium counts only where no machine follows.
_NOT_ACTIVE_POWER = (
    r"\b((erd|aard)?gas(verbrauch|verbruik)?|gaz|water|wasser|eau|(fern)?waerme|district heat\w*)\b"
    r"(?! (turbine|engine|motor|heater|pump|plant|boiler|generat|chp))"
    r"|\b(rea[ck]t(i[evf]\w*)?|blind(leistung|arbeit|energie|strom)\w*|apparent|scheinleistung)\b"
)
_NOT_THE_MEAN = (
    r"\b(max|(?<!\d )min|maxim\w+|minim\w+|std|stddev|theoretical|fund|expected|costs?|kosten|price|preis)\b"
)
_SIGNED_ENERGY = r"(?<![^\s(\[])([+-]A|A[+-])(?![^\s)\]])"  # Meters call active import +A, and export -A.
COUNTER = r"counter|(zaehler|meter)stand|\bstand\b|meter reading|cumul|kumul|lifetime"
_TARIFF = (
    r"\b(t[1-4]|[eb][1-9]|(tarif+|tarief|rate) ?\d|[hn]t|(hoch|nieder)tarif|day|night|tag|nacht|dag|jour|nuit"
    r"|normaa?l|dal|piek|hoog|laag|high|low|(off |on |mid )?peak|offpeak|shoulder|h[pc]"
    r"|heures (pleines|creuses))(tarie?f+)?\b"
)
_PHASE = r"\b(?:l|phase ?|fase ?)([123abc])\b|\b([abc])\b"
_TOTAL = r"\b(total\w*|totaal|sum|summe|gesamt|einheitstarif)\b"
# An OBIS code is A-B:C.D.E: medium, channel, quantity, kind of value and tariff (IEC 62056-61).
_OBIS = re.compile(r"(?<![\d.])(?:(\d)-\d{1,3}:)?([1-8])\.([4-9]|29)\.(\d)(?![\d.]?\d)")
_OBIS_MAXIMUM = 6


class Obis(NamedTuple):
    medium: int  # 1 is electricity.
    quantity: int  # 1 is active import, 2 active export, and 3 to 8 are reactive.
    kind: int  # 8 is a counter, 9 and 29 the energy of each interval, and 4 to 7 are power.
    tariff: int  # 0 is the total.


class Part(NamedTuple):
    """Series with the same `whole` are one register's tariffs or phases, or their total."""

    whole: str
    family: Literal["tariff", "phase", "total"]
    name: str = ""


def obis_of(text: str) -> Obis | None:
    code = _OBIS.search(text[:300])
    return code and Obis(int(code[1] or 1), int(code[2]), int(code[3]), int(code[4]))


def full_text(heading: Heading) -> str:
    return " ".join((*heading.labels, heading.header))


def role_in(text: str) -> str:
    roles = [role for role, pattern in _ROLES if says(text, pattern)]
    if (code := obis_of(text)) and code.quantity <= 2 and not {"import", "export"} & set(roles):
        return ("import", "export")[code.quantity - 1]
    if signed := re.search(_SIGNED_ENERGY, text):
        roles.insert(0, "import" if "+" in signed[0] else "export")
    return "" if not roles or {"import", "export"} <= set(roles) else roles[0]


def role_of(heading: Heading, beside: frozenset[str] = frozenset()) -> str:
    """`beside` holds the stated roles of the table's other series.

    A utility delivers what the site imports, and receives what it exports. Beside a plain word for the same
    direction, the site is speaking: in "Bezug; Lieferung", it is the site that delivers.
    """
    role = stated_role(heading)
    if role == "delivered":
        return "export" if "import" in beside and not beside & {"export", "received"} else "import"
    if role == "received":
        return "import" if "export" in beside and not beside & {"import", "delivered"} else "export"
    return role


def stated_role(heading: Heading) -> str:
    """A header such as "usage" stands over the rows of any direction, so it gives way to their label."""
    of_header = role_in(f"{heading.header} {heading.legend}")
    return of_header if of_header not in ("", "load_kw") else role_in(" ".join(heading.labels)) or of_header


def is_not_active_power(text: str) -> bool:
    """Gas, water, heat, or reactive power."""
    code = obis_of(text)
    return says(text, _NOT_ACTIVE_POWER) or (code is not None and (code.medium != 1 or code.quantity > 2))


def is_not_the_mean(text: str) -> bool:
    """An interval's extreme, its cost or a computed figure, which exports put beside the measurement."""
    code = obis_of(text)
    return says(text, _NOT_THE_MEAN) or (code is not None and code.kind == _OBIS_MAXIMUM)


def part_of(heading: Heading) -> Part:
    text = full_text(heading)
    code = obis_of(text)
    rest = words(_OBIS.sub(r" obis \2 \3 ", text))
    whole = " ".join(re.sub(rf"{_TARIFF}|{_PHASE}|{_TOTAL}|\b[kmg]?wh?\b", " ", rest).split())
    if phase := re.search(_PHASE, rest):
        return Part(whole, "phase", phase[1] or phase[2])
    if code and code.tariff:
        return Part(whole, "tariff", str(code.tariff))
    tariff = re.search(_TARIFF, rest)
    return Part(whole, "tariff", tariff[0]) if tariff else Part(whole, "total")


def unit_of(heading: Heading) -> UnitOfMeasure | None:
    """A header that is one letter names a quantity, as F does the wind's force, unless it is W."""
    is_symbol = len(heading.header) == 1 and heading.header not in "Ww"
    in_header = None if is_symbol else find_unit(heading.header)
    return find_unit(heading.legend) or in_header or find_unit(heading.unit_text)
