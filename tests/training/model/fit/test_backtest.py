import numpy as np
import pytest

from gateway._control.corridor import Corridor
from gateway._control.decide import ControlState, after_drawing, decide
from gateway._control.measurement import Measurement
from gateway._plant.battery import energy_after
from tests.support.models import factory_history, wind_history
from tests.support.sites import factory, wind_farm
from training._model.fit.backtest import _cut_weeks, _run


@pytest.mark.parametrize(
    ("site", "power", "limit_kw"),
    [
        (factory(control={"dead_band_kwh": 0}), factory_history(14), 18.0),
        (wind_farm(control={"dead_band_kwh": 0}), wind_history(14)[0], 35.0),
    ],
    ids=["factory", "wind farm"],
)
def test_the_array_controller_does_what_decide_does(site, power, limit_kw):
    battery, residual_kw = site.battery, power["residual_kw"]
    weeks = _cut_weeks(site, power.time_s, residual_kw, residual_kw[:, None] + np.linspace(-9, 9, 17))
    shares = np.random.default_rng(0).uniform(0, 0.7, (2, len(weeks.buy) // 8, 1, 2)).repeat(8, axis=1)
    refill_kwh, floor_kwh = battery.min_kwh + np.sort(shares, axis=0) * battery.capacity_kwh
    margin_kwh = 0.05 * battery.capacity_kwh
    peak_kw, cost_eur = _run(site, weeks, limit_kw, floor_kwh, refill_kwh, np.array([margin_kwh]))

    for week in range(2):
        state, energies_kwh, grids_kw = ControlState(), [battery.max_kwh], []
        for quarter in range(8 * 96):
            corridor = Corridor(
                floor_kwh=floor_kwh[quarter, 0, week] + margin_kwh,
                refill_kwh=refill_kwh[quarter, 0, week] + margin_kwh,
                import_limit_kw=limit_kw,
            )
            time_s, load_kw = 900 * (quarter + 1), weeks.residual_kw[quarter, week]
            measured = Measurement(time_s=time_s, grid_kw=load_kw, energy_kwh=energies_kwh[-1], hold_s=900)
            decision = decide(site, measured, corridor, state)
            grids_kw.append(load_kw - decision.setpoint_kw)
            state = after_drawing(site, decision.state, time_s, 900, grids_kw[-1])
            energies_kwh.append(energy_after(battery, energies_kwh[-1], decision.setpoint_kw, 900))
        grid_kw = np.array(grids_kw[96:])
        buy, sell = site.tariff.import_eur_per_kwh, site.tariff.export_eur_per_kwh
        kept_eur = (buy * 0.95 + sell / 0.95) / 2 * (energies_kwh[-1] - energies_kwh[96])
        assert peak_kw[0, week] == pytest.approx(grid_kw.max())
        assert cost_eur[0, week] == pytest.approx(grid_kw @ np.where(grid_kw > 0, buy, sell) / 4 - kept_eur)
