from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway._control.corridor import WIDEST, corridor_for
from gateway._core.table import Table
from gateway._core.time import parse_time
from gateway._forecast.forecast import Forecast
from gateway._forecast.model import parse_model
from gateway._forecast.nowcast import SCORES
from gateway._planning.inputs import PlanningInputs, stated_demand
from gateway._planning.planner import make_plan
from gateway._planning.trajectory import expected_energy_kwh
from gateway._plant.battery import energy_after
from tests.support.models import START_S, factory_history, small_model, wind_history
from tests.support.sites import factory, wind_farm

POINT = {"method": "point"}
SPOT = {
    "import_eur_per_kwh": 0,
    "export_eur_per_kwh": 0,
    "import_follows_spot": True,
    "export_follows_spot": True,
}
METHODS = pytest.mark.parametrize("method", ["point", "risk"])


def plan_for(site, residual_kw, energy_kwh, spread_kw=0.0, **known):
    residual_kw = np.array(residual_kw, dtype=float)
    time_s = START_S + 900 * np.arange(len(residual_kw))
    forecast = Forecast(time_s, residual_kw, residual_kw[:, None] + spread_kw * SCORES, "model")
    return make_plan(site, None, PlanningInputs(now_s=START_S, energy_kwh=energy_kwh, **known), forecast)


def column(plan, name):
    return np.array([getattr(step, name) for step in plan.steps])


@pytest.mark.parametrize(("day", "quarters"), [("2026-03-29", 92), ("2026-10-25", 100)])
def test_a_horizon_across_a_clock_change_has_every_quarter_hour_once(day, quarters):
    site = factory(tariff={"windows": [{"days": ["sun"], "import_eur_per_kwh": 0.1}]})
    now_s = parse_time(day, site.zone) - 86400
    power = factory_history(10, start_s=now_s - 10 * 86400)
    plan = make_plan(site, None, PlanningInputs(now_s=now_s, energy_kwh=50, power=power))
    days = [
        datetime.fromtimestamp(now_s + 900 * i, site.zone).date().isoformat() for i in range(len(plan.steps))
    ]
    assert len(plan.steps) == 288
    assert days.count(day) == (column(plan, "import_eur_per_kwh") == 0.1).sum() == quarters


@METHODS
def test_net_power_reproduces_the_energy_at_negative_prices(method):
    battery = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    site = factory(battery=battery, tariff=SPOT | {"demand_eur_per_kw_year": 0}, planning={"method": method})
    plan = plan_for(site, [0] * 16, 100, prices=Table.regular(START_S, 3600, price_eur_per_mwh=[-100] * 4))
    energy_kwh = 100
    for step in plan.steps:
        energy_kwh = energy_after(site.battery, energy_kwh, step.battery_kw, 900)
        assert step.energy_kwh == pytest.approx(energy_kwh, abs=1e-4)


@METHODS
@pytest.mark.parametrize(("soc", "residual_kw"), [(0.14, 20), (1.0, -20)])
def test_a_start_outside_the_soc_limits_goes_no_further_out(method, soc, residual_kw):
    site = factory(battery={"min_soc": 0.15, "max_soc": 0.8}, planning={"method": method})
    energy_kwh = column(plan_for(site, [residual_kw] * 24, 100 * soc), "energy_kwh")
    assert min(15, 100 * soc) - 1e-6 <= energy_kwh.min() <= energy_kwh.max() <= max(80, 100 * soc) + 1e-6


@METHODS
def test_a_load_that_no_battery_can_hold_gives_the_best_plan_and_a_flag(method):
    site = factory(grid={"import_limit_kw": 30}, planning={"method": method})
    plan = plan_for(site, [10] * 8 + [100] + [10] * 7, 50)
    assert plan.steps[8].battery_kw == pytest.approx(50)
    assert column(plan, "over_limit_kw").tolist() == pytest.approx([0] * 8 + [20] + [0] * 7)
    assert "import limit of 30 kW cannot be kept from 2026-01-01T02:00:00Z, by up to 20.0 kW" in plan.notes[0]


def test_the_corridor_leads_the_controller_to_the_lps_optimum():
    site = factory(
        tariff={"import_eur_per_kwh": 0.1, "export_eur_per_kwh": 0} | {k: True for k in SPOT if "spot" in k},
        planning=POINT,
    )
    residual_kw = factory_history(3)["residual_kw"]
    prices = Table.regular(START_S, 3600, price_eur_per_mwh=100 + 80 * np.sin(np.arange(72) * np.pi / 6))
    plan = plan_for(site, residual_kw, 50, prices=prices)
    time_s, corridors = START_S + 900 * np.arange(288), [step.corridor for step in plan.steps]
    followed_kwh = expected_energy_kwh(
        site, PlanningInputs(now_s=START_S, energy_kwh=50), time_s, residual_kw, corridors
    )

    def saving_eur(energy_kwh):
        gained_kwh = np.diff(energy_kwh, prepend=50)
        grid_kw = residual_kw + 4 * np.where(gained_kwh > 0, gained_kwh / 0.95, gained_kwh * 0.95)
        assert grid_kw.max() <= corridors[0].import_limit_kw + 0.01
        buy, sell = column(plan, "import_eur_per_kwh"), column(plan, "export_eur_per_kwh")
        bills = [np.where(kw > 0, buy, sell) @ kw / 4 for kw in (residual_kw, grid_kw)]
        return bills[0] - bills[1] + 0.15 * energy_kwh[-1]

    assert saving_eur(followed_kwh) == pytest.approx(saving_eur(column(plan, "energy_kwh")), rel=0.02)


def test_the_reserve_grows_with_the_spread_and_with_a_worse_residual():
    site = factory(planning={"import_limit_kw": 30, "reserve_kwh": 0})
    residual_kw = [22] * 16 + [-50] * 32
    narrow, wide = (plan_for(site, residual_kw, 50, spread_kw).steps[0].corridor for spread_kw in (1, 6))
    assert narrow.floor_kwh == 0 < wide.floor_kwh
    assert corridor_for(wide, 35).floor_kwh > wide.floor_kwh > corridor_for(wide, 10).floor_kwh


def test_no_reserve_is_held_for_a_peak_that_is_paid_for():
    site = factory(planning={"reserve_kwh": 0})
    residual_kw = [10] * 8 + [45] * 4 + [-50] * 32
    assert (
        plan_for(site, residual_kw, 50, 2, demand=stated_demand(site, START_S, 20))
        .steps[7]
        .corridor.floor_kwh
        > 25
    )
    assert (
        plan_for(site, residual_kw, 50, 2, demand=stated_demand(site, START_S, 60))
        .steps[7]
        .corridor.floor_kwh
        == 0
    )


def test_knowing_nothing_is_self_consumption():
    plan = make_plan(factory(), None, PlanningInputs(now_s=START_S, energy_kwh=50))
    assert plan.basis == "rule"
    assert {step.corridor for step in plan.steps} == {WIDEST}


def test_a_brief_plan_decides_the_same_as_a_whole_one():
    power, weather = wind_history()
    inputs = PlanningInputs(now_s=power.end_s, energy_kwh=300, power=power, weather=weather)
    whole, brief = (
        make_plan(wind_farm(), parse_model(small_model()), inputs, brief=flag) for flag in (False, True)
    )
    assert whole.basis == "model"
    assert 16 < len(brief.steps) < len(whole.steps) == 288
    assert brief.steps == whole.steps[: len(brief.steps)]


def test_trials_for_another_battery_are_not_used():
    power, weather = wind_history()
    inputs = PlanningInputs(now_s=power.end_s, energy_kwh=30, power=power, weather=weather)
    plan = make_plan(wind_farm(battery={"capacity_kwh": 100}), parse_model(small_model()), inputs)
    assert any("another battery" in note for note in plan.notes)


@settings(max_examples=60)
@given(
    st.sampled_from(["point", "risk"]),
    st.booleans(),
    st.lists(st.tuples(st.floats(-3000, 900), st.floats(-500, 500)), min_size=1, max_size=30),
    st.floats(0, 1),
    st.none() | st.floats(0, 100),
)
def test_any_plan_keeps_the_limits_and_balances(method, green, rows, soc, limit_kw):
    residual_kw, spot = np.array(rows).T
    grid = {"import_limit_kw": limit_kw, "export_limit_kw": limit_kw}
    site = (wind_farm if green else factory)(planning={"method": method}, tariff=SPOT, grid=grid)
    battery, prices = site.battery, Table.regular(START_S, 900, price_eur_per_mwh=spot)
    energy_kwh = start_kwh = soc * battery.capacity_kwh
    for step in plan_for(site, residual_kw, start_kwh, 5, prices=prices).steps:
        assert -battery.max_charge_kw - 1e-3 <= step.battery_kw <= battery.max_discharge_kw + 1e-3
        assert not (green and step.battery_kw < -1e-3 and step.mean_kw - step.battery_kw > -100)
        energy_kwh = energy_after(battery, energy_kwh, step.battery_kw, 900)
        assert step.energy_kwh == pytest.approx(energy_kwh, abs=1e-3)
        assert min(battery.min_kwh, start_kwh) - 1e-3 <= energy_kwh <= max(battery.max_kwh, start_kwh) + 1e-3
