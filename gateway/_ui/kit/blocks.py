"""The pieces of a page: cards, tiles, tables and bars. Text given to them is escaped."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from gateway._ui.kit.markup import Html, join, tag

# Okabe and Ito's colours, which colour-blind readers tell apart; page.css has a light and a dark set.
Colour = Literal["blue", "orange", "green", "pink", "sky", "red", "yellow", "grey", "ink"]
COLOURS: tuple[Colour, ...] = ("blue", "orange", "green", "pink", "sky", "red", "yellow", "ink")
Tone = Literal["good", "warn", "bad", "quiet"]
_MARKS: dict[Tone, str] = {"good": "✓", "warn": "!", "bad": "✕", "quiet": "–"}


class Part(NamedTuple):
    """One stretch of a stacked bar."""

    label: str
    value: float
    colour: Colour
    text: str = ""


def card(title: str, *children: str | None, lead: str = "", id_: str | None = None) -> Html:
    """A titled panel. `lead` says how to read it."""
    return tag("section", tag("h2", title), hint(lead) if lead else None, *children, class_="card", id=id_)


def columns(*cards: Html | None, id_: str | None = None) -> Html:
    """Cards side by side where there is room."""
    return tag("div", *cards, class_="columns", id=id_)


def hint(text: str) -> Html:
    return tag("p", text, class_="hint")


def empty(text: str) -> Html:
    """What stands where there is nothing to show."""
    return tag("p", text, class_="empty")


def badge(text: str, tone: Tone) -> Html:
    """A state, told by a mark and a word as well as by colour."""
    return tag("span", tag("i", _MARKS[tone], aria_hidden="true"), text, class_=f"badge {tone}")


def headline(text: str, *below: str | None, tone: Tone = "good", id_: str | None = None) -> Html:
    """The sentence that a page is about."""
    return tag("section", tag("p", text, class_="verdict"), *below, class_=f"headline {tone}", id=id_)


def notes(lines: Sequence[str]) -> Html | None:
    return tag("ul", *(tag("li", line) for line in lines), class_="notes") if lines else None


def tile(label: str, value: str, detail: str = "", gauge: Html | None = None) -> Html:
    """One figure. A unit after a no-break space is set smaller."""
    figure, space, unit = value.partition("\N{NO-BREAK SPACE}")
    shown = tag("p", figure, tag("small", space + unit) if unit else None, class_="value")
    return tag("div", tag("h3", label), shown, gauge, hint(detail), class_="tile")


def tiles(*children: Html | None, id_: str | None = None) -> Html:
    return tag("div", *children, class_="tiles", id=id_)


def table(header: Sequence[str], rows: Sequence[Sequence[str]], align: str = "l") -> Html:
    """`align` has an l or r for each column; columns past its end are numbers, to the right."""
    sides = [None if side == "l" else "number" for side in align.ljust(len(header), "r")]
    head = (tag("th", name, class_=side, scope="col") for name, side in zip(header, sides, strict=True))
    body = (
        tag(
            "tr",
            *(
                tag("td", cell, class_=side, data_label=name)
                for cell, side, name in zip(row, sides, header, strict=True)
            ),
        )
        for row in rows
    )
    # A phone has no room for many columns, so there each row becomes a small card.
    whole = tag("table", tag("thead", tag("tr", *head)), tag("tbody", *body))
    return tag("div", whole, class_="table wide" if len(header) > 4 else "table")


def bar(parts: Sequence[Part], whole: float, mark: float | None = None) -> Html:
    """A stacked bar on a track of length `whole`, with an optional tick. SVG needs no inline style."""

    def width(value: float) -> str:
        return f"{min(max(value / whole, 0), 1) if whole > 0 else 0:.2%}"

    shapes, start = [], 0.0
    for part in parts:
        name = tag("title", f"{part.label} {part.text}".strip())
        shapes.append(
            tag("rect", name, x=width(start), width=width(part.value), height="100%", class_=part.colour)
        )
        start += max(part.value, 0)
    if mark is not None:
        shapes.append(tag("line", x1=width(mark), x2=width(mark), y1=0, y2="100%"))
    return tag("svg", *shapes, class_="bar", aria_hidden="true")


def stack(title: str, total: str, parts: Sequence[Part], whole: float) -> Html:
    """A stacked bar under its title, with each part named and valued beneath."""
    parts = [part for part in parts if part.value > 0]
    keys = (
        tag("li", tag("i", class_=f"swatch area {part.colour}"), join(part.label, " ", tag("b", part.text)))
        for part in parts
        if part.text
    )
    top = tag("p", tag("span", title), tag("b", total))
    return tag("div", top, bar(parts, whole), tag("ul", *keys, class_="keys"), class_="stack")


def zoom_link(text: str, from_s: float, until_s: float) -> Html:
    """A button that shows a stretch of time in the page's time charts."""
    return tag("button", text, type="button", class_="link", data_zoom=f"{from_s:.0f},{until_s:.0f}")
