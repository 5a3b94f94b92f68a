"""Charts, described as data. assets/charts.js draws them with uPlot."""

import math
from collections.abc import Iterable, Sequence
from typing import Literal

import msgspec
from msgspec import Struct

from gateway._ui.kit.blocks import Colour, empty
from gateway._ui.kit.markup import Html, tag

Values = Sequence[float | None]  # None is a gap.


class Line(Struct, frozen=True, omit_defaults=True):
    """With `stepped`, a value holds from its x to the next, as a row's mean does."""

    label: str
    values: Values
    colour: Colour
    style: Literal["solid", "dashed", "area", "dots"] = "solid"
    stepped: bool = False
    hidden: bool = False  # Until its key is clicked.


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
    """With a `zone`, x is seconds since the epoch, and all such charts of a page zoom together."""

    x: Sequence[float] | Even
    y_label: str
    unit: str
    zone: str = ""
    x_label: str = ""
    x_unit: str = ""
    x_ticks: Sequence[float] = ()
    lines: Sequence[Line] = ()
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
    """A chart's place in a page. Lines, bands and spans with nothing in them are left out, key and all."""
    chart = msgspec.structs.replace(
        chart,
        lines=[line for line in chart.lines if _has_values(line.values)],
        bands=[band for band in chart.bands if _has_values(band.low)],
        spans=[spans for spans in chart.spans if spans.ranges],
    )
    if not chart.lines and not chart.bands:
        return tag("figure", empty(when_empty), id=id_, hidden=not when_empty)
    # In a script element only "<" can end the data, and JSON has another spelling for it.
    data = Html(msgspec.json.encode(chart).decode().replace("<", "\\u003c"))
    return tag("figure", tag("script", data, type="application/json"), id=id_, class_="chart")


def zoom_buttons() -> Html:
    """Controls for the time charts, for fingers and keyboards; a mouse can also drag."""
    moves = (("earlier", "←"), ("in", "+"), ("out", "−"), ("later", "→"), ("all", "All"))
    names = {"in": "Zoom in", "out": "Zoom out", "all": "Show all"}
    buttons = (
        tag("button", sign, type="button", data_move=move, aria_label=names.get(move, move.title()))
        for move, sign in moves
    )
    return tag("div", *buttons, class_="zoom", role="group", aria_label="Zoom")


def _has_values(values: Values) -> bool:
    return any(value is not None for value in values)
