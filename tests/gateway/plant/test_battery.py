import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway._plant import arrays
from gateway._plant.battery import (
    charge_room_kw,
    discharge_room_kw,
    drain_kw,
    energy_after,
    idle_kw,
    inverter_loss_kw,
    least_power_kw,
)
from tests.support.sites import factory

NOTTON_2 = {"no_load": 0.0072, "square": 0.0345}
SIEMENS = {"no_load": 0.00601, "linear": 0.00864, "square": 0.01196}


def battery(inverter=NOTTON_2, **keys):
    powers = {"max_charge_kw": 80, "max_discharge_kw": 100}
    return factory(battery=powers | {"inverter": inverter} | keys).battery


@pytest.mark.parametrize(("kw", "percent"), [(2, 74), (5, 87), (10, 93), (50, 97), (100, 96)])
def test_nottons_second_inverter_has_its_published_efficiencies(kw, percent):
    assert 100 * kw / (kw + inverter_loss_kw(battery(), kw)) == pytest.approx(percent, abs=0.6)


def test_the_efficiencies_are_the_cells_alone():
    # 20 kW of 100 lose 0.72 + 3.45 * 0.2 ** 2 = 0.858 kW.
    assert energy_after(battery(), 50, 20, 3600) == pytest.approx(50 - 20.858 / 0.95)
    assert energy_after(battery(), 50, -20, 3600) == pytest.approx(50 + 19.142 * 0.95)


def test_at_rest_the_cells_keep_their_energy_and_the_inverter_draws_from_the_grid():
    asleep = battery(NOTTON_2 | {"sleeps": True, "standby_kw": 0.02})
    assert energy_after(battery(), 50, 0, 3600) == 50
    assert (idle_kw(battery()), idle_kw(asleep), idle_kw(battery(None))) == pytest.approx((0.72, 0.02, 0))
    assert (least_power_kw(battery()), least_power_kw(asleep)) == pytest.approx((0.72, 1.42))


def test_self_discharge_takes_its_share_in_a_month():
    assert energy_after(battery(self_discharge_per_month=0.03), 50, 0, 730 * 3600) == pytest.approx(48.5)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.sampled_from([None, NOTTON_2, SIEMENS]), st.floats(0.3, 15))
def test_a_room_ends_exactly_at_its_bound(inverter, kwh):
    unit = battery(inverter)
    assert energy_after(unit, 50, discharge_room_kw(unit, 50, 50 - kwh, 900), 900) == pytest.approx(50 - kwh)
    assert energy_after(unit, 50, -charge_room_kw(unit, 50, 50 + kwh, 900), 900) == pytest.approx(50 + kwh)


@pytest.mark.parametrize("inverter", [None, NOTTON_2, SIEMENS])
def test_the_array_copy_agrees_with_the_original(inverter):
    unit, power_kw = battery(inverter), np.array([-80, -7, -1, 0, 0.1, 3, 100.0])
    drains_kw = arrays.drain_kw(unit, power_kw)
    assert drains_kw == pytest.approx([drain_kw(unit, kw) for kw in power_kw])
    assert arrays.power_for_drain_kw(unit, drains_kw) == pytest.approx(power_kw)
