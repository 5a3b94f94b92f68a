import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway._control.corridor import Corridor
from gateway._control.fcr.alert import Alert, watch_alert
from gateway._control.fcr.characteristic import working_range
from gateway._control.fcr.control import frequency_missing
from gateway._control.measurement import Measurement
from tests.support.reserve import NOON, deliver, reserve_site
from tests.support.sites import wind_farm
from training._studies.pool.frequency import synthetic_frequency

SITE = reserve_site()
GREEN = wind_farm(fcr={"power_kw": 350, "blocks": "all"})


def baselines_kw(decisions):
    return np.array([each.setpoint_kw - each.fcr_response_kw for each in decisions]).round(6)


@pytest.mark.parametrize(
    ("frequency_hz", "power_kw"),
    [(50, 0), (49.99, 0), (50.01, 0), (49.989, 44), (49.9, 400), (50.2, -800), (47.5, 800), (51.5, -800)],
)
def test_the_characteristic(frequency_hz, power_kw):
    (decision,), _ = deliver(SITE, [frequency_hz])
    assert decision.setpoint_kw == decision.fcr_response_kw == pytest.approx(power_kw)
    assert (decision.reason, decision.fcr_violation) == ("frequency_reserve", False)


def test_the_working_range_allows_for_losses():
    working = working_range(SITE.battery, 800, 15)
    assert (working.low_kwh, working.high_kwh) == pytest.approx((200 / 0.95, 1000 - 200 * 0.95))


@pytest.mark.parametrize(("energy_kwh", "frequency_hz"), [(200 / 0.95, 49.8), (810, 50.2)])
def test_full_power_is_carried_for_15_minutes_from_an_edge(energy_kwh, frequency_hz):
    decisions, energies_kwh = deliver(SITE, [frequency_hz] * 900, energy_kwh)
    assert [abs(each.fcr_response_kw) for each in decisions] == pytest.approx([800] * 900)
    assert not any(each.fcr_violation for each in decisions)
    assert min(energies_kwh[-1], 1000 - energies_kwh[-1]) == pytest.approx(0, abs=1e-6)


def test_after_an_event_the_range_is_regained_within_two_hours_with_no_violation():
    decisions, energies_kwh = deliver(SITE, [49.8] * 150 + [50.0] * 720, step_s=10)
    assert energies_kwh.min() < 200 < 300 < energies_kwh[-1]
    assert not any(each.fcr_violation for each in decisions)


def test_outside_the_range_with_no_alert_is_a_violation_and_recharges_at_once():
    (decision,), _ = deliver(SITE, [50.0], 150)
    assert (decision.fcr_violation, decision.setpoint_kw) == (True, -200)


@pytest.mark.parametrize("lead_minutes", [0, 30, 60])
def test_the_baseline_waits_for_the_lead_time(lead_minutes):
    decisions, _ = deliver(reserve_site(lead_minutes=lead_minutes), [50.0] * 90, 350, step_s=60)
    assert np.flatnonzero(baselines_kw(decisions))[0] == lead_minutes


def test_through_a_day_the_baseline_moves_only_at_quarter_hours_and_soc_stays_central():
    frequency_hz = synthetic_frequency(NOON, 86400, 10)["frequency_hz"].tolist()
    load_kw = np.random.default_rng(0).uniform(-100, 100, len(frequency_hz))
    decisions, energies_kwh = deliver(SITE, frequency_hz, residual_kw=load_kw, step_s=10)
    moves = np.flatnonzero(np.diff(baselines_kw(decisions))) + 1
    assert len(moves) and not (moves % 90).any()
    assert 350 < energies_kwh.min() < energies_kwh.max() < 650


def test_a_lasting_50_mhz_is_carried_without_end():
    decisions, energies_kwh = deliver(SITE, [49.95] * 1440, step_s=60)
    assert energies_kwh.min() > 211 and not any(each.fcr_violation for each in decisions)


def test_recharging_can_be_barred_in_the_alert_state():
    late_kw = [
        deliver(reserve_site(recharge_in_alert=allowed), [49.94] * 70, step_s=60)[0][-1].setpoint_kw
        for allowed in (True, False)
    ]
    assert late_kw[0] < late_kw[1] == pytest.approx(240)


@pytest.mark.parametrize(("deviation_mhz", "after_s"), [(51, 900), (-101, 300), (200, 0), (50, None)])
def test_when_the_alert_state_begins(deviation_mhz, after_s):
    alert, began_s = Alert(), None
    for time_s in range(0, 2000, 10):
        alert = watch_alert(alert, time_s, deviation_mhz)
        began_s = time_s if alert.active and began_s is None else began_s
    assert began_s == after_s


def test_the_excuse_of_an_alert_lapses_after_two_hours():
    alert = watch_alert(watch_alert(Alert(), 0, 200), 10, 0)
    assert (alert.active, alert.excuses(7209), alert.excuses(7210)) == (False, True, False)


@pytest.mark.parametrize(
    ("option", "frequency_hz", "energy_kwh", "response_kw"),
    [
        ({}, 49.9, 700, 400),
        ({"over_fulfilment": 0.2}, 49.9, 700, 480),
        ({"over_fulfilment": 0.2}, 49.9, 300, 400),
        ({}, 50.005, 300, 0),
        ({"use_dead_band": True}, 50.005, 300, -20),
        ({"use_dead_band": True}, 49.995, 300, 0),
    ],
)
def test_liberties_are_off_by_default_and_only_steer_back(option, frequency_hz, energy_kwh, response_kw):
    (decision,), _ = deliver(reserve_site(**option), [frequency_hz], energy_kwh)
    assert decision.fcr_response_kw == pytest.approx(response_kw)


@pytest.mark.parametrize(
    ("export_kw", "setpoint_kw", "violated"), [(450, -350, False), (449, -349, True), (99, 0, True)]
)
def test_a_green_battery_charges_only_from_export(export_kw, setpoint_kw, violated):
    decisions, _ = deliver(GREEN, [50.0, 50.2], 365, [-2000, -export_kw])
    assert (decisions[1].setpoint_kw, decisions[1].fcr_violation) == (pytest.approx(setpoint_kw), violated)


def test_without_charge_permission_the_block_is_violated_but_discharge_is_still_given():
    (decision,), _ = deliver(GREEN, [49.9], 365, -1000)
    assert (decision.setpoint_kw, decision.fcr_violation) == (pytest.approx(175), True)


def test_a_peak_is_shaved_only_from_the_headroom():
    decisions, _ = deliver(SITE, [50.0, 50.0, 49.8], residual_kw=[150, 500, 500], import_limit_kw=100)
    assert [each.setpoint_kw for each in decisions] == pytest.approx([50, 200, 1000])


def test_shaving_stops_short_of_the_working_range():
    decisions, energies_kwh = deliver(SITE, [50.0] * 240, residual_kw=300, step_s=60, import_limit_kw=100)
    assert 211 < energies_kwh.min() < 310 and not any(each.fcr_violation for each in decisions)


def test_the_baseline_keeps_to_the_connection():
    (decision,), _ = deliver(reserve_site(grid={"import_limit_kw": 120}), [50.0], 150, residual_kw=50)
    assert decision.setpoint_kw == -70


def test_a_large_battery_goes_on_serving_the_site():
    (decision,), _ = deliver(reserve_site(power_kw=100), [49.9], residual_kw=70)
    assert (decision.setpoint_kw, decision.fcr_response_kw) == pytest.approx((120, 50))


def test_missing_frequency_is_for_the_caller_to_judge_and_nonsense_is_never_followed():
    (missing, nonsense), _ = deliver(SITE, [None, 0.0])
    assert (missing.fcr_violation, nonsense.fcr_violation, nonsense.setpoint_kw) == (False, True, 0)
    measurement = Measurement(time_s=NOON, grid_kw=0, energy_kwh=500)
    assert [frequency_missing(SITE, measurement, Corridor(fcr_kw=kw)) for kw in (800, 0)] == [True, False]


@given(
    st.lists(st.tuples(st.floats(49.7, 50.3), st.floats(-3000, 300)), min_size=1, max_size=40),
    st.floats(35, 686),
    st.sampled_from([1, 60, 900]),
)
def test_the_reserve_never_breaks_a_hard_limit_and_is_whole_unless_violated(steps, energy_kwh, step_s):
    frequencies_hz, residuals_kw = zip(*steps, strict=True)
    decisions, energies_kwh = deliver(
        GREEN, frequencies_hz, energy_kwh, residuals_kw, step_s, import_limit_kw=40
    )
    assert 35 - 1e-6 <= energies_kwh.min() <= energies_kwh.max() <= 686 + 1e-6
    for decision, (frequency_hz, residual_kw) in zip(decisions, steps, strict=True):
        assert -min(max(-residual_kw - 100, 0), 700) - 1e-6 <= decision.setpoint_kw <= 700
        if not decision.fcr_violation and abs(frequency_hz - 50) > 0.0101:
            asked_kw = 350 * np.clip((50 - frequency_hz) / 0.2, -1, 1)
            assert decision.fcr_response_kw == pytest.approx(asked_kw, abs=1e-4)
