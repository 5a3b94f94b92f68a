"""What goes wrong in the field, through the real daemon, Mosquitto and Modbus."""

import pytest

from firmware_bridge._twin.plant import Fault
from gateway._control import cycle
from tests.support.plants import BATTERY_POINTS, connected
from tests.support.rig import FREQUENCY, METER, SIGNAL, Rig, live_site, rows
from tests.support.servers import wait_until


@pytest.fixture
def discharging(broker, tmp_path):
    with Rig(live_site(broker), tmp_path) as rig:
        rig.residual_kw = 50
        assert rig.run(3) == [50, 50, 50]
        assert rig.battery_kw == 50
        yield rig


def wait_for_zero(rig, reason):
    rig.wait_for(reason=reason, degradation="idle")
    wait_until(lambda: rig.battery_kw == 0, "zero power")


@pytest.mark.parametrize(
    ("meter_delay_s", "ramp_kw_per_s", "points"),
    [(0, 20, {}), (2, 1000, {}), (3, 20, {}), (2, 20, {"battery_kw": None})],
)
def test_a_load_step_settles_without_hunting(broker, tmp_path, meter_delay_s, ramp_kw_per_s, points):
    site = live_site(broker, points=points)
    with Rig(site, tmp_path, meter_delay_s=meter_delay_s, ramp_kw_per_s=ramp_kw_per_s) as rig:
        rig.run(4)
        rig.residual_kw = 100
        assert rig.run(25) == pytest.approx([100] * 25, abs=0.01)
        assert rig.battery_kw == pytest.approx(100, abs=0.01)
        assert not rig.alarms()


def test_a_battery_that_ignores_its_setpoint_raises_an_alarm_and_no_wind_up(broker, tmp_path):
    with Rig(live_site(broker), tmp_path) as rig:
        rig.twin.set_fault(Fault.IGNORE_SETPOINT)
        rig.residual_kw = 50
        assert set(rig.run(48)) == {50}  # It may be waking up for so long.
        rig.wait_for_alarm("battery_not_following")
        rig.twin.set_fault(Fault.IGNORE_SETPOINT, False)
        assert set(rig.run(6)) == {50}
        wait_until(lambda: not rig.alarms(), "the alarm to end")


def test_a_silent_meter_brings_zero_after_stale_after_s_and_not_before(discharging):
    discharging.pass_time(4.9)
    discharging.loop.tick()
    assert discharging.loop.snapshot.decision.setpoint_kw == 50
    discharging.pass_time(0.2)
    wait_for_zero(discharging, "stale")
    discharging.wait_for_alarm("meter")
    assert discharging.run(2) == [50, 50]


def test_a_dead_meters_retained_value_is_not_fresh(broker, tmp_path):
    with connected(broker.url, name="meter") as meter:
        assert meter.publish(METER["topic"], b"50", qos=1, retain=True, wait_s=30)
    with Rig(live_site(broker), tmp_path) as rig:
        wait_until(lambda: "retained" in rig.loop.bridge.health().problems.get("grid_kw", ""))
        rig.pass_time(19)  # A meter that sends every 15 s would have spoken by now.
        rig.wait_for(reason="stale", steps=0, holds_battery=False)
        assert rig.plant.discharged_kwh == 0


def test_a_broker_restart_means_idle_and_then_control_again(broker, discharging):
    broker.kill()
    discharging.wait_for_alarm("link")
    discharging.pass_time(6)
    wait_for_zero(discharging, "stale")
    broker.start()
    discharging.wait_for_links()
    assert discharging.run(2) == [50, 50]


def test_an_absurd_meter_value_brings_zero(discharging):
    discharging.twin.set_fault(Fault.METER_GARBAGE)
    assert discharging.sample() == 0
    wait_for_zero(discharging, "implausible")
    discharging.twin.set_fault(Fault.METER_GARBAGE, False)
    assert discharging.sample() == 50


def test_a_frozen_meter_does_not_drive_the_battery_to_full_power(discharging):
    discharging.residual_kw = 170
    discharging.twin.set_fault(Fault.METER_FROZEN)
    assert max(discharging.run(45)) == 170
    wait_for_zero(discharging, "implausible")


def test_a_battery_reading_with_swapped_words_brings_zero(broker, tmp_path):
    true_site = live_site(broker)
    swapped = {"battery_kw": BATTERY_POINTS["battery_kw"] | {"word_order": "low-first"}}
    site = live_site(broker, points=swapped, bess=true_site.links["bess"].url)
    with Rig(site, tmp_path, twin_site=true_site) as rig:
        rig.residual_kw = 30
        assert rig.run(3) == [30, 0, 0]
        rig.wait_for(reason="implausible")
        assert rig.battery_kw == 0


def test_an_inverters_restart_is_ridden_out_on_the_computed_energy(discharging):
    discharging.twin.set_fault(Fault.BATTERY_RESTART)
    assert max(discharging.run(10)) == 50
    assert discharging.daemon.status().soc == pytest.approx(0.5, abs=0.002)
    discharging.twin.set_fault(Fault.BATTERY_RESTART, False)
    assert discharging.run(8)[-1] == discharging.battery_kw == 50


def test_a_jump_in_the_state_of_charge_is_not_believed_at_first(discharging):
    discharging.plant.energy_kwh = 7
    assert discharging.run(4) == [50] * 4
    discharging.wait_for_alarm("soc_jump")
    assert discharging.run(60, after_s=4) == [50] * 60
    discharging.run(170, after_s=4)  # Half the pack is believed only after a quarter of an hour.
    discharging.wait_for(reason="empty")


def test_an_exception_brings_zero_and_the_next_step_is_taken(discharging, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(cycle, "decide", lambda *_: 1 / 0)
        discharging.twin.step()
        wait_for_zero(discharging, "fault")
        discharging.wait_for_alarm("fault")
    assert discharging.run(6)[-1] == 50


def test_a_curtailment_locks_at_once_and_survives_a_restart_with_the_peak(broker, tmp_path):
    with Rig(live_site(broker, points={"export_limit_kw": SIGNAL}), tmp_path, start_s=1_770_682_490) as rig:
        rig.residual_kw = 50
        rig.run(2)
        with connected(broker.url, name="operator") as operator:
            rig.export_limit_kw = 0.0
            operator.publish(SIGNAL["topic"], b"0")
            rig.wait_for(reason="curtailed")  # With no meter sample.
        rig.run(12)
        peak_kw = rig.loop.persisted().state.demand.peak_kw
        assert peak_kw == pytest.approx(50 * 8 / 900, abs=0.06)
        rig.stop()
        broker.kill()  # It forgets the retained signal.
        broker.start()
        rig.twin.set_fault(Fault.METER_DEAD)
        rig.start()
        rig.wait_for(curtailed=True, export_limit_kw=0)
        assert rig.loop.persisted().state.demand.peak_kw == peak_kw
        assert rig.daemon.status().peak.billed_kw == pytest.approx(peak_kw, abs=0.06)
        rig.twin.set_fault(Fault.METER_DEAD, False)
        rig.export_limit_kw = None
        assert rig.run(2)[-1] == 50


def test_shadow_mode_simulates_the_battery_and_writes_nothing(broker, tmp_path):
    with Rig(live_site(broker, control={"mode": "shadow", "stale_after_s": 100}), tmp_path, soc=0.8) as rig:
        rig.plant.command(20)  # Its own controller is at work.
        rig.residual_kw = 95
        rig.pass_time(1)
        rig.pass_time(1)  # The first poll may have been under way already.
        assert rig.run(11, after_s=36) == [95] * 11
        assert rig.daemon.status().energy_kwh == pytest.approx(560 - 10, abs=0.8)  # 9.5 kWh / 0.95
    assert rig.plant.setpoint_kw == 20
    assert rows(rig.state_dir) == [(75, 95, "covering_import")] * 11


def test_a_frequency_step_reaches_the_register_without_a_meter_sample(broker, tmp_path):
    site = live_site(
        broker,
        points={"frequency_hz": FREQUENCY},
        fcr={"power_kw": 300, "blocks": "all"},
        battery={"grid_charging": True},
        interlock=None,
    )
    with Rig(site, tmp_path) as rig, connected(broker.url, name="relay") as relay:
        rig.residual_kw = -5000
        resting_kw = rig.run(3)[-1]
        steps = rig.loop.bookkeeper.rows
        relay.publish(FREQUENCY["topic"], b"49.8")
        wait_until(lambda: rig.battery_kw == pytest.approx(resting_kw + 300, abs=1), "the full reserve")
        assert rig.loop.bookkeeper.rows == steps
        relay.publish(FREQUENCY["topic"], b"nan")
        rig.wait_for_alarm("frequency_missing")


def test_a_battery_whose_link_returns_finds_zero_waiting(discharging):
    discharging.twin.set_fault(Fault.BATTERY_OFFLINE)
    discharging.wait_for_alarm("link")
    assert discharging.sample(polled=False) == 0
    discharging.twin.set_fault(Fault.BATTERY_OFFLINE, False)
    wait_until(lambda: discharging.battery_kw == 0, "the zero")
    discharging.wait_for_links()
    assert discharging.run(6)[-1] == 50


def test_a_battery_that_is_silent_while_idle_is_started_from_the_remembered_energy(broker, tmp_path):
    soc = {"link": "scada", "topic": "bess/soc"}
    site = live_site(broker, points={"soc": soc})
    with Rig(site, tmp_path, twin_site=live_site(broker, bess=site.links["bess"].url)) as rig:
        rig.residual_kw = 50
        assert rig.sample() == 0
        with connected(broker.url) as battery:
            battery.publish(soc["topic"], b"0.4")
            rig.wait_for(soc=0.4)
        rig.stop()
        rig.start()
        assert rig.run(16, after_s=4) == [0] * 15 + [50]
        rig.wait_for(soc=0.4)
