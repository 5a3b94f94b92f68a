"""Plans weigh the real plant: its inverter, its ageing and its interlock."""

import numpy as np
import pytest

from gateway._control.corridor import corridor_for
from gateway._core.table import Table
from gateway._planning.optimiser.states import chain_states
from gateway._plant.ageing import calendar_eur_per_h, holding_eur_per_kwh_h
from tests.gateway.planning.test_planner import METHODS, SPOT, column, plan_for
from tests.support.models import START_S
from tests.support.sites import factory, wind_farm

NO_PEAK = {"demand_eur_per_kw_year": 0}
CELLS_ALONE = {"charge_efficiency": 1, "discharge_efficiency": 1}


def hourly(*eur_per_mwh):
    return Table.regular(START_S, 3600, price_eur_per_mwh=eur_per_mwh)


@METHODS
@pytest.mark.parametrize(("sleeps", "covers"), [(True, False), (False, True)])
def test_scarce_energy_is_kept_from_a_load_that_the_inverter_serves_badly(method, sleeps, covers):
    # Running costs 1 kW: a third of what 2 kW take, unless the inverter draws it anyway.
    battery = CELLS_ALONE | {"grid_charging": False, "inverter": {"no_load": 0.02, "sleeps": sleeps}}
    tariff = NO_PEAK | {"import_follows_spot": True}
    site = factory(battery=battery, tariff=tariff, planning={"method": method})
    plan = plan_for(site, [2.5] * 8 + [40] * 8, 50, prices=hourly(20, 20, 0, 0))
    assert (column(plan, "energy_kwh")[7] < 47) == covers


@METHODS
@pytest.mark.parametrize(("ageing", "early_kwh"), [(None, 100), ({"cell": "lfp-3ah"}, 0)])
def test_an_ageing_battery_fills_just_before_it_is_needed(method, ageing, early_kwh):
    # The first hours are a little cheaper, but not by what a day and a half at full charge costs.
    site = factory(
        battery=CELLS_ALONE | {"ageing": ageing}, tariff=SPOT | NO_PEAK, planning={"method": method}
    )
    plan = plan_for(site, [0] * 160, 0, prices=hourly(*[48] * 2, *[50] * 36, 400, 400))
    assert column(plan, "energy_kwh")[[8, 151]] == pytest.approx([early_kwh, 100], abs=4)


@METHODS
@pytest.mark.parametrize(("loss", "bought_kwh"), [(0.0, 100), (0.9, 0)])
def test_self_discharge_counts_against_buying_early(method, loss, bought_kwh):
    battery = CELLS_ALONE | {"self_discharge_per_month": loss, "wear_eur_per_kwh": 0.01}
    site = factory(battery=battery, tariff=SPOT | NO_PEAK, planning={"method": method})
    plan = plan_for(site, [0] * 160, 0, prices=hourly(*[96] * 2, *[100] * 36, 400, 400))
    assert column(plan, "energy_kwh")[80] == pytest.approx(bought_kwh, abs=4)


@METHODS
@pytest.mark.parametrize(
    ("keys", "left_kwh"), [({}, 0), ({"backup_soc": 0.3}, 30), ({"grid_discharging": False}, 80)]
)
def test_a_dear_spell_takes_only_what_may_be_given(method, keys, left_kwh):
    site = factory(battery=CELLS_ALONE | keys, tariff=SPOT | NO_PEAK, planning={"method": method})
    plan = plan_for(site, [10] * 32, 100, prices=hourly(500, 500, *[50] * 6))
    assert column(plan, "energy_kwh")[7] == pytest.approx(left_kwh, abs=1)


@pytest.mark.parametrize("cell", ["lfp-3ah", "lfp-250ah", "nmc-50ah"])
def test_the_price_of_holding_energy_is_the_convex_hull_of_calendar_ageing(cell):
    battery = wind_farm(battery={"ageing": {"cell": cell}}).battery
    slopes, true_eur = (
        holding_eur_per_kwh_h(battery, 28),
        calendar_eur_per_h(battery, np.linspace(35, 686, 29)),
    )
    hull_eur = true_eur[0] + np.cumsum(slopes) * 651 / 28
    assert (np.diff(slopes) >= -1e-12).all() and (hull_eur <= true_eur[1:] + 1e-12).all()
    assert hull_eur[-1] == pytest.approx(true_eur[-1])


def test_permission_is_gained_above_kept_between_and_lost_below_the_thresholds():
    residual_kw = np.array([[-800.0], [-800], [-3000], [50]]).repeat(17, axis=1)
    transitions = np.array(chain_states(wind_farm(), residual_kw, np.ones(4), 0.9, False).transitions)
    assert transitions.sum(axis=2) == pytest.approx(1, abs=1e-5)
    permitted = transitions[:3, [8, 25], :17].sum(axis=2)  # From the median, with permission and without.
    assert permitted == pytest.approx(np.array([[1, 0], [1, 1], [0, 0]]), abs=1e-5)


def test_energy_is_sold_only_while_the_interlock_would_let_it_be_won_back():
    site = wind_farm(tariff=SPOT | NO_PEAK | {"import_eur_per_kwh": 0.1})
    plan = plan_for(site, [-900] * 32, 686, 50, prices=hourly(150, *[20] * 5, 300, 300))
    corridor = plan.steps[3].corridor
    assert corridor_for(corridor, -900, charge_allowed=True).sell_kwh < 60
    assert corridor_for(corridor, -900, charge_allowed=False).sell_kwh > 660


@pytest.mark.parametrize(("spread_kw", "kept_kwh"), [(100, 0), (2000, 28)])
def test_the_peak_margin_is_sold_only_while_a_surplus_that_refills_it_is_sure(spread_kw, kept_kwh):
    site = wind_farm(tariff=SPOT, planning={"import_limit_kw": 9000, "reserve_kwh": 28})
    plan = plan_for(site, [-3000] * 32, 686, spread_kw, prices=hourly(500, *[20] * 7))
    assert corridor_for(plan.steps[3].corridor, -3000).sell_kwh == pytest.approx(35 + kept_kwh, abs=1)
