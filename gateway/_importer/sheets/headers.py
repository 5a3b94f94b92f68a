"""Column headers as words, and finding a series by its name or number."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple
from unicodedata import normalize

from gateway._core.text import shown
from gateway._importer.context import Context, OpenQuestionError
from gateway._importer.values.units import narrow

_FOLD = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "²": "2", "³": "3"})
TIME = (
    r"\b(time|times|timestamps?|date|datetime|ts|mtu|period|interval|epoch|unix|day|hour|start|from|begin\w*|end|to"
    r"|until|last (changed|updated)|\w*datum|uhrzeit|zeit\w*|\w+zeit(punkt)?|tag|von|bis|ab|ende|"
    r"periode|intervall|utc|tijd\w*|horodat\w+|heure|debut|fin)\b"
)
START = r"\b(start\w*|from|begin\w*|von|ab|anfang|\w+beginn|van|vanaf|debut)\b"
END = r"\b(end(ing|time|date|datum|zeit\w*|uhrzeit)?|to|until|till|stop|bis|\w*ende|tot|eind\w*|fin)\b"
ISSUED = r"\b(issued?|run|init\w*|reference|origin|created|erstellt)\b"
NOT_A_VALUE = (
    r"^(unnamed.*|index|id|nr|no|row|seq|table|result|lfd nr|qn( \d+)?)$"
    r"|\b(\w*status|statut|quality|flag|qualitaet|ersatzwert|notes?|comments?|remarks?|bemerkung|kommentar)\b"
)
UNIT = r"\b(units?|\w*einheit|uom|eenheid|unite)\b"


class SeveralColumnsError(OpenQuestionError):
    """The table holds what is wanted, more than once."""


class Heading(NamedTuple):
    """A series that a table holds: the cells of one column, in one group of rows."""

    column: int
    text: str  # Its name in messages: the header, the rows' labels, or both.
    header: str
    unit_text: str = ""  # From a row or column of units, a label or the cells themselves.
    title_unit: str = ""  # Stands in a title row, which does not say for which columns.
    legend: str = ""  # What a header that is a code stands for.
    is_id: bool = False
    labels: tuple[str, ...] = ()
    group: int = 0
    filled: int = 1  # How many of its cells hold a number.
    span_ms: tuple[int, int] = (0, 0)  # The first and last clock reading of its rows.


@lru_cache(maxsize=4096)
def words(header: str) -> str:
    """Lower-case words between single spaces, without accents: `gridFeed-In [kW]` is `grid feed in kw`."""
    spaced = re.sub(r"(?<=[a-z\d][a-z])(?=[A-Z])", " ", normalize("NFC", narrow(header[:300])))
    plain = re.sub(r"[\u0300-\u036f]", "", normalize("NFD", spaced.casefold().translate(_FOLD)))
    return " ".join(re.findall(r"[a-z0-9]+", plain))


def says(header: str, pattern: str) -> bool:
    return re.search(pattern, words(header)) is not None


def clean_name(header: str) -> str:
    """`Load (kW)` becomes `load_kw`."""
    return words(header).replace(" ", "_")


def listed(headings: Sequence[Heading], most: int = 20) -> str:
    """Names for a message. Where a name does not tell a column from the others, its number follows."""
    counts = Counter(heading.text for heading in headings)
    more = f" and {len(headings) - most} more" if len(headings) > most else ""
    names = (
        shown(h.text) + ("" if h.text and counts[h.text] == 1 else f" (column {h.column + 1})")
        for h in headings[:most]
    )
    return ", ".join(names) + more


def named(headings: Sequence[Heading], name: str, context: Context) -> list[Heading]:
    """The series whose header or label is `name` or starts with it, else those in that column number."""
    wanted = words(name) or name
    tests: tuple[Callable[[str], bool], ...] = (
        lambda text: text == name,
        lambda text: words(text) == wanted,
        lambda text: text.casefold().startswith(name.casefold()),
        lambda text: words(text).startswith(wanted),
    )
    number = re.fullmatch(r"(?:column )?(\d{1,4})", name)
    numbered = [heading for heading in headings if number and heading.column + 1 == int(number[1])]
    for fits in tests:
        found = [h for h in headings if any(map(fits, (h.text, h.header, *h.labels)))]
        if found and (len(found) == 1 or not numbered):
            return found
    if numbered:
        return numbered
    raise ask_column(f"no column starts with {shown(name)}. There are {listed(headings)}", context)


def only(headings: Sequence[Heading], context: Context) -> Heading:
    if len(headings) > 1:
        raise several(headings, context)
    return headings[0]


def several(headings: Sequence[Heading], context: Context) -> SeveralColumnsError:
    what = "columns" if len({heading.group for heading in headings}) == 1 else "series"
    question = ask_column(f"several {what} could be meant: {listed(headings)}", context)
    return SeveralColumnsError(str(question), question.key)


def ask_column(cause: str, context: Context) -> OpenQuestionError:
    return context.ask(cause, "column", "NAME", "NUMBER")
