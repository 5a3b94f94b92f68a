"""The load's shape before and after: its duration curve, and its density by time of day."""

from collections.abc import Sequence
from datetime import datetime
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from gateway._core.arrays import Floats, Ints
from gateway._site.site import Site
from gateway._ui.kit.blocks import COLOURS, Colour, card, columns
from gateway._ui.kit.chart import Chart, Density, Even, LimitLine, Line, figure, rounded
from gateway._ui.kit.markup import Html, tag
from gateway._ui.kit.words import amount
from training._studies.replay.report.timeline import WITHOUT, import_is_dwarfed
from training._studies.replay.report.trajectory import Trajectory

_SLOTS = 96  # Quarter-hours in a day.
_CELLS = 48
_CURVE_POINTS = 400


class _Load(NamedTuple):
    label: str
    colour: Colour
    power_kw: Floats  # For each quarter-hour.


def duration_card(trajectories: Sequence[Trajectory]) -> Html:
    loads = [
        _Load(label, colour, -np.sort(-kw[np.isfinite(kw)])) for label, colour, kw in _loads(trajectories)
    ]
    count = len(loads[0].power_kw)
    top = highest_quarters(loads[0].power_kw)
    return card(
        "Load duration",
        columns(
            _titled("All hours", figure("duration", _duration_chart(loads, count))),
            _titled("The highest hours", figure("duration-top", _duration_chart(loads, top))),
        ),
        lead="Quarter-hours sorted from the highest import to the highest export.",
    )


def highest_quarters(sorted_kw: Floats) -> int:
    """How many quarter-hours a closer look at the peaks takes in."""
    count = int((sorted_kw > 0).sum()) if import_is_dwarfed(sorted_kw) else len(sorted_kw) // 50
    return min(max(count, 24), len(sorted_kw))


def duration_ranks(count: int) -> tuple[list[float], Ints]:
    """The points of a duration curve over `count` sorted quarter-hours: their hours, and their rows."""
    # Squared spacing keeps every one of the first quarter-hours, where the peak is.
    ranks = np.unique((np.linspace(0, 1, _CURVE_POINTS) ** 2 * count).round().astype(int))
    return (ranks / 4).tolist(), np.minimum(ranks, count - 1)


def density_card(site: Site, trajectories: Sequence[Trajectory]) -> Html:
    loads = _loads(trajectories)
    dwarfed = import_is_dwarfed(loads[0].power_kw)
    if dwarfed:  # The battery's work would vanish in the top row of cells.
        loads = [_Load(label, colour, np.maximum(kw, 0)) for label, colour, kw in loads]
    slots = _slots(trajectories[0].quarter_edges_s[:-1], site.zone)
    low_kw = min(0.0, *(float(np.nanmin(kw)) for _, _, kw in loads))
    high_kw = max(low_kw + 0.1, *(float(np.nanmax(kw)) for _, _, kw in loads))
    label = "Import alone" if dwarfed else "Grid power, + is import"
    figures = (
        _titled(name, figure(f"density-{index}", _density_chart(label, slots, kw, (low_kw, high_kw))))
        for index, (name, _, kw) in enumerate(loads)
    )
    lead = "The stronger the shade, the more days had that power at that local time."
    return card("Power by time of day", columns(*figures), lead=lead)


def _loads(trajectories: Sequence[Trajectory]) -> list[_Load]:
    without = _Load(WITHOUT, "grey", trajectories[0].billed_kw(trajectories[0].trace.grid_without_battery_kw))
    return [
        without,
        *(
            _Load(trajectory.label, trajectory.colour, trajectory.billed_kw(trajectory.trace.grid_kw))
            for trajectory in trajectories
        ),
    ]


def _titled(title: str, chart: Html) -> Html:
    return tag("div", tag("h3", title), chart)


def _duration_chart(loads: Sequence[_Load], count: int) -> Chart:
    hours, rows = duration_ranks(count)
    lines = [
        Line(label, rounded(kw[rows].tolist()), colour, _style(index), hidden=index > len(COLOURS))
        for index, (label, colour, kw) in enumerate(loads)
    ]
    limit_kw = float(loads[1].power_kw[0])  # Of the first trajectory.
    limits = [LimitLine(f"Limit held: {amount(limit_kw, 'kW')}", limit_kw)] if limit_kw > 0 else []
    return Chart(
        x=hours,
        x_label="Time at or above",
        x_unit="h",
        y_label="Grid power",
        unit="kW",
        lines=lines,
        limits=limits,
    )


def _style(index: int) -> Literal["area", "solid", "dashed"]:
    """The case without a battery is filled. From the fifth strategy on, dashes help to tell lines apart."""
    return "area" if index == 0 else "solid" if index <= 4 else "dashed"


def _slots(starts_s: Ints, zone: ZoneInfo) -> Ints:
    times = (datetime.fromtimestamp(time_s, zone) for time_s in starts_s.tolist())
    return np.array([4 * local.hour + local.minute // 15 for local in times])


def _density_chart(label: str, slots: Ints, power_kw: Floats, range_kw: tuple[float, float]) -> Chart:
    known = np.isfinite(power_kw)
    slots, power_kw = slots[known], power_kw[known]
    counts = np.histogram2d(slots, power_kw, bins=(_SLOTS, _CELLS), range=((0, _SLOTS), range_kw))[0]
    # The root keeps a rare peak visible beside the everyday load.
    shades = np.ceil(90 * (counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)) ** 0.4).astype(int)
    by_slot = [power_kw[slots == slot % _SLOTS] for slot in range(_SLOTS + 1)]
    highest, mean, lowest = (
        rounded(float(how(kw)) if len(kw) else None for kw in by_slot) for how in (np.max, np.mean, np.min)
    )
    pad_kw = 0.04 * (range_kw[1] - range_kw[0])
    return Chart(
        x=Even(0, 0.25, _SLOTS + 1),
        x_label="Local time of day",
        x_unit="h",
        x_ticks=list(range(0, 25, 3)),
        y_label=label,
        unit="kW",
        lines=[
            Line("Highest", highest, "red", stepped=True),
            Line("Mean", mean, "ink", stepped=True),
            Line("Lowest", lowest, "orange", "dashed", stepped=True),
        ],
        density=Density("How often", shades.tolist(), *range_kw, "blue"),
        y_range=(range_kw[0] - pad_kw * (range_kw[0] < 0), range_kw[1] + pad_kw),
        height=260,
    )
