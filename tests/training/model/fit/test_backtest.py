import numpy as np
import pytest

from gateway._control.corridor import Corridor
from gateway._control.decide import ControlState, after_drawing, decide
from gateway._control.measurement import Measurement
from gateway._core.table import Table
from gateway._forecast.forecast import Forecast
from gateway._planning.peak.expected_cost import WeekOutcomes
from gateway._plant.battery import energy_after
from gateway._tariff.demand import term_count
from gateway._tariff.peaks import peak_terms
from tests.support.models import START_S, factory_history, wind_history
from tests.support.sites import factory, wind_farm
from training._model.fit.backtest.play import play
from training._model.fit.backtest.run import backtest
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


def test_a_steady_draw_whose_gain_hangs_on_one_lull_gets_no_limit():
    """The battery covers 12 hours. A limit would have got through the lull of 30, with a margin to suit."""
    residual_kw = np.full((8, 672), -3000.0)
    for week, hours in enumerate((6, 11, 9, 30, 8, 11, 10, 7)):
        residual_kw[week, 200 : 200 + 4 * hours] = 50
    # The forecast knows no lull for longer than half a day.
    power = Table.regular(START_S, 900, residual_kw=residual_kw.ravel())
    expected_kw = np.where(np.arange(672) < 248, residual_kw, -3000).ravel()
    forecast = Forecast.certain(power.time_s, expected_kw)
    site = wind_farm()
    assert [
        policy.import_limit_kw for policy in backtest(site, forecast, power["residual_kw"], 0.9).policies
    ] == [None]


def test_a_flat_topped_load_keeps_its_limit_although_a_break_would_lose_all():
    day_kw = np.where(np.arange(96) // 8 == 5, 60.0, 10.0)
    residual_kw = np.outer(np.random.default_rng(0).uniform(0.9, 1.1, 21), day_kw).ravel()
    power = Table.regular(START_S, 900, residual_kw=residual_kw)
    policies = backtest(factory(), *roughly_forecast(power), 0.9).policies
    assert (
        min(policy.import_limit_kw for policy in policies[1:]) < 20
    )  # Two hours of 47 kW empty the battery.


def test_the_backtest_sees_the_peaks_that_trading_would_make():
    site, power = factory(tariff={"import_follows_spot": True}), factory_history(14)
    # A week of prices stands for both. Energy is cheap just when the morning shift starts.
    prices = Table.regular(
        START_S, 3600, price_eur_per_mwh=np.tile(np.where(np.arange(24) == 7, 0, 200.0), 7)
    )
    outcomes = WeekOutcomes.of(backtest(site, *roughly_forecast(power), 0.9, prices))
    unprotected_kw = outcomes.highs_kw[0][-2:, 0, 0]
    assert (unprotected_kw > power["residual_kw"].max() + 30).all()
