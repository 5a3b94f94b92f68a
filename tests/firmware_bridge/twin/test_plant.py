import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge._twin.plant import Conditions, Fault, Plant
from gateway._commission.twin import twin_hardware
from tests.support.sites import factory


def plant_with(soc=0.5, world=lambda _: Conditions(40), start_s=0, **hardware):
    return Plant(twin_hardware(factory(), **hardware), world, start_s, soc)


def after(plant, setpoint_kw, duration_s):
    plant.command(setpoint_kw)
    plant.advance(plant.time_s + duration_s)
    return plant


def test_losses_both_ways():
    assert after(plant_with(), 19, 3600).energy_kwh == pytest.approx(50 - 19 / 0.95)
    assert after(plant_with(), -20, 3600).energy_kwh == pytest.approx(50 + 20 * 0.95)


def test_the_battery_stops_when_empty_and_keeps_to_its_rating():
    assert after(plant_with(), 999, 1).battery_kw == 50
    empty = after(plant_with(), 50, 7200)
    assert (empty.soc, empty.battery_kw, empty.discharged_kwh) == (0, 0, pytest.approx(47.5))


def test_response_delay_and_ramp():
    plant = after(plant_with(response_delay_s=1, ramp_kw_per_s=10), 30, 3)
    assert plant.battery_kw == pytest.approx(20)
    plant.advance(10)
    assert plant.battery_kw == 30


def test_the_meter_lags_both_the_load_and_the_battery():
    plant = plant_with(world=lambda time_s: Conditions(40 if time_s < 10 else 45), meter_delay_s=2)
    plant.advance(10)
    assert after(plant, 30, 1.9).read("grid_kw") == 40
    plant.advance(12)
    assert plant.read("grid_kw") == plant.grid_kw == 15


def test_the_watchdog_stops_the_battery_on_time():
    plant = after(plant_with(watchdog_s=36), 10, 1000)
    assert (plant.battery_kw, plant.watchdog_trips, plant.discharged_kwh) == (0, 1, pytest.approx(0.1))


@pytest.mark.parametrize(
    ("fault", "name", "shown"),
    [
        (Fault.METER_DEAD, "grid_kw", None),
        (Fault.METER_FROZEN, "grid_kw", 40),
        (Fault.METER_GARBAGE, "grid_kw", 2e6),
        (Fault.BATTERY_RESTART, "soc", None),
        (Fault.BATTERY_OFFLINE, "battery_kw", None),
        (Fault.IGNORE_SETPOINT, "battery_kw", 0),
        (Fault.SOC_STUCK, "soc", 0.5),
    ],
)
def test_faults_come_and_go(fault, name, shown):
    plant = plant_with()
    plant.faults.add(fault)
    plant.advance(1)
    assert after(plant, 10, 60).read(name) == shown
    plant.faults.clear()
    assert after(plant, 10, 60).read(name) == getattr(plant, name) != shown


@given(st.lists(st.tuples(st.floats(-80, 80), st.floats(0, 5000)), max_size=12), st.sampled_from([5, 1e9]))
def test_energy_is_conserved(steps, ramp_kw_per_s):
    plant = plant_with(ramp_kw_per_s=ramp_kw_per_s, start_s=1.7e9)
    for setpoint_kw, duration_s in steps:
        assert 0 <= after(plant, setpoint_kw, duration_s).soc <= 1
    assert plant.energy_kwh == pytest.approx(50 + plant.charged_kwh * 0.95 - plant.discharged_kwh / 0.95)
