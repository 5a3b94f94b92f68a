"""Make a plan. The daemon's child process, `gridkeel plan` and the replay all come here."""

import numpy as np

from gateway._control.corridor import Corridor, Plan, PlanStep
from gateway._control.fcr.blocks import day_on_offer
from gateway._core.arrays import Floats, Ints
from gateway._core.time import DAY_S, HOUR_S, QUARTER_S, format_time, quarter_start
from gateway._forecast.forecast import Forecast
from gateway._forecast.model import Model
from gateway._forecast.predict import make_forecast
from gateway._forecast.spot import expected_spot_eur_per_mwh
from gateway._planning.fcr.offers import decide_blocks, fcr_bounds
from gateway._planning.horizon import power_for_kw
from gateway._planning.inputs import PlanningInputs
from gateway._planning.optimiser.optimise import optimise
from gateway._planning.rules.strategies import rule_corridors
from gateway._planning.trajectory import expected_energy_kwh
from gateway._site.site import Site
from gateway._tariff.rates import rates_eur_per_kwh


def plan_end_s(site: Site, now_s: float) -> int:
    """The end of the horizon, stretched to take in a day whose reserve blocks are about to be offered."""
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
    if forecast is None:
        forecast = make_forecast(site, model, now_s, plan_end_s(site, now_s), inputs.weather, inputs.power)
    time_s = forecast.time_s
    spot, price_notes = expected_spot_eur_per_mwh(site, inputs.prices, time_s)
    buy, sell = rates_eur_per_kwh(site, time_s, spot)
    blocks = decide_blocks(site, forecast, inputs)
    reserve = fcr_bounds(site, blocks, np.append(time_s, time_s[-1] + QUARTER_S))

    kept = site.planning.replan_minutes * 60 // QUARTER_S + 4 if brief else len(time_s)
    notes = list(price_notes)
    basis, energy_kwh = forecast.basis, None
    if site.planning.strategy != "planned":
        basis, corridors = (
            "rule",
            _within_fcr(rule_corridors(site, inputs, time_s, buy, sell, notes), site, *reserve),
        )
    elif model is None and basis == "persistence" and not _knows_a_day(inputs):
        notes.append("No model and under a day of history: plain self-consumption.")
        basis, corridors = "rule", _within_fcr([Corridor()] * len(time_s), site, *reserve)
    else:
        notes += forecast.notes
        corridors, energy_kwh = optimise(site, model, inputs, forecast, (buy, sell), reserve, notes, kept)

    time_s, mean_kw, corridors = time_s[:kept], forecast.mean_kw[:kept], corridors[:kept]
    if energy_kwh is None:
        energy_kwh = expected_energy_kwh(site, inputs, time_s, mean_kw, corridors)
    battery_kw = power_for_kw(site, np.diff(energy_kwh, prepend=inputs.energy_kwh), QUARTER_S / HOUR_S)
    over_kw = _over_limit_kw(site, time_s, mean_kw - battery_kw, notes)
    parts = (
        mean_kw,
        forecast.quantile(0.1),
        forecast.quantile(0.9),
        battery_kw,
        energy_kwh,
        buy,
        sell,
        over_kw,
    )
    columns = np.column_stack([part[:kept] for part in parts]).round(6) + 0.0
    steps = tuple(
        PlanStep(
            corridor=corridor,
            mean_kw=row[0],
            p10_kw=row[1],
            p90_kw=row[2],
            battery_kw=row[3],
            energy_kwh=row[4],
            import_eur_per_kwh=row[5],
            export_eur_per_kwh=row[6],
            over_limit_kw=row[7],
        )
        for corridor, row in zip(corridors, columns.tolist(), strict=True)
    )
    return Plan(
        made_s=now_s,
        start_s=int(time_s[0]),
        basis=basis,
        steps=steps,
        start_energy_kwh=inputs.energy_kwh,
        blocks=blocks,
        notes=tuple(notes),
    )


def _knows_a_day(inputs: PlanningInputs) -> bool:
    return inputs.power is not None and inputs.power.before(inputs.now_s).duration_s.sum() >= DAY_S


def _within_fcr(
    corridors: list[Corridor], site: Site, fcr_kw: Floats, low_kwh: Floats, high_kwh: Floats
) -> list[Corridor]:
    """Narrow a rule's corridors to what the frequency reserve needs, which comes before any rule."""
    battery = site.battery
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


def _over_limit_kw(site: Site, time_s: Ints, grid_kw: Floats, notes: list[str]) -> Floats:
    """By how much the expected course breaks the connection's limits, with a note for each that it breaks."""
    over_kw = np.zeros(len(time_s))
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
    return over_kw
