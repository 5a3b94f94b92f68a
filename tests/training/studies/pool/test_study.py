import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway._control.decide import decide
from gateway._control.fcr.characteristic import activation
from gateway._control.measurement import Measurement
from gateway._core.errors import InputError
from gateway._core.table import Table
from gateway._importer.write import write_table
from gateway._plant.battery import energy_after
from tests.support.command import gridkeel
from tests.support.reserve import local
from tests.support.sites import factory
from training._studies.pool.calls import PoolHours, activations, random_calls_kw
from training._studies.pool.offer import load_offer
from training._studies.pool.simulate import run_alone, run_in_pool
from training._studies.pool.study import Household, PoolStudy
from training._studies.pool.sweep import sweep
from training._studies.pool.year import make_year

OFFER = load_offer()
BATTERY = OFFER.battery.sized(10)


@pytest.fixture(scope="module")
def year():
    return make_year()


def test_the_verdict_names_the_year_of_its_contract(year):
    study = PoolStudy(OFFER, year)
    assert study.run(study.household(pv_kwp=1)).summary.endswith("The contract is from 2020.")


def test_the_largest_tier_breaks_even_at_7272_kwh():
    assert OFFER.contract.break_even_kwh() == 7272  # 6750 + 120 EUR / 0.23
    tiers = [OFFER.contract.best_tier(kwh, 14, 9.5, 9000).allowance_kwh for kwh in (3000, 7271, 7272)]
    assert tiers == [6750, 6750, 8000]


def test_overage_has_two_prices():
    assert OFFER.contract.overage_eur(OFFER.contract.tiers[0], 7250) == pytest.approx(
        2000 * 0.23 + 1000 * 0.259
    )


def test_the_characteristic_is_the_controllers():
    deviations_mhz = np.arange(-300, 301)
    expected = [activation(OFFER.fcr, mhz) for mhz in deviations_mhz]
    assert activations(OFFER.fcr, 50 - deviations_mhz / 1000) == pytest.approx(expected)


def test_both_loops_agree_with_the_controller_on_self_consumption(year):
    residual_kw = (year.load_kw - 7.5 * year.pv_kw_per_kwp)[150 * 1440 : 153 * 1440]
    battery = {"capacity_kwh": 10, "max_charge_kw": 3.3, "max_discharge_kw": 3.3}
    site = factory(battery=battery | {"charge_efficiency": 0.8855, "discharge_efficiency": 0.945})
    energy_kwh, covered_kwh = 5.0, 0.0
    for minute, grid_kw in enumerate(residual_kw.tolist()):
        measurement = Measurement(time_s=60 * minute, grid_kw=grid_kw, energy_kwh=energy_kwh, hold_s=60)
        power_kw = decide(site, measurement).setpoint_kw
        energy_kwh = energy_after(site.battery, energy_kwh, power_kw, 60)
        covered_kwh += max(power_kw, 0) / 60
    never = np.zeros(72, bool)
    idle = run_in_pool(OFFER, BATTERY, residual_kw, 0 * residual_kw, PoolHours(never, never), managed=True)
    for flows in (run_alone(BATTERY, residual_kw), idle):
        assert (flows.covered, flows.end_kwh) == pytest.approx((covered_kwh, energy_kwh))


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.floats(-2, 2), st.booleans())
def test_no_energy_comes_from_nowhere(seed, bias_kw, managed):
    random, always = np.random.default_rng(seed), np.ones(24, bool)
    calls_kw = random.choice([0, bias_kw, 3.3, -3.3], 1440, p=[0.4, 0.5, 0.05, 0.05])
    flows = run_in_pool(
        OFFER, BATTERY, random.normal(0, 3, 1440), calls_kw, PoolHours(always, always), managed=managed
    )
    taken_kwh = flows.stored + flows.reserve_in + flows.management_in
    given_kwh = flows.covered + flows.reserve_out + flows.management_out
    net_out_kwh = flows.drawn_from_cells * 0.945
    assert flows.end_kwh - 5 == pytest.approx(
        (taken_kwh - given_kwh + net_out_kwh) * 0.8855 - net_out_kwh / 0.945
    )
    assert -1e-9 <= flows.end_kwh <= 10 + 1e-9
    assert flows.reserve_in + flows.reserve_out + flows.undelivered == pytest.approx(abs(calls_kw).sum() / 60)


@pytest.mark.parametrize("seed", range(3))
def test_random_calls_add_up_to_the_even_split(year, seed):
    even_kw = activations(OFFER.fcr, year.frequency_hz) * OFFER.fcr.power_kw
    calls_kw = random_calls_kw(even_kw, 3.3, np.random.default_rng(seed))
    assert set(calls_kw) == {-3.3, 0, 3.3} and (calls_kw * even_kw > 0)[calls_kw != 0].all()
    for sign in (1, -1):
        assert (sign * calls_kw).clip(0).sum() == pytest.approx((sign * even_kw).clip(0).sum(), rel=0.03)


def test_soc_management_keeps_the_criterion_that_the_papers_limits_miss(year):
    household = Household(consumption_kwh=10_000, battery_kwh=8, pv_kwp=5.5)
    bare, managed = (PoolStudy(OFFER, year, managed=flag).run(household).reserve for flag in (False, True))
    assert bare.criterion_share < 0.97 and bare.undelivered_kwh > 1
    assert managed.criterion_share > 0.995 and managed.undelivered_kwh < 0.1


def test_by_headroom_a_larger_battery_gives_more(year):
    study = PoolStudy(OFFER, year, "headroom")
    small, large = (study.run(Household(battery_kwh=kwh)).reserve for kwh in (8, 16))
    assert small.charged_kwh < small.even_charged_kwh < large.charged_kwh


def test_verdicts(year):
    study = PoolStudy(OFFER, year)
    cheap = Household(consumption_kwh=10_000, pv_kwp=7, import_eur_per_kwh=0.25, base_eur_per_month=5)
    verdicts = [study.run(household).verdict for household in (Household(), cheap, Household(pv_kwp=5))]
    assert verdicts == ["join", "stay", "ineligible"]


def test_the_sweep_finds_the_base_price_worth_its_own_amount(year):
    rows = {row.name: row for row in sweep(PoolStudy(OFFER, year), Household())}
    assert len(rows) == 6 and rows["base_eur_per_month"].swing_eur == 12 * (12 - 5)


def test_a_year_that_starts_in_july_meets_a_summer_sun():
    start_s = local("2023-07-01")
    year = make_year(load=Table.regular(start_s, 3600, load_kw=np.ones(8760)))
    days = year.pv_kw_per_kwp.reshape(365, 1440)
    assert days[:30].sum() > 3 * days[165:195].sum()
    assert days[:30].sum(axis=0) @ np.arange(1440) / days[:30].sum() / 60 == pytest.approx(13, abs=0.5)


def test_short_series_are_refused_or_repeated():
    with pytest.raises(InputError, match="covers 100 days"):
        make_year(load=Table.regular(0, 3600, load_kw=np.ones(2400)))
    year = make_year(frequency=Table.regular(0, 60, frequency_hz=np.repeat([49.9, 50.1], 1440)))
    assert year.frequency_hz[::1440][:4].tolist() == [49.9, 50.1, 49.9, 50.1]


def test_the_command_takes_a_users_year_and_offer(tmp_path):
    sun = np.tile(np.repeat([0.0, 3.0, 0.0], 8), 365)
    with (tmp_path / "power.csv").open("w") as file:
        write_table(Table.regular(local("2023-01-01"), 3600, load_kw=np.full(8760, 0.5), pv_kw=sun), file)
    (tmp_path / "offer.toml").write_text(gridkeel("pool", "--print-offer").stdout.replace("29.99", "39.99"))
    files = "--power", tmp_path / "power.csv", "--offer", tmp_path / "offer.toml"
    result = json.loads(gridkeel("pool", *files, "--json").stdout)
    assert (result["household"]["consumption_kwh"], result["pv_kwh"]) == (4380, 8760)
    assert result["without_pool"]["direct_kwh"] == 365 * 8 * 0.5
    assert result["break_even_kwh"] == 7794  # 6750 + 240 EUR / 0.23


def test_the_command_says_what_is_synthetic_and_refuses_cents():
    done = gridkeel("pool", "--paper-cases")
    assert done.stderr.count("synthetic") == 3 and "The pool pays" in done.stdout and "+849.02" in done.stdout
    assert "not cents" in gridkeel("pool", "--import-eur-per-kwh", 30, code=2).stderr
