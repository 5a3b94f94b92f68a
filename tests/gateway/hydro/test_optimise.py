from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.hydro_milp import solve_milp
from gateway._hydro.limits import find_violations
from gateway._hydro.optimise import plan_cascade
from gateway._hydro.river import operate
from tests.support.rivers import DAY_PRICES, scenario

CURVE = {"curve_m3s": [0, 30, 70, 100], "curve_efficiency": [0.2, 0.7, 0.92, 0.8]}


def missed(schedule):
    return {(each.plant, each.limit, each.side): each.amount for each in schedule.violations}


def test_water_waits_for_the_high_price():
    schedule = plan_cascade(scenario(prices=[10, 50]))
    assert schedule.planned.turbine_m3s.tolist() == [[0, 100]]
    assert schedule.gain_eur > 0 and not schedule.violations


@pytest.mark.parametrize("price", [-30, 0])
def test_when_nothing_pays_nothing_is_lost(price):
    schedule = plan_cascade(scenario({}, {}, prices=[price] * 6))
    assert (schedule.planned.revenue_eur, schedule.violations) == (0, [])


@pytest.mark.parametrize(
    ("upper", "lower", "river"),
    [
        ({}, {}, {}),
        ({"min_tailwater_level_m": 479.8, "max_turbine_m3s": 60}, {"area_m2": 60_000}, {}),
        ({"tailwater_rise_m_per_m3s": 0.06}, {"tailwater_rise_m_per_m3s": 0.08}, {}),
        (CURVE, CURVE, {}),
        ({"travel_minutes": 20}, {}, {"wedge_volume": True}),
        ({"max_ramp_m3s_per_hour": 25}, {"min_flow_m3s": 30}, {}),
        ({"area_m2": 50_000}, {}, {"head_dependent": False}),
    ],
)
def test_no_schedule_on_a_grid_earns_more(upper, lower, river):
    river = scenario(upper, lower, prices=[44, 30, 50], **river)
    best_eur = 0
    for a, b, c, d in product(range(0, 101, 10), range(0, 101, 20), range(0, 101, 10), range(0, 101, 20)):
        first = np.array([a, b, 150 - a - b], dtype=float)
        flows = np.array([first, [c, d, river.arriving_m3s(1, first).sum() - c - d]])
        turbines = np.minimum(flows, [[plant.max_turbine_m3s] for plant in river.cascade.plants])
        if flows.min() >= 0:
            tried = operate(river, turbines, flows - turbines)
            if tried.revenue_eur > best_eur and not find_violations(river, tried):
                best_eur = tried.revenue_eur
    schedule = plan_cascade(river)
    assert not schedule.violations
    assert 0 < best_eur <= schedule.planned.revenue_eur + 0.01


def test_the_piecewise_linear_milp_earns_no_more():
    river = scenario({"travel_minutes": 30}, {}, prices=[44, 30, 50, 20])
    reference = solve_milp(river, breakpoints=3, limit_s=200)
    assert reference.optimal and not find_violations(river, reference.operation)
    assert 0 < reference.operation.revenue_eur <= plan_cascade(river).planned.revenue_eur + 0.01


def test_ramps_hold_from_the_flow_before_the_start():
    keys = {"max_ramp_m3s_per_hour": 40, "start_outflow_m3s": 90, "min_flow_m3s": 25}
    outflow = plan_cascade(scenario(keys, prices=[1] * 12 + [90] * 12, step_s=900)).planned.outflow_m3s[0]
    assert np.abs(np.diff(outflow, prepend=90)).max() == pytest.approx(10)
    assert outflow.min() == pytest.approx(25)


@pytest.mark.parametrize(
    ("keys", "condition", "level_m"),
    [({}, "exact", 500), ({"end_level_m": 499}, "exact", 499), ({}, "at-least", 500), ({}, "free", 497)],
)
def test_the_end_level_is_a_setting(keys, condition, level_m):
    schedule = plan_cascade(scenario(keys, end_condition=condition))
    assert schedule.planned.level_m[0, -1] == pytest.approx(level_m, abs=1e-4)


def test_a_flood_fills_the_reservoir_and_leaves_no_higher_than_it_came():
    schedule = plan_cascade(scenario(inflow_m3s=300, max_river_m3s=200))
    assert set(missed(schedule)) == {("P0", "max_river_m3s", "above"), ("P0", "end_level_m", "above")}
    assert schedule.planned.outflow_m3s.max() <= 300.001
    assert schedule.planned.level_m.max() == pytest.approx(501)


def test_a_short_wave_above_the_river_limit_is_stored():
    inflow = [150] * 10 + [320] * 2 + [150] * 12
    assert not plan_cascade(scenario(inflow_m3s=inflow, max_river_m3s=200)).violations


def test_in_a_drought_the_end_level_gives_way_before_the_minimum_flow():
    [violation] = plan_cascade(scenario({"min_flow_m3s": 10}, inflow_m3s=5)).violations
    assert str(violation) == "P0: below end_level_m by 1.2 m at 2024-01-02T00:00:00Z"  # 5 m³/s for 24 h


def test_in_a_long_drought_the_minimum_flow_gives_way_before_the_lowest_level():
    schedule = plan_cascade(scenario({"min_flow_m3s": 40}, inflow_m3s=5))
    assert set(missed(schedule)) == {("P0", "min_flow_m3s", "below"), ("P0", "end_level_m", "below")}


def test_a_fish_pass_that_empties_the_reservoir_is_told_with_its_time():
    [violation] = plan_cascade(scenario({"fish_pass_m3s": 25}, inflow_m3s=0, end_condition="free")).violations
    assert str(violation) == (
        "P0: below min_level_m by up to 3 m from 2024-01-01T12:00:00Z until 2024-01-02T00:00:00Z"
    )


def test_a_ramp_gives_way_before_the_dam_overtops():
    schedule = plan_cascade(scenario({"max_ramp_m3s_per_hour": 1}, inflow_m3s=[10] * 2 + [200] * 22))
    assert ("P0", "max_ramp_m3s_per_hour", "above") in missed(schedule)
    assert schedule.planned.level_m.max() <= 501.0001


def test_a_reservoir_that_starts_too_high_comes_back():
    schedule = plan_cascade(scenario({"start_level_m": 502.5}, max_river_m3s=400))
    assert not schedule.violations and schedule.planned.level_m[0, -1] == pytest.approx(501)


def test_a_weir_cannot_be_opened_for_a_negative_price():
    schedule = plan_cascade(scenario({"weir_width_m": 40}, prices=[-20] * 12))
    over_crest_m = np.maximum(schedule.planned.level_m - 501, 0)
    assert schedule.planned.spill_m3s == pytest.approx(20 * over_crest_m)
    assert schedule.constant.revenue_eur < schedule.planned.revenue_eur < 0
    assert not schedule.violations


def test_a_weir_in_a_flood_runs_its_turbine_fully_and_tells_the_level():
    schedule = plan_cascade(scenario({"weir_width_m": 40, "max_level_m": 502}, inflow_m3s=150))
    assert schedule.planned.turbine_m3s.min() == pytest.approx(100)
    assert missed(schedule)["P0", "max_level_m", "above"] == pytest.approx(1.5, abs=0.05)


def test_no_turbine_earns_from_a_negative_head():
    keys = {"min_level_m": 470, "min_tailwater_level_m": 499.5}
    schedule = plan_cascade(scenario(keys, prices=[-50] * 8))
    assert schedule.planned.revenue_eur == 0


plants = st.fixed_dictionaries(
    {
        "max_turbine_m3s": st.integers(0, 150),
        "area_m2": st.sampled_from([2e3, 1e5, 3e6, 1e9]),
        "travel_minutes": st.sampled_from([0, 20, 60, 135, 3000]),
    },
    optional={
        "fish_pass_m3s": st.just(0.5),
        "min_flow_m3s": st.just(1),
        "side_inflow_m3s": st.just(3),
        "max_ramp_m3s_per_hour": st.integers(1, 80),
        "tailwater_rise_m_per_m3s": st.just(0.01),
    },
)


@settings(max_examples=60)
@given(
    plants=st.lists(plants, min_size=1, max_size=4),
    prices=st.lists(st.integers(-500, 3000), min_size=1, max_size=20),
    inflow_m3s=st.integers(1, 280),
    step_s=st.sampled_from([900, 3600]),
    wedge=st.booleans(),
)
def test_where_constant_flow_keeps_the_limits_so_does_the_plan(plants, prices, inflow_m3s, step_s, wedge):
    river = scenario(
        *plants, prices=prices, inflow_m3s=inflow_m3s, step_s=step_s, max_river_m3s=300, wedge_volume=wedge
    )
    schedule = plan_cascade(river)
    planned = schedule.planned
    assert not schedule.violations and schedule.gain_eur > -0.01
    assert min(planned.turbine_m3s.min(), planned.spill_m3s.min()) >= 0 and planned.outflow_m3s.max() < 300.01
    for plant, turbine, level in zip(river.cascade.plants, planned.turbine_m3s, planned.level_m, strict=True):
        assert turbine.max() <= plant.max_turbine_m3s + 1e-6
        assert plant.min_level_m - 1e-3 < level.min() <= level.max() < plant.crest_level_m + 1e-3
        assert level[-1] == pytest.approx(plant.start_level_m, abs=1e-3)


@settings(max_examples=40)
@given(
    plants=st.lists(plants, min_size=1, max_size=3),
    weirs=st.lists(st.sampled_from([{}, {"weir_width_m": 30}, CURVE]), min_size=3, max_size=3),
    inflow_m3s=st.lists(st.sampled_from([0, 20, 90, 2000]), min_size=8, max_size=8),
)
def test_any_water_gives_a_schedule(plants, weirs, inflow_m3s):
    plants = [plant | weir for plant, weir in zip(plants, weirs, strict=False)]
    river = scenario(*plants, prices=DAY_PRICES[:8], inflow_m3s=inflow_m3s, max_river_m3s=300)
    schedule = plan_cascade(river)
    assert np.isfinite(schedule.planned.revenue_eur)
    assert not any(each.limit == "crest_level_m" for each in schedule.violations)  # A gate can always open.


def test_weirs_with_little_room_in_their_turbines_still_gain():
    plants = [{"weir_width_m": 13, "crest_level_m": 500.5 - 20 * i, "travel_minutes": 60} for i in range(3)]
    schedule = plan_cascade(scenario(*plants, prices=[p - 30 for p in DAY_PRICES], inflow_m3s=97))
    assert not schedule.violations and schedule.gain_eur > 0.05 * schedule.constant.revenue_eur
