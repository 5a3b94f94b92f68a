"""Which changes are told."""

import pytest

from gateway._alerts.alert import Alert
from gateway._alerts.debounce import Debouncer

METER = Alert(site="farm", code="meter", message="No sample.", time="then", remedy="Check it.")


def told(debouncer, stands, seconds):
    return [
        (at_s, alert.state)
        for at_s in seconds
        for alert in debouncer.update([METER] if stands(at_s) else [], at_s, "now")
    ]


def test_an_alarm_is_raised_once_and_cleared_once():
    assert told(Debouncer([], 0), lambda s: 10 <= s <= 500, range(1000)) == [(15, "raised"), (510, "cleared")]


def test_a_blip_wakes_nobody():
    assert told(Debouncer([], 0), lambda s: s % 100 < 3, range(1000)) == []


def test_a_fault_that_flickers_is_raised():
    assert told(Debouncer([], 0), lambda s: s % 4 < 2, range(1000)) == [(5, "raised")]


@pytest.mark.parametrize("period_s", [30, 200, 1200, 7200, 14_000, 22_000])
def test_flapping_does_not_flood(period_s):
    states = [state for _, state in told(Debouncer([], 0), lambda s: s % period_s <= 10, range(0, 86_400, 5))]
    assert 1 <= states.count("raised") <= 9
    assert states == (["raised", "cleared"] * 9)[: len(states)]


def test_a_quiet_day_forgives_flapping():
    def stands(at_s):
        return at_s <= 10 or 100 <= at_s <= 110 or 90_000 <= at_s <= 90_010

    assert told(Debouncer([], 0), stands, range(0, 90_100, 5))[3:] == [
        (170, "cleared"),
        (90_005, "raised"),
        (90_020, "cleared"),
    ]


def test_a_restart_neither_repeats_an_alarm_nor_clears_it_before_it_can_be_found_again():
    before = Debouncer([], 0)
    told(before, lambda _: True, range(10))
    assert told(Debouncer(before.told, 0), lambda s: s >= 60, range(300)) == []
    assert told(Debouncer(before.told, 0), lambda _: False, range(300)) == [(120, "cleared")]
