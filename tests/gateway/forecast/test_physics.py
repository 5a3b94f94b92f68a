import math

import numpy as np
import pytest

from gateway._core.calendar import local_seconds, sun_position
from gateway._core.table import Table
from gateway._core.time import parse_time
from gateway._forecast.weather import known_at, value_at
from gateway._plant.wind import apply_low_wind_rule, curve_residual_kw, turbine_output_kw, wind_at_height
from tests.support.sites import wind_farm

WIND = wind_farm().wind


def test_both_height_laws():
    assert wind_at_height(WIND, np.array([5.0]), 10, 120) == pytest.approx(5 * 12**0.21)
    log = wind_farm(wind={"height_law": "log"}).wind
    assert wind_at_height(log, np.array([5.0]), 10, 120) == pytest.approx(
        5 * math.log(120 / 0.7) / math.log(10 / 0.7)
    )


def test_turbine_curves_are_summed_and_each_cuts_out():
    small = {"count": 4, "wind_mps": [3, 11], "power_kw": [0, 2400], "cut_out_mps": 20}
    large = {"wind_mps": [3, 11], "power_kw": [0, 3000], "cut_out_mps": 22}
    wind = wind_farm(wind={"turbines": [small, large]}).wind
    assert turbine_output_kw(wind, np.array([2, 7, 15, 21, 23.0])).tolist() == [0, 6300, 12600, 3000, 0]


def test_the_generic_curve_runs_from_nothing_to_rated_power():
    assert turbine_output_kw(WIND, np.array([2, 15, 30.0])).tolist() == [0, 12600, 0]


def test_losses_are_never_under_the_standby_draw():
    assert curve_residual_kw(WIND, np.array([0, 6300.0]), (0.1, 0)) == pytest.approx([50, -5670])


def test_the_low_wind_rule_only_ever_lowers_small_output():
    wind_mps, curve_kw = np.array([3, 3, 3, 5.0]), np.array([50, -900, -2500, 50.0])
    forest_kw = np.array([-400, -400, -3000, -400.0])
    assert apply_low_wind_rule(WIND, wind_mps, curve_kw, forest_kw).tolist() == [50, -400, -3000, -400]


def test_the_midsummer_sun_in_berlin():
    noon_s = parse_time("2026-06-21T13:08", wind_farm().zone)
    up, east, *_ = sun_position(np.array([noon_s, noon_s - 4 * 3600.0]), 52.5, 13.4)
    assert math.degrees(math.asin(up[0])) == pytest.approx(90 - 52.5 + 23.44, abs=0.5)
    assert abs(east[0]) < 0.02 < east[1]


def test_local_time_jumps_at_the_clock_change():
    change_s = parse_time("2026-03-29T01:00Z", wind_farm().zone)
    time_s = change_s + np.array([-900, 0])
    assert (local_seconds(time_s, wind_farm().zone) - time_s).tolist() == [3600, 7200]


def test_only_the_latest_issue_before_the_origin_is_known():
    columns = {"issued": np.array([10.0, 30, 20, 30]), "temperature_c": np.array([1.0, 3, 2, 4])}
    weather = Table(np.array([3600, 3600, 3600, 7200]), np.full(4, 3600), columns)
    assert known_at(weather, 25)["temperature_c"].tolist() == [2]


def test_a_long_hole_in_the_weather_is_missing_and_not_calm():
    weather = Table(3600 * np.array([0, 2, 20]), np.full(3, 3600), {"wind_10m_mps": np.array([4.0, 8, 8])})
    found = value_at(weather, weather["wind_10m_mps"], 3600 * np.array([1.5, 10, 22]))
    assert found[0] == 6
    assert np.isnan(found[1:]).all()
