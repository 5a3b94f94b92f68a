"""Replays of a real plant, and the yardsticks beside them."""

import msgspec
import numpy as np
import pytest

from gateway._core.table import Table
from gateway._plant.battery import drain_kw
from gateway._site.site import Site
from tests.support.models import START_S
from tests.support.sites import factory
from training._studies.replay.history import History
from training._studies.replay.run import replay
from training._studies.replay.text import echo_bills

PLAIN, NO_PEAK = {"strategy": "self-consumption"}, {"demand_eur_per_kw_year": 0}
INVERTER = {"no_load": 0.0072, "square": 0.0345, "sleeps": True, "standby_kw": 0.02}


def sunny_days(days, seed=0):
    hour = np.arange(96 * days) / 4 % 24
    load_kw = np.random.default_rng(seed).uniform(5, 25, len(hour))
    power = Table.regular(
        START_S, 900, residual_kw=load_kw - 90 * np.sin((hour - 6) / 12 * np.pi).clip(0) ** 2
    )
    spot = np.tile(80 + 120 * np.cos(np.arange(24) / 12 * np.pi), days + 3)
    return History(power, prices=Table.regular(START_S, 3600, price_eur_per_mwh=spot))


@pytest.mark.parametrize(
    "sections",
    [
        {"battery": {"wear_eur_per_kwh": 0.05}},
        {"battery": {"inverter": INVERTER, "self_discharge_per_month": 0.05}},
        {"battery": {"inverter": INVERTER | {"sleeps": False}}},
        {"battery": {"backup_soc": 0.4, "grid_discharging": False}},
        {"grid": {"export_limit_kw": 40}, "control": {"curtail_generation": True}},
    ],
    ids=["wear", "sleeping", "running", "backup", "capped"],
)
def test_a_perfect_forecast_comes_near_the_bound_of_any_plant(sections):
    tariff = NO_PEAK | {"export_eur_per_kwh": 0, "import_follows_spot": True, "export_follows_spot": True}
    site = factory(tariff=tariff | {"standing_eur_per_month": 300}, planning={"horizon_h": 16}, **sections)
    result = replay(site, sunny_days(2), START_S, perfect_forecast=True)
    plain_eur, bound_eur = (result.net_saving_eur(bill) for bill in (result.plain_rule, result.foresight))
    assert plain_eur <= result.net_saving_eur() <= bound_eur
    assert result.net_saving_eur() > 0.8 * bound_eur


def test_export_above_the_limit_is_lost_with_or_without_the_battery():
    battery = {"charge_efficiency": 1, "discharge_efficiency": 1, "wear_eur_per_kwh": 0.01}
    site = factory(battery=battery, tariff=NO_PEAK, grid={"export_limit_kw": 0}, planning=PLAIN)
    result = replay(site, History(Table.regular(START_S, 3600, residual_kw=[-50, -50, 50, 50])), START_S)
    bills = result.summary()["bills"]
    assert [bill["feed_in_eur"] for bill in bills.values()] == [0] * 4
    assert [bills[name]["net_saving_eur"] for name in ("replay", "perfect_foresight")] == [19, 19]


def test_ageing_is_reported_for_the_replay_and_its_yardsticks(capsys):
    site = factory(battery={"ageing": {"cell": "lfp-250ah"}}, tariff=NO_PEAK, planning=PLAIN)
    power = Table.regular(START_S, 3600, residual_kw=np.zeros(73))
    result = replay(site, History(power.take(np.arange(73) % 24 == 0)), START_S)
    summary, years = result.summary(), 73 / 8760
    # Ten years at half charge cost 3.7 %, of which 20 % are a new battery at 250 EUR/kWh.
    assert summary["ageing"]["capacity_lost_in_life"] == pytest.approx(0.037, abs=5e-4)
    assert summary["ageing"]["capacity_lost"] == pytest.approx(0.037 * (years / 10) ** 0.526, rel=0.02)
    assert summary["bills"]["replay"]["ageing_eur"] == pytest.approx(25000 * 0.185 * years / 10, rel=0.02)
    echo_bills(result)
    assert "3.7 % in its life" in capsys.readouterr().out


def test_two_batteries_each_balance_their_energy_and_pay_their_own_wear():
    one = msgspec.to_builtins(factory(tariff=NO_PEAK, planning=PLAIN))
    shared = one.pop("battery") | {"capacity_kwh": 50, "max_charge_kw": 25, "max_discharge_kw": 25}
    batteries = [
        shared | {"name": "new", "inverter": INVERTER},
        shared | {"name": "old", "inverter": INVERTER | {"no_load": 0.02}, "wear_eur_per_kwh": 0.01},
    ]
    site = msgspec.convert(one | {"batteries": batteries}, Site)
    result = replay(site, sunny_days(3), START_S)
    for battery, own in zip(site.batteries, result.trace.batteries, strict=True):
        drained_kwh = np.cumsum([drain_kw(battery, kw) for kw in own.battery_kw]) / 4
        assert 50 * own.soc == pytest.approx(25 - drained_kwh, abs=1e-6)
    assert result.wear_eur == pytest.approx(0.01 * own.battery_kw.clip(0).sum() / 4)
    assert 0 < result.net_saving_eur() < result.net_saving_eur(result.foresight)
