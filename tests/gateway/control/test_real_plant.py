"""The whole control cycle on a plant whose delays, gain and faults it is not told."""

import random
from math import inf

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from firmware_bridge._twin.plant import Fault
from gateway._control.corridor import WIDEST, Corridor
from tests.support.loop import Loop, bench_site, grid_charged_wh, mean_grid_kw, square, steps

FLAWS = st.fixed_dictionaries(
    {
        "sent_s": st.sampled_from([0.5, 1, 2, 5, 15]),
        "meter_delay_s": st.floats(0, 12),
        "response_delay_s": st.floats(0, 3),
        "ramp_kw_per_s": st.sampled_from([inf, 50, 10]),
        "gain": st.floats(0.95, 1.05),
    }
) | st.fixed_dictionaries({"meter_period_s": st.sampled_from([3, 10, 15]), "meter_delay_s": st.floats(0, 5)})
LEVELS_KW = st.floats(15, 85) | st.floats(-85, -15)
REAL = {"meter_delay_s": 2, "response_delay_s": 1, "ramp_kw_per_s": 50}
GREEN = {"interlock": {"on_above_export_kw": 60, "off_below_export_kw": 10}}
# What a plan asks for, and what frequency reserve adds. The frequency stays at 50 Hz unless a test moves it.
CORRIDORS = {
    "self-consumption": WIDEST,
    "planned": Corridor(
        floor_kwh=40, ceiling_kwh=190, sell_kwh=200, import_limit_kw=150, limit_follows_peak=True
    ),
    "reserve sold": Corridor(fcr_kw=10),
}
few = settings(max_examples=25, phases=[Phase.generate], deadline=None)


@pytest.fixture(params=CORRIDORS)
def loop_for(request):
    def make(load, battery=None, site=None, **options):
        corridor = CORRIDORS[request.param]
        changes = ({"fcr": {"power_kw": 10}} if corridor.fcr_kw else {}) | (site or {})
        loop = Loop(load, bench_site(battery, **changes), points=["frequency_hz"], **options)
        loop.corridor, loop.frequency_hz = corridor, lambda _time_s: 50.0
        return loop

    return make


def is_healthy(loop):
    battery = loop.battery
    faults = battery.has_tracking_fault, battery.has_frozen_reading, battery.energy.disputed
    return not any(faults) and not loop.reasons & {"implausible", "meter_reversed", "hunting", "stale"}


@few
@given(FLAWS, LEVELS_KW, st.booleans())
def test_a_step_is_met_without_overshoot_whatever_the_plant(flaws, level_kw, has_reading):
    loop = Loop(steps((20, level_kw)), has_reading=has_reading, **flaws)
    rows = loop.run(120)
    assert max(abs(row.battery_kw) for row in rows) <= 1.06 * abs(level_kw) + 2
    assert abs(mean_grid_kw(loop.run(120)[-120:])) < 0.5 + 0.05 * abs(level_kw) * (not has_reading)
    assert is_healthy(loop)


@few
@given(FLAWS, st.lists(st.tuples(st.floats(1, 40), LEVELS_KW), min_size=2, max_size=6))
def test_any_run_of_steps_settles(flaws, moves):
    levels = [(20 + sum(apart_s for apart_s, _ in moves[:index]), kw) for index, (_, kw) in enumerate(moves)]
    loop = Loop(steps(*levels), **flaws)
    loop.run(levels[-1][0] + 120)
    assert max(abs(row.grid_kw) for row in loop.run(30)) < 2
    assert "meter_reversed" not in loop.reasons


def test_a_prompt_plant_follows_each_step_with_the_next_sample():
    loop = Loop(steps((10, 50), (14, 90), (18, -30)))
    assert all(abs(row.grid_kw) < 1 for row in loop.run(30) if row.time_s % 4 != 2 and row.time_s % 4 != 2.25)


def test_the_plants_timing_and_gain_are_learned_and_outlast_a_restart():
    loop = Loop(square(20, 70, 120), meter_delay_s=6, response_delay_s=2, gain=0.96, sent_s=2)
    loop.run(400)
    loop.restart()
    timing = loop.cycle.estimator.timing
    assert timing.dead_time_s == pytest.approx(2, abs=1)
    assert timing.meter_delay_s == pytest.approx(6, abs=1.5)
    assert loop.battery.gain.discharge == pytest.approx(0.96, abs=0.005)


def test_a_cached_meters_true_period_is_learned():
    loop = Loop(steps((5, 40)), meter_period_s=10)
    loop.run(60)
    assert loop.cycle.estimator.timing.cadence.period_s == 10


@pytest.mark.parametrize("period_s", [4, 6, 8, 10])
def test_a_load_too_fast_to_follow_is_met_at_its_mean(period_s):
    loop = Loop(square(20, 60, period_s), **REAL)
    loop.run(40)
    rows = loop.run(120)
    assert sum(abs(row.grid_kw) for row in rows) / len(rows) < 22  # A constant 40 kW misses by 20.


@pytest.mark.parametrize("level_kw", [10, -10, 40])
def test_a_reversed_meter_stops_the_battery_and_a_mended_one_starts_it(loop_for, level_kw):
    loop = loop_for(steps((10, level_kw)), {"grid_charging": True}, **REAL)
    loop.plant.faults.add(Fault.METER_REVERSED)
    loop.run(120)
    assert loop.cycle.estimator.sign.is_reversed
    assert {row.battery_kw for row in loop.run(300)} == {0}
    loop.plant.faults.clear()
    assert abs(mean_grid_kw(loop.run(900)[-40:])) < 1
    assert not loop.cycle.estimator.sign.is_reversed


def test_a_meter_later_than_any_that_is_expected_ends_in_calm():
    loop = Loop(steps((10, 30)), meter_delay_s=30)
    loop.run(900)
    assert "hunting" in loop.reasons
    rows = loop.run(300)
    assert max(row.battery_kw for row in rows) - min(row.battery_kw for row in rows) < 5


def test_a_frozen_meter_never_adds_to_a_move_and_then_stops_it(loop_for):
    loop = loop_for(steps((15, 30)), **REAL)
    loop.run(18)
    loop.plant.faults.add(Fault.METER_FROZEN)
    rows = loop.run(60)
    assert max(row.battery_kw for row in rows) < 32
    assert rows[-1].battery_kw == 0


def test_a_frozen_power_reading_does_not_charge_a_green_battery_from_the_grid(loop_for):
    loop = loop_for(steps((0, -80), (30, -20)), {"grid_charging": False}, GREEN, **REAL)
    assert loop.run(25)[-1].battery_kw < -55
    loop.plant.faults.add(Fault.READING_FROZEN)
    assert grid_charged_wh(loop.run(60)) < 400
    assert grid_charged_wh(loop.run(120)) == 0


def test_clouds_are_not_chased_with_power_from_the_grid(loop_for):
    loop = loop_for(square(-30, -80, 12), {"grid_charging": False}, GREEN, **REAL)
    loop.run(30)
    rows = loop.run(120)
    assert grid_charged_wh(rows) < 20
    assert sum(row.battery_kw for row in rows) / len(rows) < -5


@pytest.mark.parametrize("has_reading", [True, False])
def test_a_gain_error_does_not_break_the_connections_limit(has_reading):
    site = bench_site(grid={"import_limit_kw": 100})
    loop = Loop(steps((10, 180)), site, gain=0.96, has_reading=has_reading, **REAL)
    loop.corridor = Corridor(floor_kwh=200, refill_kwh=0)
    loop.run(150)
    assert 98 < mean_grid_kw(loop.run(30)) < 100.4


@pytest.mark.parametrize("name", ["max_charge_kw", "max_discharge_kw"])
def test_a_wired_bms_limit_is_zero_until_it_is_known_and_then_holds(name):
    sign = 1 if name == "max_discharge_kw" else -1
    loop = Loop(steps((0, 60 * sign)), points=[name])
    assert {row.battery_kw for row in loop.run(10)} == {0}
    loop.tell(name, 25.0)
    loop.tell(name, None)
    assert loop.run(600)[-1].battery_kw == 25 * sign


def test_a_state_of_charge_of_zero_is_not_believed_for_minutes(loop_for):
    loop = loop_for(steps((0, 30)), **REAL)
    loop.run(20)
    loop.plant.faults.add(Fault.SOC_ZERO)
    assert min(row.battery_kw for row in loop.run(300)) > 28
    assert loop.battery.energy.disputed


@pytest.mark.parametrize(("soc", "level_kw"), [(0.3, 60), (0.7, -60)])
def test_a_stuck_state_of_charge_keeps_both_limits_across_a_restart(soc, level_kw):
    loop = Loop(
        steps((0, level_kw)),
        bench_site({"capacity_kwh": 10, "min_soc": 0.1, "max_soc": 0.9}),
        soc=soc,
        **REAL,
    )
    loop.plant.faults.add(Fault.SOC_STUCK)
    loop.run(70)
    loop.restart(away_s=5)
    loop.run(200)
    assert loop.plant.soc == pytest.approx(0.1 if level_kw > 0 else 0.9, abs=0.015)


def test_a_late_plant_stops_at_the_upper_limit(loop_for):
    loop = loop_for(steps((0, -80)), {"capacity_kwh": 200, "max_soc": 0.9}, soc=0.88, gain=1.03, **REAL)
    assert max(row.soc for row in loop.run(400)) < 0.902
    assert is_healthy(loop)


def test_a_slow_wake_up_is_no_fault(loop_for):
    loop = loop_for(steps((20, 40)), wake_s=20, **REAL)
    for _ in range(80):
        assert loop.run(1)[-1].battery_kw < 42
        assert is_healthy(loop)
    assert loop.battery.tracking.start_s == pytest.approx(21, abs=2)


@pytest.mark.parametrize("meter_delay_s", [0, 2, 8])
def test_a_battery_that_trips_is_named_and_comes_back_at_the_load(loop_for, meter_delay_s):
    loop = loop_for(steps((0, 40)), **REAL | {"meter_delay_s": meter_delay_s})
    loop.run(25)
    loop.plant.faults.add(Fault.IGNORE_SETPOINT)
    loop.run(45)
    assert loop.battery.has_tracking_fault
    loop.plant.faults.clear()
    assert max(row.battery_kw for row in loop.run(60)) == pytest.approx(40, abs=2)


@few
@given(FLAWS)
def test_the_reserves_own_moves_are_not_taken_for_load(flaws):
    loop = Loop(steps((5, 20)), bench_site(fcr={"power_kw": 50}), points=["frequency_hz"], **flaws)
    loop.corridor, loop.frequency_hz = (
        Corridor(fcr_kw=50),
        lambda time_s: 49.9 if 100 <= time_s < 160 else 50.0,
    )
    loop.run(130)
    assert mean_grid_kw(loop.run(25)) == pytest.approx(-25, abs=2.5)
    loop.run(30)
    assert mean_grid_kw(loop.run(25)) == pytest.approx(0, abs=2.5)


@pytest.mark.parametrize("gap", ["restart", "silent meter"])
def test_a_gap_in_the_quarter_hour_is_made_up(gap):
    loop = Loop(steps((0, 160)), **REAL)
    loop.corridor = Corridor(import_limit_kw=100, floor_kwh=200, refill_kwh=0)
    loop.run(400)
    if gap == "restart":
        loop.restart(away_s=60)
    else:
        loop.meter_is_silent = True
        loop.run(60)
        loop.meter_is_silent = False
    loop.run(440)
    assert mean_grid_kw(loop.rows) == pytest.approx(100, abs=0.6)


def test_the_operators_signal_binds_a_plan_that_sells():
    site = bench_site(control={"curtailment": "limit"})
    loop = Loop(steps((0, -20)), site, points=["export_limit_kw"], **REAL)
    loop.corridor = Corridor(ceiling_kwh=20, sell_kwh=20)
    assert min(row.grid_kw for row in loop.run(20)) >= -20  # It has not been heard, and may stand at zero.
    loop.tell("export_limit_kw", 30.0)
    loop.restart()
    assert mean_grid_kw(loop.run(60)[-40:]) == pytest.approx(-30, abs=0.5)


def test_a_move_of_the_batterys_own_is_not_kept_for_good_behind_a_meter_without_noise():
    loop = Loop(steps((0, 30), (6, -30)), noise_kw=0)
    loop.run(5)
    loop.plant.faults.add(Fault.IGNORE_SETPOINT)
    loop.run(1)
    loop.plant.faults.clear()
    assert loop.run(90)[-1].battery_kw == pytest.approx(-30, abs=0.1)


@pytest.mark.parametrize("level_kw", [20, -20, 60, -60])
def test_a_meter_that_is_turned_round_after_a_long_sound_run_is_found(level_kw):
    loop = Loop(square(-30, 40, 60), **REAL)
    loop.run(900)
    loop.load = lambda _time_s: level_kw
    loop.plant.faults.add(Fault.METER_REVERSED)
    assert loop.run(90)[-1].battery_kw == 0
    assert loop.cycle.estimator.sign.is_reversed


@pytest.mark.parametrize("sent_s", [1, 5])
def test_a_dead_battery_under_a_restless_load_is_not_taken_for_a_frozen_reading(sent_s):
    loop = Loop(lambda time_s: 40 + random.Random(int(time_s // 3)).uniform(-25, 25), sent_s=sent_s, **REAL)
    loop.run(120)
    loop.plant.faults.add(Fault.IGNORE_SETPOINT)
    loop.run(60)
    states = [
        (loop.run(5), loop.battery.has_frozen_reading, loop.battery.has_tracking_fault)[1:]
        for _ in range(200)
    ]
    assert not any(is_frozen for is_frozen, _ in states)
    assert sum(has_fault for _, has_fault in states) > 150


def test_a_steady_load_on_a_meter_without_noise_is_no_frozen_meter():
    loop = Loop(steps((5, 40), (60, 70), (120, 30), (180, 60)), noise_kw=0, gain=0.97, ramp_kw_per_s=1.5)
    loop.run(900)
    assert "implausible" not in loop.reasons


def test_a_meter_that_is_turned_round_at_full_charge_is_found():
    loop = Loop(steps((30, -60), (60, -20), (90, -300)), soc=0.1, **REAL)
    loop.run(200)
    loop.load = lambda _time_s: 200  # The meter reads much as it did.
    loop.plant.faults.add(Fault.METER_REVERSED)
    assert loop.run(700)[-1].battery_kw == 0
    assert loop.cycle.estimator.sign.is_reversed
