"""The report of a planned cascade."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gateway._core.arrays import Floats
from gateway._hydro.schedule import Schedule
from gateway._ui.kit.blocks import COLOURS, Colour, card, headline, notes, table, tile, tiles
from gateway._ui.kit.chart import Chart, Even, Line, Values, figure, rounded, zoom_buttons
from gateway._ui.kit.markup import Html, tag
from gateway._ui.kit.page import build_page, write_page
from gateway._ui.kit.words import amount, local_range, number

_MOST_VIOLATIONS = 12


def write_hydro_report(schedule: Schedule, path: Path) -> None:
    """Write price, flows, levels and energy as one self-contained page."""
    scenario = schedule.scenario
    until_s = scenario.start_s + scenario.steps * scenario.step_s
    page = build_page(
        "hydro schedule",
        scenario.cascade.name,
        local_range(scenario.start_s, until_s, scenario.cascade.zone),
        _verdict(schedule),
        _figures(schedule),
        _market(schedule),
        _water(schedule),
        _plants(schedule),
    )
    write_page(path, page)


def _verdict(schedule: Schedule) -> Html:
    gain_eur, violations = schedule.gain_eur, schedule.violations
    more = f"{amount(abs(gain_eur), 'EUR', 0)} {'more' if gain_eur > 0 else 'less'} than"
    earns = f"earns {more if round(gain_eur) else 'the same as'} constant flow"
    if not violations:
        return headline(f"The schedule {earns}, and keeps every limit.")
    lines = [str(violation) for violation in violations[:_MOST_VIOLATIONS]]
    if len(violations) > _MOST_VIOLATIONS:
        lines.append(f"And {len(violations) - _MOST_VIOLATIONS} more.")
    return headline(f"Not every limit can be kept. The closest schedule {earns}.", notes(lines), tone="warn")


def _figures(schedule: Schedule) -> Html:
    scenario, planned, constant = schedule.scenario, schedule.planned, schedule.constant
    energy_mwh = float(planned.power_mw.sum()) * scenario.step_h
    constant_mwh = float(constant.power_mw.sum()) * scenario.step_h
    per_m3 = schedule.revenue_eur_per_m3
    return tiles(
        tile(
            "Revenue",
            amount(planned.revenue_eur, "EUR", 0),
            f"{amount(constant.revenue_eur, 'EUR', 0)} at constant flow",
        ),
        tile("Energy", amount(energy_mwh, "MWh"), f"{amount(constant_mwh, 'MWh')} at constant flow"),
        tile(
            "Price earned",
            amount(planned.revenue_eur / energy_mwh if energy_mwh else None, "EUR/MWh"),
            f"The mean price is {amount(float(scenario.price_eur_per_mwh.mean()), 'EUR/MWh')}",
        ),
        tile(
            "Worth of water",
            amount(None if per_m3 is None else 100 * per_m3, "ct/m³"),
            f"At a mean inflow of {amount(float(scenario.inflow_m3s.sum(axis=0).mean()), 'm³/s')}",
        ),
    )


def _market(schedule: Schedule) -> Html:
    planned_mw, constant_mw = schedule.planned.power_mw.sum(axis=0), schedule.constant.power_mw.sum(axis=0)
    price = [Line("Spot price", _held(schedule.scenario.price_eur_per_mwh), "ink", stepped=True)]
    power = [
        Line("Planned", _held(planned_mw), "blue", "area", stepped=True),
        Line("At constant flow", _held(constant_mw), "ink", "dashed", stepped=True),
    ]
    return card(
        "Price and power",
        zoom_buttons(),
        figure("price", _chart(schedule, "Price", "EUR/MWh", price, height=180)),
        figure("power", _chart(schedule, "Power", "MW", power)),
        lead="All plants together. Drag across a chart to zoom; double-click to see all.",
    )


def _water(schedule: Schedule) -> Html:
    scenario, planned = schedule.scenario, schedule.planned
    flows = [Line("Inflow to the first plant", _held(scenario.inflow_m3s[0]), "grey", "area", stepped=True)]
    levels = []
    for index, plant in enumerate(scenario.cascade.plants):
        colour = _colour(index)
        flows.append(Line(plant.name, _held(planned.turbine_m3s[index]), colour, stepped=True))
        if planned.spill_m3s[index].max() > 0.01:
            spill = _held(planned.spill_m3s[index])
            flows.append(Line(f"{plant.name}, spilled", spill, colour, "dashed", stepped=True))
        level_m = np.r_[plant.start_level_m, planned.level_m[index]] - plant.crest_level_m
        levels.append(Line(plant.name, rounded(level_m.tolist(), 3), colour))
    return card(
        "Flows and levels",
        zoom_buttons(),
        figure("flows", _chart(schedule, "Turbine flow", "m³/s", flows)),
        figure("levels", _chart(schedule, "Level against the crest", "m", levels)),
        lead="Each reservoir's level is drawn against its own crest, so that all fit one axis.",
    )


def _plants(schedule: Schedule) -> Html:
    scenario, planned = schedule.scenario, schedule.planned
    rows = [
        [
            tag("span", tag("i", class_=f"swatch {_colour(index)}"), plant.name),
            number(float(planned.power_mw[index].sum()) * scenario.step_h),
            number(float(planned.power_mw[index] @ scenario.price_eur_per_mwh) * scenario.step_h, 0),
            number(float(planned.spill_m3s[index].sum()) * scenario.step_s, 0),
            number(float(planned.level_m[index].min()), 2),
            number(float(planned.level_m[index].max()), 2),
            number(plant.min_level_m, 2),
            number(plant.crest_level_m, 2),
        ]
        for index, plant in enumerate(scenario.cascade.plants)
    ]
    header = ["Plant", "Energy, MWh", "Revenue, EUR", "Spilled, m³"]
    header += ["Lowest, m", "Highest, m", "Least allowed, m", "Crest, m"]
    return card("Energy and levels by plant", table(header, rows))


def _chart(schedule: Schedule, label: str, unit: str, lines: Sequence[Line], height: int = 240) -> Chart:
    scenario = schedule.scenario
    edges = Even(scenario.start_s, scenario.step_s, scenario.steps + 1)
    return Chart(
        x=edges, zone=scenario.cascade.zone.key, y_label=label, unit=unit, lines=lines, height=height
    )


def _held(values: Floats) -> Values:
    """A value for each step's start, and the last once more for its end."""
    return rounded([*values.tolist(), float(values[-1])])


def _colour(index: int) -> Colour:
    return COLOURS[index % len(COLOURS)]
