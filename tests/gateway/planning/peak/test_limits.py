import numpy as np
import pytest

from gateway._core.time import parse_time
from gateway._forecast.forecast import Forecast
from gateway._planning.inputs import PlanningInputs, stated_demand
from gateway._planning.peak.margin import needs_margin
from gateway._planning.planner import make_plan
from tests.support.sites import factory, wind_farm

LOSSLESS = {"capacity_kwh": 20, "charge_efficiency": 1, "discharge_efficiency": 1}


def limits_kw(tariff, start, residual_kw, billed_kw=0.0):
    site = factory(battery=LOSSLESS, tariff={"demand_eur_per_kw_year": 0} | tariff)
    now_s = int(parse_time(start, site.zone))
    forecast = Forecast.certain(now_s + 900 * np.arange(len(residual_kw)), np.array(residual_kw, dtype=float))
    inputs = PlanningInputs(now_s=now_s, energy_kwh=20, demand=stated_demand(site, now_s, billed_kw))
    return [step.corridor.import_limit_kw for step in make_plan(site, None, inputs, forecast).steps]


def test_outside_a_window_the_plan_has_no_limit():
    term = {"period": "month", "eur_per_kw": 9, "windows": [{"from": "17:00", "until": "18:00"}]}
    planned_kw = limits_kw({"peaks": [term]}, "2026-03-02T16:00", [90] * 4 + [50] * 8)
    assert planned_kw == [None] * 4 + [pytest.approx(30)] * 4 + [None] * 4


def test_an_hourly_term_is_limited_on_the_hours_mean():
    term = {"period": "month", "eur_per_kw": 9, "interval_min": 60}
    assert limits_kw({"peaks": [term]}, "2026-03-02T16:00", [20, 140, 20, 20]) == pytest.approx([30] * 4)


def test_a_new_month_does_not_inherit_the_old_ones_peak():
    tariff = {"demand_eur_per_kw_year": 120, "demand_period": "month"}
    planned_kw = limits_kw(tariff, "2026-03-31T23:00", [40] * 12, billed_kw=70)
    assert planned_kw == pytest.approx([70] * 4 + [30] * 8)


def test_a_margin_is_kept_for_half_a_day_ahead_of_a_risk_unless_it_cannot_be_bought_back():
    risk_kw = np.where(np.arange(200) == 60, 25.0, 10.0)
    is_kept = needs_margin(factory().battery, risk_kw, np.full(200, 30.0))
    assert np.flatnonzero(is_kept).tolist() == [*range(13, 61), *range(153, 200)]
    assert needs_margin(wind_farm().battery, risk_kw, np.full(200, 30.0)).all()
