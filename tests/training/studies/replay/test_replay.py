import sqlite3
from contextlib import closing

import numpy as np
import pytest

from gateway._core.errors import InputError
from gateway._core.table import Table
from gateway._core.time import parse_time
from tests.support.models import START_S, factory_history, wind_history
from tests.support.sites import factory, wind_farm
from training._studies.replay.history import History, price_publication
from training._studies.replay.run import replay

DAY_S = 86400
PLAIN = {"strategy": "self-consumption"}
FEW_TREES = {"trees": 8}


def changed_from(table, time_s, column):
    values = np.where(table.time_s >= time_s, 3 * table[column][::-1] + 20, table[column])
    return Table(table.time_s, table.duration_s, {column: values})


def test_changing_the_future_never_changes_the_past():
    site = factory(forecast=FEW_TREES, tariff={"import_follows_spot": True})
    power = factory_history(22)
    prices = Table.regular(START_S, 3600, price_eur_per_mwh=np.random.default_rng(0).uniform(0, 300, 24 * 24))
    from_s = START_S + 17 * DAY_S
    change_s = parse_time("2026-01-20T12:45", site.zone)  # The next day's prices are not out yet.
    other_power = changed_from(power, change_s, "residual_kw").between(None, power.end_s - DAY_S)
    other_prices = changed_from(prices, parse_time("2026-01-21", site.zone), "price_eur_per_mwh")
    first, second = (
        replay(site, history, from_s, yardsticks=False)
        for history in (History(power, prices=prices), History(other_power, prices=other_prices))
    )
    past = int((first.trace.time_s < change_s).sum())
    assert first.models_trained == 1
    assert (first.trace.battery_kw[:past] == second.trace.battery_kw[:past]).all()
    assert (first.trace.battery_kw[past : past + 96] != second.trace.battery_kw[past : past + 96]).any()


def test_prices_come_at_one_oclock_for_the_next_day():
    site = factory()
    before, after = (
        price_publication(site, parse_time(f"2026-03-28T{at}", site.zone)) for at in ("12:45", "13:00")
    )
    assert before == (parse_time("2026-03-29", site.zone), parse_time("2026-03-28T13:00", site.zone))
    assert after.known_until_s == parse_time("2026-03-30", site.zone)


def test_the_bill_of_the_plain_rule_by_hand():
    site = factory(planning=PLAIN, tariff={"demand_eur_per_kw_year": 8760})
    result = replay(site, History(Table.regular(START_S, 3600, residual_kw=[40, 40, -20, 10])), START_S)
    # 50 kWh cover 47.5; the 20 kWh stored cover the last hour. The peak costs 1 EUR for each kW and hour.
    assert result.trace.grid_kw == pytest.approx([0, 32.5, 0, 0])
    assert result.bill.peak_kw == pytest.approx(32.5)
    assert result.saving_eur() == pytest.approx(57.5 * 0.2 - 20 * 0.06 + 7.5 * 4)
    assert result.saving_percent() == pytest.approx(100 * result.saving_eur() / (90 * 0.2 + 40 * 4))


def test_monthly_billing_has_a_peak_for_each_month():
    site = factory(planning=PLAIN, site={"timezone": "UTC"}, tariff={"demand_period": "month"})
    power = Table.regular(START_S, DAY_S, residual_kw=[10] * 31 + [30] * 14)
    assert replay(site, History(power), START_S).without_battery.demand_eur == pytest.approx(
        10 * 10 + 30 * 10 / 2
    )


def test_the_battery_rests_through_gaps():
    power = Table(START_S + 600 * np.array([0, 1, 50]), np.full(3, 600), {"residual_kw": np.full(3, 57.0)})
    trace = replay(wind_farm(planning=PLAIN), History(power), START_S).trace
    assert trace.soc * 700 == pytest.approx([340, 330, 320])


def test_planning_beats_the_plain_rule_and_not_foresight():
    power = factory_history(35)
    site = factory(forecast=FEW_TREES, tariff={"demand_eur_per_kw_year": 300})
    result = replay(site, History(power), START_S + 28 * DAY_S)
    assert result.saving_eur(result.plain_rule) < result.saving_eur() < result.saving_eur(result.foresight)


def test_a_perfect_forecast_comes_close_to_foresight():
    result = replay(factory(), History(factory_history(20)), START_S, perfect_forecast=True)
    assert result.models_trained == 0
    assert 0.95 < result.saving_eur() / result.saving_eur(result.foresight) <= 1


def test_with_no_history_it_runs_as_a_gateway_without_a_model():
    power, weather = wind_history(4)
    result = replay(wind_farm(), History(power, weather), START_S)
    assert result.models_trained == 0
    assert result.plans_made >= 24
    assert result.trace.grid_kw[result.trace.battery_kw < 0].max() <= -100


def test_a_standing_curtailment_locks_the_battery():
    power = Table.regular(
        START_S, 900, residual_kw=[50] * 6, export_limit_kw=[np.nan, 0, np.nan, np.nan, 12600, np.nan]
    )
    assert replay(wind_farm(), History(power), START_S).trace.battery_kw.tolist() == [50, 0, 0, 0, 50, 50]


def test_the_store_holds_each_step_and_the_same_energy_saving(tmp_path):
    result = replay(factory(), History(factory_history(3)), START_S, state_dir=tmp_path)
    with closing(sqlite3.connect(tmp_path / "gateway.db")) as database:
        saved = "purchase_without_battery_eur - purchase_eur - forgone_eur"
        rows, saving_eur = database.execute(f"SELECT count(*), sum({saved}) FROM results").fetchone()
    assert rows == 288
    demand_eur = result.without_battery.demand_eur - result.bill.demand_eur
    assert saving_eur == pytest.approx(result.saving_eur() - demand_eur, abs=0.01)


@pytest.mark.parametrize(
    ("site", "from_s", "cause"),
    [
        (factory(), START_S + 9 * DAY_S, "has no row from"),
        (factory(tariff={"import_follows_spot": True}), START_S, "--prices"),
    ],
)
def test_what_is_missing_is_named(site, from_s, cause):
    with pytest.raises(InputError, match=cause):
        replay(site, History(factory_history(2)), from_s)
