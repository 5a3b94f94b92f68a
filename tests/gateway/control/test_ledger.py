import pytest

from gateway._control.corridor import WIDEST
from gateway._control.decide import decide
from gateway._control.ledger import book_step
from gateway._control.measurement import Measurement
from gateway._core.time import parse_time
from gateway._tariff.demand import Demand, count_demand, roll_demand
from gateway._tariff.prices import rates_at
from tests.support.sites import factory, wind_farm


def at(text, site=None):
    return parse_time(text, (site or factory()).zone)


def test_the_five_costs_of_a_shadow_step():
    measurement = Measurement(time_s=at("2026-06-01"), grid_kw=50, battery_kw=10, energy_kwh=350)
    decision = decide(wind_farm(), measurement)
    record = book_step(
        measurement, WIDEST, decision, decided_s=0, duration_s=360, rates_eur_per_kwh=(0.2, 0.08)
    )
    assert (record.setpoint_kw, record.grid_with_setpoint_kw) == (60, 0)
    assert record.purchase_without_battery_eur == pytest.approx(6 * 0.2)
    assert record.purchase_eur == pytest.approx(5 * 0.2)
    assert record.purchase_simulated_eur == record.forgone_eur == record.forgone_simulated_eur == 0


def test_charging_forgoes_feed_in():
    measurement = Measurement(time_s=at("2026-06-01"), grid_kw=-1900, battery_kw=-100, energy_kwh=350)
    decision = decide(wind_farm(), measurement)
    record = book_step(
        measurement, WIDEST, decision, decided_s=0, duration_s=36, rates_eur_per_kwh=(0.2, 0.08)
    )
    assert (record.forgone_eur, record.forgone_simulated_eur) == pytest.approx((1 * 0.08, 7 * 0.08))


def test_windows_are_local_and_the_spot_price_is_added():
    night = {"from": "22:00", "until": "06:00", "import_eur_per_kwh": 0.1}
    site = factory(tariff={"windows": [night], "import_follows_spot": True})
    assert rates_at(site, at("2026-07-01T05:45"), 50) == pytest.approx((0.15, 0.06))
    assert rates_at(site, at("2026-07-01T06:00"), 50) == pytest.approx((0.25, 0.06))


def test_the_peak_is_a_clock_quarter_hours_mean():
    site, start_s = factory(), at("2026-03-02T10:10")
    demand = count_demand(site, Demand(), start_s, 600, 90)  # Five minutes on each side of 10:15.
    demand = count_demand(site, demand, start_s + 600, 600, 30)
    assert roll_demand(site, demand, start_s + 1200).peak_kw == pytest.approx((90 * 5 + 30 * 10) / 15)


@pytest.mark.parametrize(("period", "april_kw"), [("year", 40), ("month", 0)])
def test_the_peak_lapses_with_its_billing_period(period, april_kw):
    site = factory(tariff={"demand_period": period})
    demand = count_demand(site, Demand(), at("2026-03-31T23:45"), 900, 40)
    assert roll_demand(site, demand, at("2026-04-01T00:00")).peak_kw == april_kw
    assert roll_demand(site, demand, at("2027-01-01T00:00")).peak_kw == 0


def test_a_peak_from_before_the_gateway_counts_in_its_period_only():
    site = factory(tariff={"billed_peak_kw": 55, "billed_peak_date": "2026-02-03"})
    assert roll_demand(site, Demand(), at("2026-09-01")).peak_kw == 55
    assert roll_demand(site, Demand(), at("2027-09-01")).peak_kw == 0
