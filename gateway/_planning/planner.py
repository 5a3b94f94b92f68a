"""Make a plan. The daemon's child process, `gridkeel plan` and the replay all come here."""

from dataclasses import replace

import numpy as np

from gateway._control.corridor import Basis, Corridor, Plan, PlanStep
from gateway._control.fcr.blocks import day_on_offer
from gateway._core.arrays import Floats, Ints
from gateway._core.time import HOUR_S, QUARTER_S, format_time, quarter_start
from gateway._forecast.forecast import Forecast
from gateway._forecast.model import Model
from gateway._forecast.predict import knows_a_day, make_forecast
from gateway._forecast.spot import expected_spot_eur_per_mwh
from gateway._planning.export_limits import export_caps
from gateway._planning.fcr.offers import decide_blocks, fcr_bounds
from gateway._planning.horizon import Horizon, power_for_kw
from gateway._planning.inputs import PlanningInputs
from gateway._planning.optimiser.optimise import PlannedCorridors, optimise
from gateway._planning.rules.strategies import rule_corridors
from gateway._planning.trajectory import expected_energy_kwh
from gateway._plant.battery import retention
from gateway._site.site import Site
from gateway._tariff.rates import rates_eur_per_kwh

_QUARTER_H = QUARTER_S / HOUR_S
_BRIEF_MARGIN_QUARTERS = 4  # A brief plan lasts this much longer than until the next one is due.


def plan_end_s(site: Site, now_s: float) -> int:
    """The end of the horizon, stretched to take in a day whose FCR blocks are about to be offered."""
    day_s = day_on_offer(site, now_s)
    return max(quarter_start(now_s) + site.planning.horizon_h * HOUR_S, day_s[1] if day_s else 0)


def make_plan(
    site: Site,
    model: Model | None,
    inputs: PlanningInputs,
    forecast: Forecast | None = None,
    brief: bool = False,
) -> Plan:
    """Plan from what is known now. There is always a plan: `basis` and `notes` say what it lacked.

    A `forecast` from now to `plan_end_s` takes the place of the model's. A `brief` plan looks as far
    ahead and decides the same, but spells out only the steps until the next one is due.
    """
    now_s = inputs.now_s
    knows_the_site = model is not None or forecast is not None or knows_a_day(inputs.power, now_s)
    if forecast is None:
        forecast = make_forecast(site, model, now_s, plan_end_s(site, now_s), inputs.weather, inputs.power)
    time_s = forecast.time_s
    spot, price_notes = expected_spot_eur_per_mwh(site, inputs.prices, time_s)
    buy, sell = rates_eur_per_kwh(site, time_s, spot)
    blocks = decide_blocks(site, forecast, inputs)
    fcr_kw, low_kwh, high_kwh = fcr_bounds(site, blocks, np.append(time_s, time_s[-1] + QUARTER_S))
    cap_kw, locked = export_caps(site, inputs.export_limits, now_s, time_s, sell)
    quarters = Horizon(np.full(len(time_s), _QUARTER_H), buy, sell, low_kwh, high_kwh, fcr_kw, cap_kw, locked)
    count = site.planning.replan_minutes * 60 // QUARTER_S + _BRIEF_MARGIN_QUARTERS if brief else len(time_s)

    basis: Basis = "rule"
    if site.planning.strategy != "planned":
        rule_notes: list[str] = []
        corridors = rule_corridors(site, inputs, time_s, buy, sell, rule_notes)
        planned = PlannedCorridors(_within_fcr(site, corridors, quarters), tuple(rule_notes))
    elif not (knows_the_site or np.ptp(buy) or np.ptp(sell)):
        note = "No model, under a day of history and prices that do not vary: plain self-consumption."
        planned = PlannedCorridors(_within_fcr(site, [Corridor()] * len(time_s), quarters), (note,))
    else:
        basis, planned = forecast.basis, optimise(site, model, inputs, forecast, quarters, count)
        planned = replace(planned, notes=forecast.notes + planned.notes)

    steps, limit_notes = _steps(site, inputs, forecast, quarters, planned, count)
    return Plan(
        made_s=now_s,
        start_s=int(time_s[0]),
        basis=basis,
        steps=steps,
        start_energy_kwh=inputs.energy_kwh,
        blocks=blocks,
        notes=(*price_notes, *planned.notes, *limit_notes),
    )


def _steps(
    site: Site,
    inputs: PlanningInputs,
    forecast: Forecast,
    quarters: Horizon,
    planned: PlannedCorridors,
    count: int,
) -> tuple[tuple[PlanStep, ...], list[str]]:
    """The first `count` corridors with what is expected inside them, and notes on the limits that break."""
    time_s, mean_kw, corridors = forecast.time_s[:count], forecast.mean_kw[:count], planned.corridors[:count]
    energy_kwh = planned.energy_kwh
    if energy_kwh is None:
        energy_kwh = expected_energy_kwh(site, inputs, time_s, mean_kw, corridors, quarters)
    # Self-discharge acts on what the step leaves, as in `energy_after`.
    gained_kwh = energy_kwh / retention(site.battery, QUARTER_S) - np.append(
        inputs.energy_kwh, energy_kwh[:-1]
    )
    battery_kw = power_for_kw(site, gained_kwh, _QUARTER_H)
    over_kw, notes = _over_limit_kw(site, time_s, mean_kw - battery_kw)
    columns = {
        "mean_kw": mean_kw,
        "p10_kw": forecast.quantile(0.1),
        "p90_kw": forecast.quantile(0.9),
        "battery_kw": battery_kw,
        "energy_kwh": energy_kwh,
        "import_eur_per_kwh": quarters.buy_eur_per_kwh,
        "export_eur_per_kwh": quarters.sell_eur_per_kwh,
        "over_limit_kw": over_kw,
    }
    rows = np.column_stack([values[:count] for values in columns.values()]).round(6) + 0.0  # No -0.0.
    steps = tuple(
        PlanStep(corridor=corridor, **dict(zip(columns, row, strict=True)))
        for corridor, row in zip(corridors, rows.tolist(), strict=True)
    )
    return steps, notes


def _within_fcr(site: Site, corridors: list[Corridor], quarters: Horizon) -> list[Corridor]:
    """Narrow a rule's corridors to what FCR needs, which comes before any rule."""
    battery, corridors = site.battery, list(corridors)
    fcr_kw, low_kwh, high_kwh = quarters.fcr_kw, quarters.low_kwh, quarters.high_kwh
    for index in np.flatnonzero(
        (fcr_kw > 0) | (low_kwh > battery.min_kwh) | (high_kwh < battery.max_kwh)
    ).tolist():
        corridor, low, high = corridors[index], float(low_kwh[index]), float(high_kwh[index])
        corridors[index] = Corridor(
            import_limit_kw=corridor.import_limit_kw,
            limit_follows_peak=corridor.limit_follows_peak,
            export_limit_kw=corridor.export_limit_kw,
            floor_kwh=low,
            ceiling_kwh=high,
            fcr_kw=float(fcr_kw[index]),
        )
    return corridors


def _over_limit_kw(site: Site, time_s: Ints, grid_kw: Floats) -> tuple[Floats, list[str]]:
    """By how much the expected trajectory breaks the connection's limits, and a note for each of them."""
    over_kw, notes = np.zeros(len(time_s)), []
    for name, sign, limit_kw in (
        ("import", 1, site.grid.import_limit_kw),
        ("export", -1, site.grid.export_limit_kw),
    ):
        if limit_kw is not None and (excess_kw := np.maximum(sign * grid_kw - limit_kw, 0)).max() > 1e-3:
            over_kw += excess_kw
            notes.append(
                f"The {name} limit of {limit_kw:g} kW cannot be kept from "
                f"{format_time(time_s[excess_kw > 1e-3][0])}, by up to {excess_kw.max():.1f} kW."
            )
    return over_kw, notes
