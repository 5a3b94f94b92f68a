"""Column headers as words, in English and German."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from gateway._core.text import shown
from gateway._importer.context import Context, OpenQuestionError

_FOLD = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "²": "2", "³": "3"})
TIME = (
    r"\b(time|times|timestamps?|date|datetime|ts|mtu|period|interval|epoch|unix|day|hour|start|from|begin\w*|end|to"
    r"|until|last (changed|updated)|\w*datum|uhrzeit|zeit\w*|\w+zeit|tag|von|bis|ab|ende|"
    r"periode|intervall|utc)\b"
)
START = r"\b(start\w*|from|begin\w*|von|ab|anfang|\w+beginn)\b"
END = r"\b(end|ending|endtime|to|until|till|stop|bis|\w*ende|endzeit\w*|enddatum)\b"
ISSUED = r"\b(issued?|run|init\w*|reference|origin|created|erstellt)\b"
NOT_A_VALUE = (
    r"^(unnamed.*|index|id|nr|no|row|seq|table|result|lfd nr)$"
    r"|\b(status|quality|flag|qualitaet|ersatzwert|notes?|comments?|remarks?|bemerkung|kommentar)\b"
)


class SeveralColumnsError(OpenQuestionError):
    """The table holds what is wanted, more than once."""


class Heading(NamedTuple):
    """A column that may hold values. In a long table it is the rows whose name cell is `text`."""

    column: int
    text: str
    unit_text: str = ""  # From a row of units, a title row or the cells themselves.


@lru_cache(maxsize=4096)
def words(header: str) -> str:
    """Lower-case words between single spaces: `gridFeed-In [kW]` becomes `grid feed in kw`."""
    spaced = re.sub(r"(?<=[a-z\d][a-z])(?=[A-Z])", " ", header[:300])
    return " ".join(re.findall(r"[a-z0-9]+", spaced.casefold().translate(_FOLD)))


def says(header: str, pattern: str) -> bool:
    return re.search(pattern, words(header)) is not None


def clean_name(header: str) -> str:
    """`Load (kW)` becomes `load_kw`."""
    return words(header).replace(" ", "_")


def listed(headings: Sequence[Heading], most: int = 20) -> str:
    more = f" and {len(headings) - most} more" if len(headings) > most else ""
    return ", ".join(shown(heading.text) for heading in headings[:most]) + more


def named(headings: Sequence[Heading], name: str, context: Context) -> Heading:
    """The one column whose header is `name`, or starts with it."""
    wanted = words(name) or name
    tests = (
        lambda text: text == name,
        lambda text: words(text) == wanted,
        lambda text: text.casefold().startswith(name.casefold()),
        lambda text: words(text).startswith(wanted),
    )
    for fits in tests:
        found = [heading for heading in headings if fits(heading.text)]
        if len(found) == 1:
            return found[0]
        if found:
            raise context.ask(f"{shown(name)} fits several columns: {listed(found)}", "column", "NAME")
    raise context.ask(f"no column starts with {shown(name)}. There are {listed(headings)}", "column", "NAME")


def only(headings: Sequence[Heading], context: Context) -> Heading:
    if len(headings) > 1:
        question = context.ask(f"several columns could be meant: {listed(headings)}", "column", "NAME")
        raise SeveralColumnsError(str(question), question.key)
    return headings[0]
