import numpy as np
import pytest

from gateway._control.corridor import Corridor
from gateway._control.decide import ControlState, after_drawing, decide
from gateway._control.measurement import Measurement
from gateway._forecast.forecast import Forecast
from gateway._plant.battery import energy_after
from gateway._tariff.demand import term_count
from gateway._tariff.peaks import peak_terms
from tests.support.models import factory_history, wind_history
from tests.support.sites import factory, wind_farm
from training._model.fit.backtest.play import play
from training._model.fit.backtest.weeks import cut_weeks

EXACT = {"dead_band_kwh": 0}
HOURLY_AND_EVENING = {
    "demand_eur_per_kw_year": 0,
    "peaks": [
        {"eur_per_kw": 5, "period": "month", "interval_min": 60, "top": 3},
        {"eur_per_kw": 9, "period": "month", "windows": [{"from": "16:00", "until": "20:00", "weight": 0.5}]},
    ],
}


def roughly_forecast(power, spread_kw=9.0):
    kw = power["residual_kw"]
    return Forecast(power.time_s, kw, kw[:, None] + np.linspace(-spread_kw, spread_kw, 17), "model"), kw


@pytest.mark.parametrize(
    ("site", "power", "limits_kw"),
    [
        (factory(control=EXACT, grid={"export_limit_kw": 40}), factory_history(14), [18.0]),
        (wind_farm(control=EXACT), wind_history(14)[0], [35.0]),
        (factory(control=EXACT, tariff=HOURLY_AND_EVENING), factory_history(14), [24.0, 8.0]),
    ],
    ids=["factory", "wind farm", "two terms"],
)
def test_the_array_controller_does_what_decide_does(site, power, limits_kw, monkeypatch):
    # Within a week, the backtest holds its limits whatever has been billed.
    monkeypatch.setattr("gateway._control.peak_limit._PEAK_SHARE", 0)
    battery, terms = site.battery, peak_terms(site)
    weeks = cut_weeks(site, *roughly_forecast(power), None)
    shares = np.random.default_rng(0).uniform(0, 0.9, (4, 108, 1, len(weeks.start_s))).repeat(8, axis=1)
    levels_kwh = (battery.min_kwh + np.sort(shares, axis=0) * battery.capacity_kwh)[[1, 0, 2, 3]]
    outcomes = play(site, weeks, np.array([limits_kw]), lambda quarter: levels_kwh[:, quarter])

    week = len(weeks.start_s) - 1
    state, energies_kwh, grids_kw = ControlState(), [battery.max_kwh], []
    for quarter in range(8 * 96):
        floor_kwh, refill_kwh, ceiling_kwh, sell_kwh = levels_kwh[:, quarter, 0, week]
        corridor = Corridor(
            floor_kwh=floor_kwh,
            refill_kwh=refill_kwh,
            ceiling_kwh=ceiling_kwh,
            sell_kwh=sell_kwh,
            limit_follows_peak=True,
            peak_limits=tuple((term.meter_id, kw) for term, kw in zip(terms, limits_kw, strict=True)),
        )
        time_s, load_kw = int(weeks.time_s[quarter, week]), float(weeks.residual_kw[quarter, week])
        if quarter == 96:
            state = ControlState(state.charge_allowed)
        measured = Measurement(time_s=time_s, grid_kw=load_kw, energy_kwh=energies_kwh[-1], hold_s=900)
        decision = decide(site, measured, corridor, state)
        grids_kw.append(max(load_kw - decision.setpoint_kw, -weeks.export_cap_kw[quarter, week]))
        state = after_drawing(site, decision.state, time_s, 900, grids_kw[-1])
        energies_kwh.append(energy_after(battery, energies_kwh[-1], decision.setpoint_kw, 900))

    demand = after_drawing(site, state, time_s + 900, 1, 0).demand
    for term, highs_kw in zip(terms, outcomes.highs_kw, strict=True):
        assert highs_kw[week, :, 0] == pytest.approx(term_count(site, term, demand).highs_kw, abs=1e-3)
    grid_kw = np.array(grids_kw[96:])
    buy, sell = site.tariff.import_eur_per_kwh, site.tariff.export_eur_per_kwh
    kept_eur = (buy * 0.95 + sell / 0.95) / 2 * (energies_kwh[-1] - energies_kwh[96])
    cost_eur = grid_kw @ np.where(grid_kw > 0, buy, sell) / 4 - kept_eur
    assert outcomes.energy_cost_eur[week, 0] == pytest.approx(cost_eur, rel=1e-4)
