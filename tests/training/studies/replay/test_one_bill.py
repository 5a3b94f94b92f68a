"""A replay prices its trace at once, and the store step by step. Both must give the same bill."""

import numpy as np
import pytest

from gateway._core.table import Table
from gateway._core.time import DAY_S
from gateway._daemon.savings import read_period_totals
from gateway._store.bills import read_bills
from gateway._store.metering import DayMeter
from gateway._store.reader import open_reader
from gateway._tariff.statement import itemised_bill
from tests.support.store import START_S, record, recording, step
from tests.support.tariffs import customer, random_history, random_site
from training._studies.replay.history import History
from training._studies.replay.run import replay


@pytest.mark.parametrize(
    "seed", [*range(5), *(pytest.param(n, marks=pytest.mark.slow) for n in range(5, 60))]
)
def test_store_and_replay_give_the_same_bill_within_a_calendar_year(tmp_path, seed):
    rng = np.random.default_rng(seed)
    site = random_site(rng)
    power, prices = random_history(rng, site)
    result = replay(site, History(power, prices=prices), 0, yardsticks=False, state_dir=tmp_path)
    bill, without = result.bill, result.without_battery
    with open_reader(tmp_path) as reader:
        (year,), months = read_bills(reader, "year"), read_bills(reader, "month")
    names = ("total_eur", "purchase_eur", "feed_in_eur", "demand_eur", "standing_eur", "peak_kw")
    assert [getattr(year, name) for name in names] == pytest.approx([getattr(bill, name) for name in names])
    assert (year.total_without_battery_eur, year.peak_without_battery_kw, year.saving_eur) == pytest.approx(
        (without.total_eur, without.peak_kw, result.saving_eur())
    )
    assert sum(month.total_eur for month in months) == pytest.approx(bill.total_eur)
    assert itemised_bill(site, power, prices).total_eur == pytest.approx(without.total_eur)
    assert abs(result.saving_eur()) > 0.01


def home_replay(**sections):
    """Two days of 20 kW of surplus for six hours, and 20 kW of load for the next six."""
    sections["planning"] = {"strategy": "self-consumption"}
    site = customer(sections=sections, import_eur_per_kwh=0.2, export_eur_per_kwh=0.08)
    power = Table.regular(START_S, 3600, residual_kw=np.tile(np.repeat([-20.0, 20.0], 6), 4))
    return replay(site, History(power), 0)


def test_a_zero_export_site_is_paid_nothing_and_saves_all_that_it_discharges():
    result = home_replay(grid={"export_limit_kw": 0})
    assert result.bill.feed_in_eur == result.without_battery.feed_in_eur == 0
    assert result.saving_eur() == pytest.approx(0.2 * result.discharged_kwh) and result.discharged_kwh > 300


def test_net_of_wear_the_plain_rule_does_not_beat_perfect_foresight():
    result = home_replay(battery={"wear_eur_per_kwh": 0.15})
    assert result.saving_eur(result.plain_rule) > result.saving_eur(result.foresight)
    assert result.net_saving_eur(result.plain_rule) < 0 < result.net_saving_eur(result.foresight)


def test_the_status_follows_the_bill_as_rows_arrive_out_of_order(tmp_path):
    site = customer(peaks=[{"period": "month", "eur_per_kw": 10, "top": 2, "ratchet": {"share": 0.9}}])
    meter, seen = DayMeter(), set()
    with recording(site, tmp_path) as recorder:
        for day, shaved_kw in ((0, 10.0), (1, 30.0), (40, 5.0), (40.5, 20.0), (3, 90.0), (40.5, 60.0)):
            record(recorder, [step(START_S + day * DAY_S, 10.0, shaved_kw, 450)])
            with open_reader(tmp_path) as reader:
                kept = read_period_totals(reader, START_S, shadow=False, meter=meter)
                assert kept == read_period_totals(reader, START_S, shadow=False)
                assert kept.savings.period_eur == pytest.approx(
                    read_bills(reader, "year")[0].saving_eur, abs=1e-4
                )
            seen.add(kept.savings.period_demand_eur)
    assert len(seen) == 6
