import logging
from functools import partial

import pytest

from gateway._control.estimation.energy import EnergyTracker
from gateway._control.estimation.meter import LatenessWatch
from gateway._control.estimation.tracking import TrackingWatch
from gateway._daemon.alarms import Alarms
from gateway._daemon.process.logs import Throttle
from tests.support.rig import HandClock
from tests.support.sites import wind_farm


@pytest.fixture
def tracker():
    tracker = EnergyTracker(wind_farm().battery)
    tracker.report(0, 350)
    return tracker


def test_the_computed_energy_stands_in_for_a_missing_report_but_not_for_ever(tracker):
    tracker.flow(95, 360)
    assert tracker.energy_kwh == pytest.approx(340)  # 9.5 kWh / 0.95
    tracker.flow(95, 1000)
    assert tracker.energy_kwh is None
    tracker.report(1360, 310)
    assert tracker.energy_kwh == 310


def test_an_idle_battery_may_stay_silent(tracker):
    tracker.flow(0, 1e6)
    assert tracker.energy_kwh == 350


@pytest.mark.parametrize(("to_kwh", "stands_s"), [(315, 14), (210, 223), (0, 900)])
def test_a_jump_is_believed_once_it_has_lasted_a_time_that_grows_with_its_size(tracker, to_kwh, stands_s):
    for time_s in (1, stands_s):
        tracker.report(time_s, to_kwh)
    assert (tracker.energy_kwh, tracker.disputed) == (350, True)
    tracker.report(1 + stands_s, to_kwh)
    assert (tracker.energy_kwh, tracker.disputed) == (to_kwh, False)


def test_a_report_that_leaps_about_is_never_believed(tracker):
    for time_s in range(1, 60):
        tracker.report(time_s, 700 * (time_s % 2))
    assert tracker.energy_kwh == 350


def test_after_a_time_of_unknown_power_a_far_report_is_no_jump(tracker):
    tracker.flow(None, 1800)
    tracker.report(1800, 100)
    assert tracker.energy_kwh == 100


def test_a_report_that_stands_still_under_load_is_stuck(tracker):
    for time_s in range(600):
        assert tracker.stuck == (time_s > 513)  # 105 kWh at 700 / 0.95 kW
        tracker.flow(700, 0.999)
        tracker.report(time_s, 350)


def test_a_slow_ramp_is_not_deafness_and_standing_still_is():
    has_fault = partial(TrackingWatch(700).has_fault, lag_s=3, tapers=False)
    assert not any(has_fault(time_s, 600, 2 * time_s) for time_s in range(100))
    assert [has_fault(time_s, 600, 200) for time_s in (100, 110, 120)] == [False, False, True]
    assert not has_fault(121, 600, 570)


def test_a_taper_is_no_fault_unless_the_battery_stops_altogether():
    has_fault = partial(TrackingWatch(700).has_fault, lag_s=3, tapers=True)
    assert not any(has_fault(time_s, -600, -150) for time_s in range(100))
    assert [has_fault(time_s, -600, 0) for time_s in range(100, 140)][-1]


def test_lateness_is_judged_against_the_meters_own_habit():
    watch = LatenessWatch()
    assert not any(watch.is_late(time_s, 0.9999 * time_s - 7200, 5) for time_s in range(0, 200_000, 10))
    behind_s = 0.9999 * 200_000 - 7200 - 200_000 - 30
    assert watch.is_late(200_000, 200_000 + behind_s, 5)
    assert not watch.is_late(200_070, 200_070 + behind_s, 5)  # Its clock was set back.


def test_a_flood_of_one_message_is_cut_down_and_counted():
    now_s = 0
    throttle = Throttle(lambda: now_s)

    def passed(text):
        record = logging.LogRecord("gateway", logging.WARNING, "", 1, "%s", (text,), None)
        return record.getMessage() if throttle.filter(record) else None

    assert sum(bool(passed(f"Sample {number} is bad.")) for number in range(1000)) == 5
    assert passed("Something else.")
    now_s = 120
    assert passed("Sample 7 is bad.") == "Sample 7 is bad. (995 like it were left out)"


def test_an_alarm_that_flaps_is_recorded_once():
    clock, told = HandClock(), []
    alarms = Alarms(clock, lambda name, _message, level: told.append((name, level)))
    for clock.elapsed_s in range(200):
        alarms.update({"meter": "Silent."} if clock.elapsed_s < 100 and clock.elapsed_s % 2 else {})
        assert len(alarms.standing) == (clock.elapsed_s < 100 and clock.elapsed_s % 2)
    assert told == [("meter", "alarm"), ("alarm_over", "info")]
