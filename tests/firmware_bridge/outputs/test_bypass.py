"""A setpoint on the AC side, against an inverter that acts late and is read later still."""

import pytest

from firmware_bridge._outputs.bypass import Bypass


def run(wishes_kw, inside_kw, *, is_read, limits_kw=(-5, 5), lag_s=2):
    """The battery's power in each second."""
    bypass, sent_kw, battery_kw = Bypass(), [0.0], [0.0] * lag_s
    for second, wish_kw in enumerate(wishes_kw):
        battery_kw.append(min(max(sent_kw[-1] - inside_kw, limits_kw[0]), limits_kw[1]))
        if is_read:  # The AC side now, less a late reading of the battery.
            bypass.take(battery_kw[-1] + inside_kw - battery_kw[-1 - lag_s], second)
        else:
            bypass.learner.observe(battery_kw[-lag_s], 0.0, second)
        sent_kw.append(bypass.ac_setpoint_kw(wish_kw))
        bypass.learner.note_sent(sent_kw[-1], second)
    return battery_kw[lag_s:]


@pytest.mark.parametrize("is_read", [True, False])
@pytest.mark.parametrize("inside_kw", [-0.8, 0, 2])
@pytest.mark.parametrize("wish_kw", [-1.5, 0, 2])
def test_the_battery_comes_to_its_setpoint(is_read, inside_kw, wish_kw):
    assert run([wish_kw] * 40, inside_kw, is_read=is_read)[-10:] == pytest.approx([wish_kw] * 10, abs=0.05)


def test_a_late_reading_is_not_learned_as_bypass():
    wishes_kw = [0, 3, -2, 1, 1, 1, 4, 4, -3, 0] * 5
    assert run(wishes_kw, 0, is_read=False)[1:] == wishes_kw[:-1]


@pytest.mark.parametrize("wait_s", range(60, 100, 7))
def test_a_battery_at_its_own_limit_winds_nothing_up(wait_s):
    battery_kw = run([3] * wait_s + [0.5] * 20, 0, is_read=False, limits_kw=(-5, 1))
    assert battery_kw[-10:] == pytest.approx([0.5] * 10, abs=0.05)


def test_a_full_battery_does_not_cap_the_pv():
    bypass = Bypass()
    bypass.take(4, 0)
    assert bypass.ac_setpoint_kw(-3) == 1
    bypass.soc = 1.0
    assert bypass.ac_setpoint_kw(-3) > 4
