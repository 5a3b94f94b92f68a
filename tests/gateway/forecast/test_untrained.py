"""The forecast of a site with no model, against a roof that its site file describes wrongly."""

from functools import cache

import numpy as np
import pytest

from gateway._core.table import Table
from gateway._forecast.predict import make_forecast
from gateway._forecast.pv import position
from gateway._planning.inputs import PlanningInputs
from gateway._planning.planner import make_plan
from tests.support.sites import factory

DAY_S, DAYS = 86400, 12
START_S = 1_775_426_400  # Monday, 6 April 2026, at midnight in Zurich.
BATTERY = {"capacity_kwh": 10, "max_charge_kw": 5, "max_discharge_kw": 5}


def home(**changes):
    return factory(
        **{"battery": BATTERY, "pv": {"peak_kw": 8}, "tariff": {"demand_eur_per_kw_year": 0}} | changes
    )


@cache
def west_roof():
    """6 kWp facing west, where the site file says 8 kWp and south. Returns power and weather."""
    random = np.random.default_rng(1)
    hour_angle = np.radians(15 * ((START_S + 450 + 900 * np.arange(96 * DAYS)) / 3600 - 12) + 8.1)
    up = np.maximum(0.115 + 0.668 * np.cos(hour_angle), 0)  # At 47.4° N, in mid-April.
    facing = np.maximum(0.82 * up + 0.57 * np.sin(hour_angle), 0)  # Tilted by 35°.
    sunshine = random.uniform(0.2, 1, DAYS).repeat(96)
    beam_wm2, diffuse_wm2 = 900 * sunshine**2 * up**0.4, (300 - 180 * sunshine) * up
    ghi = beam_wm2 * up + diffuse_wm2
    pv_kw = 6 * 0.85 * (beam_wm2 * facing + 0.9 * diffuse_wm2) / 1000
    load_kw = 0.5 * random.lognormal(0, 0.4, len(up))
    power = Table.regular(START_S, 900, residual_kw=load_kw - pv_kw, pv_kw=pv_kw)
    return power, Table.regular(START_S, 3600, irradiance_wm2=ghi.reshape(-1, 4).mean(axis=1))


def last_days_error_kw(days_seen, **columns):
    power, weather = west_roof()
    origin_s = power.end_s - 2 * DAY_S
    seen = Table(power.time_s, power.duration_s, {"residual_kw": power["residual_kw"]} | columns)
    result = make_forecast(
        home(), None, origin_s, power.end_s, weather, seen.between(origin_s - days_seen * DAY_S, None)
    )
    assert result.basis == "power-curve"
    assert (np.diff(result.quantiles_kw, axis=1) >= 0).all()
    return np.sqrt(np.mean((result.mean_kw - power["residual_kw"][-192:]) ** 2))


@pytest.mark.parametrize("metered_share", [None, 1.0, 0.4, -1.0])
def test_a_wrong_roof_is_learned_in_days_whatever_the_pv_meter_sees(metered_share):
    columns = {} if metered_share is None else {"pv_kw": metered_share * west_roof()[0]["pv_kw"]}
    noise_kw = 0.23  # The load's own, which no forecast can remove.
    first, third, tenth = (last_days_error_kw(days, **columns) ** 2 - noise_kw**2 for days in (0, 3, 10))
    assert third < first / 4
    assert tenth < first / 8


def test_with_nothing_measured_the_stated_year_sets_the_level():
    site = home(pv=None, load={"kwh_per_year": 8766})
    result = make_forecast(site, None, START_S, START_S + 7 * DAY_S, None, None)
    assert result.mean_kw.mean() == pytest.approx(1, rel=0.01)
    assert result.mean_kw[19 * 4] > 2 * result.mean_kw[3 * 4]


def test_a_few_measured_hours_scale_the_whole_day():
    seen = Table.regular(START_S, 900, residual_kw=[30] * 24)
    site = home(pv=None, load={"shape": "flat"})
    result = make_forecast(site, None, seen.end_s, seen.end_s + DAY_S, None, seen)
    assert result.mean_kw == pytest.approx(30, rel=0.15)


def test_without_weather_or_position_the_sun_still_rises_in_the_time_zone():
    site = home(site={"timezone": "Australia/Sydney", "latitude": None, "longitude": None})
    assert position(site.place) == (-33, 151)
    result = make_forecast(site, None, START_S, START_S + DAY_S, None, None)
    assert result.time_s[result.mean_kw.argmin()] % DAY_S / 3600 == pytest.approx(2, abs=1)  # Noon there.


def test_the_first_plan_buys_at_a_negative_price_for_a_dear_evening():
    now_s, prices = START_S + 13 * 3600, np.full(48, 100.0)
    prices[13:16], prices[18:22] = -20, 400
    site = home(pv=None, tariff={"demand_eur_per_kw_year": 0, "import_follows_spot": True})
    table = Table.regular(START_S, 3600, price_eur_per_mwh=prices)
    plan = make_plan(site, None, PlanningInputs(now_s=now_s, energy_kwh=1, prices=table))
    assert max(step.battery_kw for step in plan.steps[:12]) <= 0
    assert plan.steps[11].energy_kwh > 5
    assert min(step.battery_kw for step in plan.steps[20:36]) > 0


def test_with_constant_prices_the_first_day_is_self_consumption_whatever_the_demand_charge():
    inputs = PlanningInputs(now_s=START_S, energy_kwh=5, weather=west_roof()[1])
    assert make_plan(factory(pv={"peak_kw": 8}), None, inputs).basis == "rule"


def test_a_load_meter_serves_as_well_as_a_pv_meter():
    power = west_roof()[0]
    by_load_kw = last_days_error_kw(5, load_kw=power["residual_kw"] + power["pv_kw"])
    assert by_load_kw == pytest.approx(last_days_error_kw(5, pv_kw=power["pv_kw"]))
    assert by_load_kw != pytest.approx(last_days_error_kw(5))
