"""Each rule, through the real planner and controller."""

from typing import get_args

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from gateway._control.corridor import WIDEST, Plan
from gateway._core.table import Table
from gateway._planning.inputs import PlanningInputs
from gateway._planning.optimiser.shaving import lowest_import_limit_kw
from gateway._planning.planner import make_plan
from gateway._planning.rules.strategies import rule_corridors
from gateway._site.planning import Strategy
from tests.support.rules import HOUR, NO_DEMAND_CHARGE, SUN, between, days, last_day, local_s, rule_site

RULES = get_args(Strategy)[1:]
SUNNY_KW = 2 - 100 * SUN
PEAKY_KW = 30 + 40 * between(9, 10.5)
SPOT = {"import_eur_per_kwh": 0.1, "export_eur_per_kwh": 0, "import_follows_spot": True} | NO_DEMAND_CHARGE


def roof(strategy, **sections):
    return rule_site(strategy, **({"pv": {"peak_kw": 100}, "tariff": NO_DEMAND_CHARGE} | sections))


def first_corridor(site, when, power=None):
    inputs = PlanningInputs(now_s=local_s(when), energy_kwh=50, power=power)
    return make_plan(site, None, inputs).steps[0].corridor


def spot(eur_per_mwh):
    return Table.regular(local_s("2025-06-02"), 900, price_eur_per_mwh=np.tile(eur_per_mwh, 4))


def test_power_limit_stores_only_the_export_above_the_limit():
    _, battery_kw, _ = last_day(roof("power-limit"), days(SUNNY_KW))
    assert np.minimum(battery_kw, 0) == approx(np.minimum(SUNNY_KW + 80, 0))


def test_power_limit_makes_room_when_the_night_does_not_empty_the_battery():
    power, rule = days(-100 * SUN, 4), {"export_limit_share": 0.75}
    assert last_day(roof("power-limit", rule=rule), power)[0].min() == approx(-75)
    assert last_day(roof("power-limit", rule=rule | {"make_room": False}), power)[0].min() == approx(-100)


@pytest.mark.parametrize(
    ("when", "latitude", "limit_kw"),
    [("2025-01-15", 47, 60), ("2025-07-15", 47, 80), ("2025-01-15", -33, 80)],
)
def test_the_default_export_limit_follows_the_season(when, latitude, limit_kw):
    site = roof("power-limit", site={"latitude": latitude})
    assert first_corridor(site, when).export_limit_kw == approx(limit_kw)


def test_the_first_season_that_states_a_threshold_sets_it():
    seasons = [
        {"months": [6], "charge_share": 0.5},
        {"months": [6], "days": ["sun"], "export_limit_kw": 10},
        {"months": [6, 7], "export_limit_share": 0.3},
    ]
    site = roof("power-limit", rule={"export_limit_kw": 45, "seasons": seasons})
    limits = [first_corridor(site, day).export_limit_kw for day in ("2025-06-01", "2025-06-02", "2025-08-01")]
    assert limits == approx([10, 30, 45])


def test_without_a_rated_power_the_highest_recent_export_stands_in():
    site = rule_site("power-limit", tariff=NO_DEMAND_CHARGE)
    assert first_corridor(site, "2025-06-04", days(SUNNY_KW)).export_limit_kw == approx(0.8 * 98)


def test_a_rule_sees_nothing_from_now_on():
    past, site = days(PEAKY_KW, 2), rule_site("time-and-power-limit")
    longer = Table.regular(
        past.time_s[0], 900, residual_kw=np.append(past["residual_kw"], 500 * np.sin(HOUR))
    )
    assert first_corridor(site, "2025-06-04", past) == first_corridor(site, "2025-06-04", longer)


@pytest.mark.parametrize(
    ("rule", "limit_kw"), [({"import_limit_kw": 45}, 45), ({"import_limit_share": 0.6}, 42)]
)
def test_power_limit_shaves_the_import_and_refills_under_the_limit(rule, limit_kw):
    grid_kw, battery_kw, soc = last_day(rule_site("power-limit", rule=rule), days(PEAKY_KW))
    assert grid_kw.max() == approx(limit_kw)
    assert ((battery_kw > 1e-6) == between(9, 10.5)).all()
    assert soc[-1] > 0.99


@pytest.mark.parametrize("strategy", ["power-limit", "time-and-power-limit"])
def test_the_default_import_limit_is_one_that_the_battery_holds(strategy):
    grid_kw, _, _ = last_day(rule_site(strategy), days(10 + 60 * between(9, 12)))
    assert grid_kw.max() == approx(70 - 0.8 * 95 / 3, abs=0.1)


def test_a_green_only_battery_keeps_surplus_for_the_import_limit():
    site = roof("power-limit", battery={"grid_charging": False}, rule={"import_limit_kw": 10})
    grid_kw, _, _ = last_day(site, days(SUNNY_KW + 18 * between(20, 22)))
    assert (grid_kw.min(), grid_kw.max()) == approx((-80, 10), abs=0.01)


def test_time_window_works_only_in_its_windows():
    rule = {
        "charge_windows": [{"from": "11:00", "until": "13:00"}],
        "discharge_windows": [{"from": "22:00", "until": "02:00"}],
    }
    _, battery_kw, _ = last_day(roof("time-window", rule=rule), days(20 - 60 * SUN))
    assert ((battery_kw > 0) <= ~between(2, 22)).all() and battery_kw.max() == approx(20)
    assert ((battery_kw < 0) == between(11, 13)).all()


def test_the_default_charging_window_is_around_noon():
    _, battery_kw, _ = last_day(roof("time-window"), days(8 - 20 * SUN + 0.01 * HOUR))
    assert HOUR[battery_kw < 0][[0, -1]].tolist() == [10, 15.75]


def test_time_window_fills_from_the_grid_without_a_new_peak():
    rule = {"charge_windows": [{"from": "00:00", "until": "06:00"}], "refill_soc": 0.9}
    grid_kw, _, soc = last_day(rule_site("time-window", rule=rule), days(PEAKY_KW))
    assert soc.max() == approx(0.9)
    assert grid_kw.max() <= 70


def test_the_limits_go_with_their_windows():
    rule = {
        "import_limit_kw": 45,
        "export_limit_kw": 80,
        "discharge_windows": [{"from": "08:00", "until": "12:00"}],
    }
    residual_kw = 10 + 50 * (between(9, 10) | between(12, 13)) - 110 * (between(8, 9) | between(16, 17))
    grid_kw, _, _ = last_day(rule_site("time-and-power-limit", rule=rule), days(residual_kw))
    assert grid_kw[[8 * 4, 12 * 4, 16 * 4]] == approx([-100, 60, -80])
    assert grid_kw[~between(12, 13)].max() == approx(45)  # The first peak is held, and no refill passes it.


def test_price_threshold_buys_the_cheap_hours_and_covers_the_dear_ones():
    prices = spot(100 + 90 * np.cos((HOUR - 19.1) * np.pi / 12))
    _, battery_kw, _ = last_day(rule_site("price-threshold", tariff=SPOT), days(10), prices)
    assert battery_kw.min() == approx(-50) and between(4, 10.25)[battery_kw < 0].all()
    assert battery_kw[between(16.25, 22.25)] == approx(10) and (battery_kw > 0).sum() == 24


def test_price_threshold_does_not_trade_on_a_spread_under_the_losses():
    prices = spot(100 + 5 * np.cos(HOUR * np.pi / 12))
    assert last_day(rule_site("price-threshold", tariff=SPOT), days(10), prices)[1].min() == 0


def test_price_threshold_sells_at_a_stated_price():
    tariff, rule = SPOT | {"export_follows_spot": True}, {"low_eur_per_kwh": 0.11, "high_eur_per_kwh": 0.4}
    prices = spot(100 - 100 * between(2, 5) + 400 * between(19, 20))
    grid_kw, battery_kw, _ = last_day(
        rule_site("price-threshold", tariff=tariff, rule=rule), days(10), prices
    )
    assert grid_kw[between(19, 20)] == approx(-40)
    assert not battery_kw[~between(2, 5) & ~between(19, 20)].any()


@pytest.mark.parametrize("cheap_until", ["03:00", "21:00"])
def test_price_threshold_follows_a_time_of_use_tariff(cheap_until):
    tariff = {"windows": [{"until": cheap_until, "import_eur_per_kwh": 0.1}]} | NO_DEMAND_CHARGE
    _, battery_kw, _ = last_day(rule_site("price-threshold", tariff=tariff), days(4))
    assert ((battery_kw > 0) == (int(cheap_until[:2]) <= HOUR)).all()
    assert battery_kw.min() < 0


def test_price_threshold_says_that_a_flat_tariff_gives_it_nothing():
    time_s, notes = local_s("2025-06-02") + 900 * np.arange(4), []
    inputs, flat = PlanningInputs(now_s=time_s[0], energy_kwh=50), np.ones(4)
    assert rule_corridors(rule_site("price-threshold"), inputs, time_s, flat, flat, notes) == [WIDEST] * 4
    assert "the tariff is flat" in notes[0]


def test_proportional_takes_its_shares_day_after_day():
    residual_kw = 1 - 50 * SUN
    grid_kw, battery_kw, _ = last_day(roof("proportional"), days(residual_kw, 4))
    assert grid_kw[residual_kw < 0] == approx(0.75 * residual_kw[residual_kw < 0])
    _, battery_kw, _ = last_day(roof("proportional", rule={"discharge_share": 0.1}), days(5))
    assert battery_kw == approx(0.5)


def test_proportional_does_not_empty_the_battery_into_a_lull():
    power = days(-300)
    power["residual_kw"][-8:] = 5
    assert last_day(roof("proportional"), power)[1][-8:] == approx(5)


def test_soc_dependent_charges_less_as_the_battery_fills():
    site = roof("soc-dependent", rule={"charge_by_soc": [[0.2, 0.8], [0.9, 0.1]]})
    _, battery_kw, soc = last_day(site, days(20 - 120 * between(10, 14)))
    rows = np.flatnonzero(between(10, 14))
    assert -battery_kw[rows] == approx(np.interp(soc[rows - 1], [0.2, 0.9], [40, 5]))


def test_windows_limit_the_other_rules_too():
    rule = {"charge_windows": [{"from": "12:00", "until": "13:00"}]}
    for strategy in ("proportional", "soc-dependent"):
        assert ((last_day(roof(strategy, rule=rule), days(SUNNY_KW))[1] < 0) == between(12, 13)).all()


@pytest.mark.parametrize("strategy", RULES)
@pytest.mark.parametrize("when", ["2025-03-29T23:50", "2025-10-25T12:00"])
def test_every_rule_plans_knowing_nothing(strategy, when):
    """As on a gateway's first start; the days ahead change the clocks."""
    plan = make_plan(
        rule_site(strategy, tariff=SPOT), None, PlanningInputs(now_s=local_s(when), energy_kwh=50)
    )
    assert plan.basis == "rule" and len(plan.steps) == 96
    assert msgspec.json.decode(msgspec.json.encode(plan), type=Plan) == plan


@settings(max_examples=20)
@given(st.sampled_from(RULES), st.booleans(), st.integers(0, 1000))
def test_no_rule_breaks_the_battery_or_the_interlock(strategy, grid_charging, seed):
    random = np.random.default_rng(seed)
    power = Table.regular(local_s("2025-06-02"), 900, residual_kw=random.normal(0, 15, 192).cumsum())
    site = rule_site(strategy, battery={"grid_charging": grid_charging}, tariff={"import_follows_spot": True})
    grid_kw, battery_kw, soc = last_day(site, power, spot(random.normal(50, 100, 96)))
    assert abs(battery_kw).max() <= 50 and soc.min() > -1e-9 and soc.max() < 1 + 1e-9
    assert grid_charging or (grid_kw[battery_kw < 0] <= 1e-9).all()


def test_the_lowest_limit_is_bound_by_energy_or_by_power():
    battery, charge_kw = rule_site("power-limit").battery, np.full(96, 50.0)
    assert lowest_import_limit_kw(battery, 80.0 * between(8, 12), charge_kw, 100) == approx(
        80 - 95 / 4, abs=0.01
    )
    assert lowest_import_limit_kw(battery, 80.0 * between(8, 9), charge_kw, 100) == approx(30, abs=0.01)


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ({"export_limit_kw": 5, "export_limit_share": 0.5}, "only one"),
        ({"export_limit_share": 60}, "<= 1"),
        ({"low_eur_per_kwh": 0.1}, "come together"),
        ({"seasons": [{"low_eur_per_kwh": 0.3, "high_eur_per_kwh": 0.2}]}, "must be under"),
        ({"charge_by_soc": [[1, 0.1], [0, 1]]}, "rising order"),
    ],
)
def test_contradictory_settings_are_refused(rule, words):
    with pytest.raises(msgspec.ValidationError, match=words):
        rule_site("power-limit", rule=rule)
