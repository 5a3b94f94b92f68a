import random
from math import inf

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from tests.support.loop import Plant, run_loop, steps

RATES = st.sampled_from([1, 2, 5, 10])
LEVELS_KW = st.floats(-300, 300).filter(lambda kw: abs(kw) > 5)
PLANTS = st.builds(
    Plant,
    samples_per_s=RATES,
    meter_delay_s=st.floats(0, 3),
    dead_time_s=st.sampled_from([0, 0.3]),
    ramp_kw_per_s=st.sampled_from([inf, 200, 50, 10]),
    reading_delay_s=st.sampled_from([0, 1, 3, None]),
    poll_s=st.sampled_from([0.2, 1, 2]),
)

few = settings(max_examples=30, phases=[Phase.generate])


def after(trace, from_s):
    return [kw for time_s, kw in trace if time_s >= from_s]


@few
@given(PLANTS, LEVELS_KW)
def test_a_step_is_met_in_one_move_whatever_the_delays(plant, level_kw):
    trace = run_loop(plant, steps((10, level_kw)), 80)
    assert after(trace, 14) == pytest.approx([level_kw] * len(after(trace, 14)))


@few
@given(
    PLANTS.filter(lambda plant: plant.reading_delay_s is not None), LEVELS_KW, LEVELS_KW, st.floats(0.1, 8)
)
def test_a_second_step_during_the_first_settles(plant, first_kw, second_kw, apart_s):
    trace = run_loop(plant, steps((10, first_kw), (10 + apart_s, second_kw)), 130)
    assert after(trace, 120) == pytest.approx([second_kw] * len(after(trace, 120)), abs=0.01)


@few
@given(RATES, st.sampled_from([0, None]), st.lists(LEVELS_KW, min_size=2, max_size=4), st.floats(2, 6))
def test_a_battery_that_follows_at_once_settles_within_five_seconds(
    rate, reading_delay_s, levels_kw, apart_s
):
    levels = [(10 + index * apart_s, kw) for index, kw in enumerate(levels_kw)]
    last_s, last_kw = levels[-1]
    trace = run_loop(Plant(rate, reading_delay_s=reading_delay_s, poll_s=0.2), steps(*levels), last_s + 15)
    settled = after(trace, last_s + 5)
    # Without a reading, a move that the load has hidden is believed only after the slowest ramp.
    if reading_delay_s is not None:
        assert settled == pytest.approx([last_kw] * len(settled), abs=0.01)
    assert min(0, *levels_kw) - 0.01 <= min(settled) <= max(settled) <= max(0, *levels_kw) + 0.01


@pytest.mark.parametrize("reading_delay_s", [0, None])
def test_once_the_meter_has_shown_a_move_the_next_step_is_met_at_once(reading_delay_s):
    trace = run_loop(Plant(10, reading_delay_s=reading_delay_s), steps((10, 50), (11, 100), (12, 0)), 20)
    assert [after(trace, time_s)[0] for time_s in (10, 11, 12, 13)] == [50, 100, 0, 0]


def test_it_backs_off_at_once_by_what_the_meter_proves_and_never_too_far():
    trace = run_loop(Plant(10, meter_delay_s=3), steps((10, 200), (11, -100)), 30)
    assert after(trace, 14.05)[0] == 100  # The meter shows -100, and the battery was at 200 at most.
    assert after(trace, 14.05) == sorted(after(trace, 14.05), reverse=True)
    assert set(after(trace, 20)) == {-100}


@few
@given(RATES, LEVELS_KW, st.sampled_from([0, 30]))
def test_a_battery_that_ignores_or_falls_short_causes_no_wind_up(rate, level_kw, most_kw):
    trace = run_loop(Plant(rate, most_kw=most_kw), steps((10, level_kw)), 60)
    assert after(trace, 11) == pytest.approx([level_kw] * len(after(trace, 11)))


def test_a_silent_battery_that_does_nothing_gets_the_benefit_of_the_doubt_only_once():
    trace = run_loop(Plant(most_kw=0, reading_delay_s=None), steps((10, 50)), 1000)
    assert after(trace, 60)[0] == 50
    assert max(after(trace, 0)) == 100


def test_a_silent_battery_whose_move_the_load_hid_is_believed_in_the_end():
    plant = Plant(2, ramp_kw_per_s=10, reading_delay_s=None)
    assert run_loop(plant, steps((10.1, 93), (13.1, 152)), 300)[-1][1] == pytest.approx(152)


@few
@given(PLANTS, st.integers(0, 100))
def test_noise_does_not_build_up(plant, seed):
    noise = random.Random(seed)
    trace = run_loop(plant, lambda time_s: 100 * (time_s >= 10) + noise.uniform(-2, 2), 120)
    assert all(70 < kw < 130 for kw in after(trace, 14))


@few
@given(PLANTS)
def test_the_reserves_own_moves_are_not_taken_for_load(plant):
    reserve_kw = steps((20, 300), (22, -120), (27, 0))
    trace = run_loop(plant, steps((5, 40)), 60, reserve_kw)
    assert all(kw - reserve_kw(time_s) == pytest.approx(40) for time_s, kw in trace if time_s >= 9)
