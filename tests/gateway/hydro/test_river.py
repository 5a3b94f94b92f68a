import numpy as np
import pytest

from gateway._hydro.river import constant_flow, operate
from tests.support.rivers import scenario


def run(river, *turbines):
    flows = np.array(turbines, dtype=float)
    return operate(river, flows, np.zeros_like(flows))


def test_power_takes_the_mean_level_of_the_step():
    done = run(scenario(prices=[10, 20], inflow_m3s=0), [100, 0])
    assert done.level_m.tolist() == [[499, 499]]
    assert done.revenue_eur == pytest.approx(10 * 0.9 * 9.80665e-3 * 100 * 19.5)


def test_without_head_dependence_the_start_levels_count():
    assert run(scenario(prices=[1], inflow_m3s=0, head_dependent=False), [100]).head_m == 20


def test_tailwater_follows_the_next_reservoir_down_to_its_floor():
    river = scenario({"min_tailwater_level_m": 479}, {}, prices=[1] * 3, inflow_m3s=0)
    assert run(river, [0] * 3, [100] * 3).head_m[0].tolist() == [20.5, 21, 21]


def test_tailwater_rises_with_all_that_leaves():
    river = scenario({"tailwater_rise_m_per_m3s": 0.01, "fish_pass_m3s": 4, "lock_m3s": 6}, prices=[1])
    assert run(river, [40]).head_m == pytest.approx(19.5)


def test_efficiency_is_interpolated_by_flow():
    river = scenario({"curve_m3s": [0, 100], "curve_efficiency": [0.6, 1]}, prices=[1])
    assert run(river, [50]).power_mw == pytest.approx(0.8 * 9.80665e-3 * 50 * 20)


@pytest.mark.parametrize(
    ("minutes", "wedge", "arriving"),
    [
        (0, False, [150, 50, 50, 50]),
        (75, False, [50, 125, 75, 50]),
        (600, False, [50, 50, 50, 50]),
        (60, True, [50, 250, -50, 50]),  # One step × (150 - 50) more, and as much less when it has passed.
    ],
)
def test_a_wave_reaches_the_next_reservoir(minutes, wedge, arriving):
    river = scenario({"travel_minutes": minutes}, {}, prices=[1] * 4, wedge_volume=wedge)
    assert river.arriving_m3s(1, np.array([150.0, 50, 50, 50])).tolist() == arriving


def test_the_water_already_on_its_way_can_be_given():
    river = scenario({"travel_minutes": 60, "start_outflow_m3s": 7}, {"side_inflow_m3s": 2}, prices=[1, 1])
    assert river.arriving_m3s(1, np.array([30.0, 30])).tolist() == [9, 32]


def test_a_weir_settles_where_it_spills_what_the_turbine_leaves():
    done = run(scenario({"weir_width_m": 40, "area_m2": 1000}, inflow_m3s=130), [100] * 24)
    assert (done.spill_m3s[0, -1], done.level_m[0, -1]) == pytest.approx((30, 502.5))  # 30 / (0.5 × 40)


def test_constant_flow_spills_the_rest_and_ends_on_its_target():
    done = constant_flow(scenario({"end_level_m": 500.5}, prices=[1, 1], inflow_m3s=[100, 200]))
    assert (done.turbine_m3s.tolist(), done.spill_m3s.tolist()) == ([[100, 100]], [[25, 25]])
    assert done.level_m[0, -1] == 500.5
