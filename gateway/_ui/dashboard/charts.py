"""The status page's charts: the last day as recorded, and the next three as planned."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Literal

from msgspec import Struct

from gateway._control.corridor import Plan, PlanStep, corridor_for
from gateway._core.time import DAY_S, QUARTER_S
from gateway._site.site import Site
from gateway._store.rollup import Quarter
from gateway._tariff.peaks import peak_terms
from gateway._ui.dashboard.plan_words import prices_vary
from gateway._ui.dashboard.wording import Wording
from gateway._ui.kit.blocks import Colour
from gateway._ui.kit.chart import Band, Chart, Line, Spans, Values, figure, merge_ranges, rounded
from gateway._ui.kit.markup import Html, join
from gateway._ui.status import Status, seconds_of

_AHEAD_S = 3 * DAY_S
_NO_CHART = Chart(y_label="", unit="")


class _Point(Struct):
    """Powers hold from `time_s` to the next point; energies are those at `time_s`."""

    time_s: float
    residual_kw: float | None = None
    grid_kw: float | None = None
    energy_kwh: float | None = None
    step: PlanStep | None = None
    planned_kwh: float | None = None
    floor_kwh: float | None = None
    ceiling_kwh: float | None = None


def day_charts(
    site: Site, say: Wording, status: Status, quarters: Sequence[Quarter], plan: Plan | None
) -> Html:
    """Charts on one time axis. In shadow mode the grid is drawn as the simulated battery leaves it."""
    now_s = seconds_of(status.time)
    quarters = [quarter for quarter in quarters if quarter.time_s < now_s]
    points = _past(status, quarters, now_s)
    points += _ahead(site, plan, points[-1])
    drawing = _Drawing(
        site, say, points if len(points) > 1 else [], now_s, _spans(say, quarters, points, now_s)
    )
    grid = say("grid" if status.mode == "active" else "grid_simulated")
    steps = [point.step for point in points if point.step]
    has_peak = peak_terms(site) or any(step.corridor.import_limit_kw is not None for step in steps)
    return join(
        figure("power", drawing.power(grid), say("no_charts")),
        figure("import", drawing.imports(grid) if has_peak else _NO_CHART, ""),
        figure("prices", drawing.prices() if prices_vary(steps) else _NO_CHART, ""),
        figure("soc", drawing.charge(), ""),
    )


def _past(status: Status, quarters: Sequence[Quarter], now_s: float) -> list[_Point]:
    """A point for each edge of a recorded quarter-hour. The last is the present."""
    points: dict[float, _Point] = {}
    for quarter in quarters:
        start = points.setdefault(quarter.time_s, _Point(quarter.time_s))
        grid_kwh = quarter.grid_kwh if status.mode == "active" else quarter.grid_with_setpoint_kwh
        start.residual_kw, start.grid_kw = quarter.mean_kw(quarter.residual_kwh), quarter.mean_kw(grid_kwh)
        end_s = min(quarter.time_s + QUARTER_S, now_s)
        points[end_s] = _Point(end_s, energy_kwh=quarter.energy_kwh)
        if end_s == now_s:
            points[end_s] = _Point(now_s, start.residual_kw, start.grid_kw)
    points.setdefault(now_s, _Point(now_s)).energy_kwh = status.energy_kwh
    return list(points.values())


def _ahead(site: Site, plan: Plan | None, now: _Point) -> list[_Point]:
    """A point for the end of each planned quarter-hour. The running one's step is given to `now`."""
    if plan is None:
        return []
    battery, points = site.battery, [now]
    for index, step in enumerate(plan.steps):
        end_s = plan.start_s + (index + 1) * QUARTER_S
        if not now.time_s < end_s <= now.time_s + _AHEAD_S:
            continue
        if points[-1].time_s < end_s - QUARTER_S:  # The plan has yet to start.
            points.append(_Point(end_s - QUARTER_S))
        points[-1].step = step
        corridor = corridor_for(step.corridor, step.mean_kw)
        floor_kwh, ceiling_kwh = corridor.floor_kwh, corridor.ceiling_kwh
        end = _Point(end_s, planned_kwh=step.energy_kwh, floor_kwh=max(floor_kwh, battery.min_kwh))
        end.ceiling_kwh = battery.max_kwh if ceiling_kwh is None else min(ceiling_kwh, battery.max_kwh)
        points.append(end)
    if now.step is not None:
        now.floor_kwh, now.ceiling_kwh = points[1].floor_kwh, points[1].ceiling_kwh
    if not any(step.mean_kw or step.energy_kwh for step in plan.steps):  # A rule foresees nothing.
        for point in points:
            point.planned_kwh = None
    return points[1:]


def _spans(say: Wording, quarters: Sequence[Quarter], points: Sequence[_Point], now_s: float) -> list[Spans]:
    sold = [(each.time_s, min(each.time_s + QUARTER_S, now_s)) for each in quarters if each.fcr_kw]
    sold += [
        (point.time_s, after.time_s)
        for point, after in pairwise(points)
        if point.step and point.step.corridor.fcr_kw
    ]
    curtailed = [
        (quarter.curtailed_from_s, quarter.curtailed_until_s)
        for quarter in quarters
        if quarter.curtailed_from_s is not None and quarter.curtailed_until_s is not None
    ]
    return [
        Spans(say("reserve_block"), merge_ranges(sold), "pink"),
        Spans(say("curtailed"), merge_ranges(curtailed), "red", hatched=True),
    ]


class _Drawing(Struct):
    """What happened is solid, and what is planned is dashed in the same colour."""

    site: Site
    say: Wording
    points: Sequence[_Point]
    now_s: float
    spans: Sequence[Spans]

    def power(self, grid: str) -> Chart:
        low, high = self._forecast(lambda step: step.p10_kw), self._forecast(lambda step: step.p90_kw)
        lines = [
            _held(
                self.say("without_battery"),
                rounded(point.residual_kw for point in self.points),
                "grey",
                "area",
            ),
            _held(grid, rounded(point.grid_kw for point in self.points), "blue"),
            _held(self.say("forecast"), self._forecast(lambda step: step.mean_kw), "ink", "dashed"),
        ]
        return self._chart(
            self.say("power_axis"), lines, [Band(self.say("band"), low, high, "sky", stepped=True)]
        )

    def imports(self, grid: str) -> Chart:
        """Import has an axis of its own: beside a wind farm's export it would be a hairline."""
        without_kw = rounded(_drawn(point.residual_kw) for point in self.points)
        planned_kw = self._forecast(lambda step: _drawn(step.mean_kw - step.battery_kw))
        limit_kw = rounded(
            point.step.corridor.import_limit_kw if point.step else None for point in self.points
        )
        lines = [
            _held(self.say("without_battery"), without_kw, "grey", "area"),
            _held(grid, rounded(_drawn(point.grid_kw) for point in self.points), "blue"),
            _held(self.say("planned"), planned_kw, "blue", "dashed"),
            _held(self.say("import_limit"), limit_kw, "red"),
        ]
        return self._chart(self.say("import"), lines, height=190)

    def prices(self) -> Chart:
        def priced(name: str) -> Values:
            factor = self.say.price_factor
            return rounded(
                factor * getattr(point.step, name) if point.step else None for point in self.points
            )

        lines = [
            _held(self.say("import"), priced("import_eur_per_kwh"), "blue"),
            _held(self.say("export"), priced("export_eur_per_kwh"), "orange"),
        ]
        return self._chart(self.say("price"), lines, unit=f"{self.say.price_unit}/kWh", height=170)

    def charge(self) -> Chart:
        def soc(name: str) -> Values:
            energies_kwh = (getattr(point, name) for point in self.points)
            capacity_kwh = self.site.battery.capacity_kwh
            return rounded((None if kwh is None else 100 * kwh / capacity_kwh for kwh in energies_kwh), 1)

        lines = [
            Line(self.say("soc"), soc("energy_kwh"), "green"),
            Line(self.say("planned"), soc("planned_kwh"), "green", "dashed"),
        ]
        corridor = Band(self.say("corridor"), soc("floor_kwh"), soc("ceiling_kwh"), "green")
        return self._chart(self.say("soc"), lines, [corridor], "%", height=190)

    def _forecast(self, value_of: Callable[[PlanStep], float | None]) -> Values:
        steps = [point.step for point in self.points]
        if not any(step and (step.mean_kw or step.p90_kw) for step in steps):
            return []
        return rounded(value_of(step) if step else None for step in steps)

    def _chart(
        self,
        label: str,
        lines: Sequence[Line],
        bands: Sequence[Band] = (),
        unit: str = "kW",
        height: int = 240,
    ) -> Chart:
        return Chart(
            x=[point.time_s for point in self.points],
            zone=self.site.place.timezone,
            y_label=label,
            unit=unit,
            lines=lines,
            bands=bands,
            spans=self.spans,
            y_range=(0, 100) if unit == "%" else None,
            now=self.now_s,
            height=height,
        )


def _held(
    label: str, values: Values, colour: Colour, style: Literal["solid", "dashed", "area"] = "solid"
) -> Line:
    return Line(label, values, colour, style, stepped=True)


def _drawn(power_kw: float | None) -> float | None:
    return None if power_kw is None else max(power_kw, 0.0)
