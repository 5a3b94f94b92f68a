import pytest

from gateway._control.corridor import Corridor, Plan, PlanStep, corridor_at
from gateway._control.peak_limit import import_limit_kw, is_limit_lost
from gateway._core.time import parse_time
from gateway._tariff.demand import Demand, count_demand, roll_demand
from gateway._tariff.peaks import peak_terms
from tests.support.sites import factory

EVENING = {
    "windows": [{"from": "16:00", "until": "20:00"}, {"from": "20:00", "until": "22:00", "weight": 0.5}]
}
HOURLY = {"interval_min": 60}


def site_with(*terms):
    peaks = [{"period": "month", "eur_per_kw": 5} | term for term in terms]
    return factory(tariff={"demand_eur_per_kw_year": 0, "peaks": peaks})


def holding(site, *limits_kw):
    rows = tuple((term.meter_id, kw) for term, kw in zip(peak_terms(site), limits_kw, strict=True))
    return Corridor(peak_limits=rows, limit_follows_peak=True)


def demand_at(site, now, *drawn):
    """`drawn` has rows of a time in March, minutes and kW."""
    demand = Demand()
    for start, minutes, kw in drawn:
        demand = count_demand(site, demand, parse_time(f"2026-03-{start}", site.zone), 60 * minutes, kw)
    return roll_demand(site, demand, parse_time(f"2026-03-{now}", site.zone))


@pytest.mark.parametrize(
    ("now", "limit_kw"), [("15:59", None), ("16:00", 20), ("21:00", 40), ("22:00", None)]
)
def test_a_limit_holds_inside_its_windows_only(now, limit_kw):
    site = site_with(EVENING)
    demand = demand_at(site, f"02T{now}", ("02T10:00", 60, 90))
    assert import_limit_kw(site, holding(site, 20), demand) == limit_kw
    assert import_limit_kw(site, Corridor(import_limit_kw=20, limit_follows_peak=True), demand) == limit_kw
    assert import_limit_kw(site, Corridor(import_limit_kw=20), demand) == 20
    assert not is_limit_lost(site, holding(site, 20), demand)


def test_the_tightest_term_binds():
    site = site_with({}, EVENING)
    limits_kw = [
        import_limit_kw(site, holding(site, 30, 20), demand_at(site, f"02T{h}:00")) for h in (15, 17, 21)
    ]
    assert limits_kw == [30, 20, 30]


@pytest.mark.parametrize(
    ("drawn", "limit_kw"), [((30, 10), 30), ((30, 26), 14), ((30, 50), 0), ((15, 20), 20)]
)
def test_the_rest_of_an_hour_makes_up_for_its_start(drawn, limit_kw):
    site = site_with(HOURLY)  # In the last case, a quarter-hour is unmeasured and earns no credit.
    demand = demand_at(site, "02T10:30", ("02T10:00", *drawn))
    assert import_limit_kw(site, holding(site, 20), demand) == pytest.approx(limit_kw)


def test_under_a_mean_of_days_a_lost_limit_is_lost_for_that_day_only():
    site = site_with(HOURLY | {"top": 3})
    corridor, spike = holding(site, 20), ("02T10:00", 60, 50)
    later, next_day = demand_at(site, "02T14:00", spike), demand_at(site, "03T14:00", spike)
    assert import_limit_kw(site, corridor, later) == pytest.approx(49.9)
    assert import_limit_kw(site, corridor, next_day) == 20
    assert (is_limit_lost(site, corridor, later), is_limit_lost(site, corridor, next_day)) == (True, False)


def test_nothing_is_shaved_under_a_floor():
    site = site_with({"floor_kw": 30})
    assert import_limit_kw(site, holding(site, 20), demand_at(site, "02T10:00")) == pytest.approx(29.94)


def test_a_plan_that_has_run_out_still_follows_the_windows():
    site = site_with(EVENING)
    steps = tuple(PlanStep(corridor=holding(site, kw)) for kw in (20, 25))
    corridor = corridor_at(Plan(made_s=0, start_s=0, basis="model", steps=steps), 1e9)
    assert [import_limit_kw(site, corridor, demand_at(site, f"02T{h}:00")) for h in (12, 17)] == [None, 20]
