from types import SimpleNamespace

import numpy as np
import pytest

from gateway._core.time import parse_time
from gateway._tariff.bill import price_grid
from tests.support.sites import factory


def demand_bill(start, until, step_s, pattern_kw):
    site = factory(tariff={"import_eur_per_kwh": 0.0, "demand_eur_per_kw_year": 120.0})
    time_s = np.arange(parse_time(start, site.zone), parse_time(until, site.zone), step_s)
    free = np.zeros(len(time_s))
    rows = SimpleNamespace(
        time_s=time_s, duration_s=np.full(len(time_s), step_s), buy_eur_per_kwh=free, sell_eur_per_kwh=free
    )
    return price_grid(site, rows, np.resize(pattern_kw, len(time_s)))


@pytest.mark.parametrize("year", [2023, 2024])
def test_a_calendar_year_costs_the_yearly_price_however_long_it_is(year):
    bill = demand_bill(f"{year}-01-01", f"{year + 1}-01-01", 3600, [100.0])
    assert bill.demand_eur == pytest.approx(12_000)


def test_export_earns_no_credit_on_the_peak():
    assert demand_bill("2024-03-01", "2024-03-02", 450, [200.0, -200.0]).peak_kw == pytest.approx(100)
