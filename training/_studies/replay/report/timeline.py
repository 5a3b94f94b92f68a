"""Old load, new load and state of charge over time."""

from collections.abc import Sequence

import numpy as np

from gateway._core.arrays import Floats
from gateway._core.time import HOUR_S, QUARTER_S
from gateway._site.site import Site
from gateway._ui.kit.blocks import card
from gateway._ui.kit.chart import Chart, Even, Line, Spans, Values, figure, rounded, zoom_buttons
from gateway._ui.kit.markup import Html
from gateway._ui.kit.words import duration
from training._studies.replay.report.trajectory import Trajectory

_MOST_VALUES = 680_000  # Under 5 MB: a year of quarter-hours for nine strategies.
_MOST_FINE_POINTS = 20_000
_SHOWN_AT_FIRST = 2
WITHOUT = "Without battery"


def timeline_card(site: Site, trajectories: Sequence[Trajectory]) -> Html:
    first = trajectories[0]
    step_s = _step_s(
        first, 5 + 2 * len(trajectories) if len(trajectories) == 1 else 1 + 2 * len(trajectories)
    )
    edges_s = first.edges_s(step_s)
    residual_kw = first.means(first.trace.grid_without_battery_kw, edges_s)
    grids_kw = [trajectory.means(trajectory.trace.grid_kw, edges_s) for trajectory in trajectories]
    limit_kw = first.means(first.trace.import_limit_kw, edges_s)
    spans = [
        Spans("Reserve block", _ranges(first, first.trace.fcr_kw), "pink"),
        Spans("Curtailed", _ranges(first, first.trace.curtailed.astype(float)), "red", hatched=True),
    ]

    def chart(label: str, unit: str, lines: Sequence[Line], height: int) -> Chart:
        return Chart(
            x=Even(int(edges_s[0]), step_s, len(edges_s)),
            zone=site.place.timezone,
            y_label=label,
            unit=unit,
            lines=lines,
            spans=spans,
            y_range=(0, 100) if unit == "%" else None,
            height=height,
        )

    def loads(least_kw: float) -> list[Line]:
        lines = [Line(WITHOUT, _step_values(np.maximum(residual_kw, least_kw)), "grey", "area", stepped=True)]
        for index, (trajectory, grid_kw) in enumerate(zip(trajectories, grids_kw, strict=True)):
            values = _step_values(np.maximum(grid_kw, least_kw))
            lines.append(
                Line(
                    trajectory.label, values, trajectory.colour, stepped=True, hidden=index >= _SHOWN_AT_FIRST
                )
            )
        if len(trajectories) == 1:
            lines.append(Line("Import limit", _step_values(limit_kw), "red", "dashed", stepped=True))
        return lines

    charges = []
    for index, trajectory in enumerate(trajectories):
        percent = rounded((100 * trajectory.soc_at(edges_s)).tolist(), 1 if len(trajectories) == 1 else 0)
        named = Line(trajectory.label, percent, trajectory.colour, hidden=index >= _SHOWN_AT_FIRST)
        charges.append(named if len(trajectories) > 1 else Line("State of charge", percent, "green"))
    return card(
        "Load and state of charge",
        zoom_buttons(),
        figure("load", chart("Grid power, + is import", "kW", loads(-np.inf), 280)),
        figure("import", chart("Import alone", "kW", loads(0), 200))
        if import_is_dwarfed(residual_kw)
        else None,
        figure("soc", chart("State of charge", "%", charges, 190)),
        lead=f"Means over {duration(step_s)}. Drag across a chart to zoom. A key shows or hides its line.",
    )


def import_is_dwarfed(residual_kw: Floats) -> bool:
    """Whether import needs an axis of its own, as beside a wind farm's export."""
    return bool(0 < 4 * np.nanmax(residual_kw) < -np.nanmin(residual_kw))


def _step_s(trajectory: Trajectory, lines: int) -> int:
    """Quarter-hours, as billed; finer for a short run of fine rows; coarser if the file would swell."""
    span_s, row_s = trajectory.end_s - trajectory.start_s, int(np.median(trajectory.trace.duration_s))
    for step_s in (1, 10, 60, 300):
        if step_s >= row_s and span_s / step_s <= _MOST_FINE_POINTS:
            return step_s
    least_s = span_s * lines / _MOST_VALUES
    return next((s for s in (QUARTER_S, 2 * QUARTER_S) if s >= least_s), int(least_s // HOUR_S + 1) * HOUR_S)


def _ranges(trajectory: Trajectory, values: Floats) -> list[tuple[float, float]]:
    """The runs of quarter-hours in which a row's value is above zero."""
    edges_s = trajectory.quarter_edges_s
    turns = np.flatnonzero(
        np.diff(trajectory.means((values > 0).astype(float), edges_s) > 0, prepend=False, append=False)
    )
    return [(start_s, end_s) for start_s, end_s in edges_s[turns].reshape(-1, 2).tolist()]


def _step_values(means: Floats) -> Values:
    """Repeat the last mean, since a stepped line needs a value at its closing edge."""
    return rounded([*means.tolist(), float(means[-1])])
