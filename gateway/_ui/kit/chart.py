"""Charts, described as data. The scripts in assets/ draw them as SVG."""

import math
from collections.abc import Iterable, Sequence
from typing import Literal

import msgspec
from msgspec import Struct

from gateway._ui.kit.blocks import Colour, empty
from gateway._ui.kit.markup import Html, tag
from gateway._ui.kit.words import Language

Values = Sequence[float | None]  # None is a gap.

_ZOOM_MOVES = {"earlier": "←", "in": "+", "out": "−", "later": "→"}
_ZOOM_NAMES: dict[Language, tuple[str, ...]] = {
    "en": ("Earlier", "Zoom in", "Zoom out", "Later", "Show all"),
    "de": ("Früher", "Vergrößern", "Verkleinern", "Später", "Alles zeigen"),
}


class Line(Struct, frozen=True, omit_defaults=True):
    """With `stepped`, a value holds from its x to the next, as a row's mean does."""

    label: str
    values: Values
    colour: Colour
    style: Literal["solid", "dashed", "area", "dots"] = "solid"
    stepped: bool = False
    hidden: bool = False  # Until its key is clicked.
    markers: bool = False  # A dot on each value.
    bridges_gaps: bool = False  # It runs straight from each value to the next that there is.


class Bars(Struct, frozen=True, omit_defaults=True):
    """A bar for each category, or from each x to the next. Give one x more than values to end the last."""

    label: str
    values: Values
    colour: Colour
    hidden: bool = False  # Until its key is clicked.


class LimitLine(Struct, frozen=True):
    """A labelled horizontal line. The y axis makes room for it."""

    label: str
    value: float
    colour: Colour = "red"


class Callout(Struct, frozen=True):
    """A ring and a label on one point, such as the best size."""

    label: str
    x: float
    y: float
    colour: Colour = "ink"


class Band(Struct, frozen=True, omit_defaults=True):
    label: str
    low: Values
    high: Values
    colour: Colour
    stepped: bool = False


class Spans(Struct, frozen=True):
    """Stretches of x to shade. Hatching tells two kinds apart without colour."""

    label: str
    ranges: Sequence[tuple[float, float]]
    colour: Colour
    hatched: bool = False


class Density(Struct, frozen=True):
    """Shades from 0 to 100: a column for each x, its cells spread evenly from `low` up to `high`."""

    label: str
    columns: Sequence[Sequence[int]]
    low: float
    high: float
    colour: Colour


class Even(Struct, frozen=True):
    """Evenly spaced x values, which need not be listed."""

    start: float
    step: float
    count: int


class Chart(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The x axis is one of three kinds.

    With a `zone`, x is seconds since the epoch, and all such charts of a page zoom together. With
    `categories`, there is no x and each name has one value. Otherwise x is a number. It must ascend.
    """

    x: Sequence[float] | Even = ()
    categories: Sequence[str] | None = None
    y_label: str
    unit: str
    zone: str = ""
    x_label: str = ""
    x_unit: str = ""
    x_ticks: Sequence[float] | None = None
    lines: Sequence[Line] = ()
    bars: Sequence[Bars] = ()
    stacked: bool = False  # Otherwise the bars stand side by side.
    limits: Sequence[LimitLine] = ()
    callouts: Sequence[Callout] = ()
    bands: Sequence[Band] = ()
    spans: Sequence[Spans] = ()
    density: Density | None = None
    y_range: tuple[float, float] | None = None
    from_zero: bool = True
    now: float | None = None
    height: int = 240


def rounded(values: Iterable[float | None], decimals: int | None = None) -> Values:
    """Shorten values for the page, by default to five figures of the largest. NaN becomes a gap."""
    known = [None if value is None or not math.isfinite(value) else value for value in values]
    if decimals is None:
        largest = max((abs(value) for value in known if value), default=1.0)
        decimals = min(max(4 - math.floor(math.log10(largest)), 0), 3)
    short = (None if value is None else round(float(value), decimals) for value in known)
    return [int(value) if value is not None and value.is_integer() else value for value in short]


def merge_ranges(ranges: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    """Join ranges, given in order, that touch."""
    merged: list[tuple[float, float]] = []
    for start, end in ranges:
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(end, merged[-1][1]))
        else:
            merged.append((start, end))
    return merged


def figure(id_: str, chart: Chart, when_empty: str = "Nothing to show.") -> Html:
    """A chart's place in a page. Series and spans with nothing in them are left out, key and all."""
    chart = msgspec.structs.replace(
        chart,
        lines=[line for line in chart.lines if _has_values(line.values)],
        bars=[bars for bars in chart.bars if _has_values(bars.values)],
        limits=[limit for limit in chart.limits if math.isfinite(limit.value)],
        bands=[band for band in chart.bands if _has_values(band.low)],
        spans=[spans for spans in chart.spans if spans.ranges],
    )
    if not (chart.lines or chart.bars or chart.bands):
        return tag("figure", empty(when_empty), id=id_, hidden=not when_empty)
    # In a script element only "<" can end the data, and JSON has another spelling for it.
    data = Html(msgspec.json.encode(chart).decode().replace("<", "\\u003c"))
    return tag("figure", tag("script", data, type="application/json"), id=id_, class_="chart")


def zoom_buttons(language: Language = "en") -> Html:
    """Controls for the time charts, for fingers and keyboards; a mouse can also drag."""
    signs = _ZOOM_MOVES | {"all": "Alles" if language == "de" else "All"}
    buttons = (
        tag("button", sign, type="button", data_move=move, aria_label=name)
        for (move, sign), name in zip(signs.items(), _ZOOM_NAMES[language], strict=True)
    )
    return tag("div", *buttons, class_="zoom", role="group", aria_label="Zoom")


def _has_values(values: Values) -> bool:
    return any(value is not None for value in values)
