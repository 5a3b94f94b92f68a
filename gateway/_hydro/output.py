"""A schedule as CSV and as JSON."""

import csv
import io
from collections.abc import Iterable, Sequence
from itertools import product
from typing import SupportsFloat

from msgspec import Struct
from msgspec.structs import asdict, astuple

from gateway._core.arrays import Floats
from gateway._core.text import spreadsheet_safe
from gateway._core.time import format_time
from gateway._hydro.limits import Violation
from gateway._hydro.optimise import FLOW_DECIMALS
from gateway._hydro.schedule import Schedule

SCHEDULE_FORMAT = 1


class Row(Struct, frozen=True):
    time: str
    plant: str
    turbine_m3s: float
    spill_m3s: float
    level_m: float
    power_mw: float


class PlantTotals(Struct, frozen=True):
    name: str
    revenue_eur: float
    energy_mwh: float
    spill_m3: float
    lowest_level_m: float
    highest_level_m: float


class Totals(Struct, frozen=True):
    from_time: str
    until_time: str
    mean_inflow_m3s: float
    mean_price_eur_per_mwh: float
    revenue_eur: float
    constant_flow_revenue_eur: float
    gain_eur: float
    revenue_eur_per_m3: float | None
    energy_mwh: float
    constant_flow_energy_mwh: float
    keeps_limits: bool
    violations: list[Violation]


class Document(Totals, frozen=True):
    """What --json prints and --publish sends."""

    version: int
    cascade: str
    step_s: int
    plants: list[PlantTotals]
    schedule: list[Row]


def totals_of(schedule: Schedule) -> Totals:
    scenario, per_m3 = schedule.scenario, schedule.revenue_eur_per_m3
    return Totals(
        from_time=format_time(scenario.start_s),
        until_time=format_time(scenario.start_s + scenario.steps * scenario.step_s),
        mean_inflow_m3s=_rounded(scenario.inflow_m3s.sum(axis=0).mean(), 3),
        mean_price_eur_per_mwh=_rounded(scenario.price_eur_per_mwh.mean(), 2),
        revenue_eur=_rounded(schedule.planned.revenue_eur, 2),
        constant_flow_revenue_eur=_rounded(schedule.constant.revenue_eur, 2),
        gain_eur=_rounded(schedule.gain_eur, 2),
        revenue_eur_per_m3=None if per_m3 is None else _rounded(per_m3, 7),
        energy_mwh=_rounded(schedule.planned.energy_mwh, 3),
        constant_flow_energy_mwh=_rounded(schedule.constant.energy_mwh, 3),
        keeps_limits=not schedule.violations,
        violations=schedule.violations,
    )


def document_of(schedule: Schedule) -> Document:
    return Document(
        **asdict(totals_of(schedule)),
        version=SCHEDULE_FORMAT,
        cascade=schedule.scenario.cascade.name,
        step_s=schedule.scenario.step_s,
        plants=_plant_totals(schedule),
        schedule=_rows(schedule),
    )


def schedule_csv(rows: Iterable[Row]) -> str:
    return to_csv(Row.__struct_fields__, map(astuple, rows))


def to_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(
        [spreadsheet_safe(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )
    return text.getvalue()


def _plant_totals(schedule: Schedule) -> list[PlantTotals]:
    scenario, planned = schedule.scenario, schedule.planned
    return [
        PlantTotals(
            name=plant.name,
            revenue_eur=_rounded(planned.power_mw[i] @ scenario.price_eur_per_mwh * scenario.step_h, 2),
            energy_mwh=_rounded(planned.power_mw[i].sum() * scenario.step_h, 3),
            spill_m3=_rounded(planned.spill_m3s[i].sum() * scenario.step_s, 0),
            lowest_level_m=_rounded(planned.level_m[i].min(), 3),
            highest_level_m=_rounded(planned.level_m[i].max(), 3),
        )
        for i, plant in enumerate(scenario.cascade.plants)
    ]


def _rows(schedule: Schedule) -> list[Row]:
    def by_step(values: Floats, decimals: int) -> list[float]:
        cells: list[float] = (values.T.round(decimals) + 0.0).ravel().tolist()
        return cells

    scenario, planned = schedule.scenario, schedule.planned
    keys = product(map(format_time, scenario.time_s.tolist()), scenario.cascade.plants)
    flows = by_step(planned.turbine_m3s, FLOW_DECIMALS), by_step(planned.spill_m3s, FLOW_DECIMALS)
    columns = zip(keys, *flows, by_step(planned.level_m, 4), by_step(planned.power_mw, 6), strict=True)
    return [Row(time, plant.name, *cells) for (time, plant), *cells in columns]


def _rounded(value: SupportsFloat, decimals: int) -> float:
    return round(float(value), decimals) + 0.0  # No "-0.0".
