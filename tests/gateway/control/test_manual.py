"""A manual power stays inside every limit."""

import pytest

from gateway._control.corridor import Corridor
from gateway._control.decide import decide
from gateway._control.measurement import Measurement
from tests.support.sites import factory

SITE = factory(battery={"capacity_kwh": 100, "max_charge_kw": 50, "max_discharge_kw": 50, "min_soc": 0.1})


def setpoint_kw(manual_kw, site=SITE, corridor=None, **measured):
    measurement = Measurement(**{"time_s": 0, "grid_kw": 20, "battery_kw": 0, "energy_kwh": 50} | measured)
    return decide(site, measurement, Corridor(manual_kw=manual_kw, **corridor or {})).setpoint_kw


@pytest.mark.parametrize(
    ("manual_kw", "conditions", "expected_kw"),
    [
        (-30, {}, -30),
        (0, {}, 0),
        (30, {"corridor": {"floor_kwh": 80, "max_discharge_kw": 0}}, 30),  # It stands in place of the plan.
        (500, {}, 50),
        (30, {"energy_kwh": 10}, 0),
        (-30, {"energy_kwh": 100}, 0),
        (-30, {"max_charge_kw": 5}, -5),
        (-30, {"import_limit_kw": 4.2}, -4.2),
        (30, {"grid_kw": None}, 0),
        (-30, {"corridor": {"import_limit_kw": 25}}, -5),
        (0, {"corridor": {"import_limit_kw": 15}}, 5),  # A hold does not cost the year's peak.
        (-30, {"site": factory(grid={"import_limit_kw": 32})}, -12),
        (40, {"site": factory(grid={"export_limit_kw": 5})}, 25),
        (-30, {"site": factory(battery={"grid_charging": False})}, 0),
        (30, {"site": factory(battery={"grid_discharging": False})}, 20),
    ],
)
def test_limits_hold(manual_kw, conditions, expected_kw):
    assert setpoint_kw(manual_kw, **conditions) == pytest.approx(expected_kw)


def test_the_grid_operators_signal_holds():
    assert setpoint_kw(40, export_limit_kw=0) <= 20
