"""The array functions and the controller's running count, held to the plain originals and to the bill."""

import numpy as np
import pytest

from gateway._core.table import Table
from gateway._core.time import parse_time
from gateway._tariff.demand import Demand, committed_kw, count_demand, free_high_kw, roll_demand, term_count
from gateway._tariff.grid_fee import grid_fee
from gateway._tariff.peak_arrays import grid_fees_eur, term_costs_eur, term_weights
from gateway._tariff.peaks import peak_terms, term_cost_eur, weight_at
from gateway._tariff.prices import rates_at, settled_spot_at
from gateway._tariff.rates import billed_spot_eur_per_mwh, rates_eur_per_kwh
from tests.support.tariffs import Load, customer, random_tariff

ZONES = ("Europe/Berlin", "Australia/Adelaide")  # The second is half an hour off UTC.


@pytest.mark.parametrize("seed", range(20))
def test_arrays_give_what_the_plain_functions_give(seed):
    rng = np.random.default_rng(seed)
    site = customer(ZONES[seed % 2], **random_tariff(rng))
    start_s = parse_time(
        "2026-03-27T00:00Z", site.zone
    )  # Both zones change their clocks, and Easter follows.
    prices = Table.regular(start_s, 900, price_eur_per_mwh=rng.normal(50, 150, 12 * 96))
    time_s = np.sort(rng.integers(start_s, prices.end_s, 200))

    def spot_at(at_s):
        return prices["price_eur_per_mwh"][(at_s - start_s) // 900]

    plain = [rates_at(site, at_s, settled_spot_at(site, at_s, spot_at)) for at_s in time_s.tolist()]
    arrays = rates_eur_per_kwh(site, time_s, billed_spot_eur_per_mwh(site, prices, time_s))
    assert np.column_stack(arrays) == pytest.approx(np.array(plain))

    peaks_kw = np.append(rng.uniform(0, 100, 100), [0, 20, 45])
    for term in peak_terms(site):
        assert term_weights(site, term, time_s).tolist() == [
            weight_at(site, term, t) for t in time_s.tolist()
        ]
        assert term_costs_eur(term, peaks_kw) == pytest.approx([term_cost_eur(term, kw) for kw in peaks_kw])
    if site.tariff.full_load_hours:
        years = (peaks_kw * rng.uniform(0, 4000, 103), peaks_kw, peaks_kw * rng.random(103))
        plain = [grid_fee(site.tariff, *year).paid_eur for year in zip(*years, strict=True)]
        assert grid_fees_eur(site.tariff, *years) == pytest.approx(plain)


@pytest.mark.parametrize("seed", range(10))
def test_the_controller_counts_the_peaks_that_the_bill_has(seed):
    rng = np.random.default_rng(seed)
    site = customer(ZONES[seed % 2], **random_tariff(rng))
    load = Load(site, "2026-03-28", "2026-04-20", step_s=1200)  # Rows that straddle quarter-hours.
    load.kw = rng.normal(20, 20, len(load.kw)) * np.where(np.arange(len(load.kw)) < 250, 1.5, 1)
    demand = Demand()
    for time_s, kw in zip(load.time_s.tolist(), load.kw.tolist(), strict=True):
        demand = count_demand(site, demand, time_s, 1200, kw)
    demand, bill = roll_demand(site, demand, time_s + 1200), load.bill()

    billed_kw = {line.label: line.quantity for line in bill.lines if line.until_s == time_s + 1200}
    for term in peak_terms(site):
        counted_kw = committed_kw(site, term, term_count(site, term, demand))
        if term.kind == "annual":
            assert counted_kw == pytest.approx(bill.peak_kw)
        elif term.label in billed_kw:
            assert counted_kw == pytest.approx(billed_kw[term.label])
    assert demand.year.import_kwh == pytest.approx(bill.import_kwh)


def test_today_is_free_up_to_the_lowest_of_the_top_days():
    site = customer(peaks=[{"period": "month", "eur_per_kw": 5, "top": 3, "interval_min": 60}])
    (term,), demand, free_kw = peak_terms(site), Demand(), []
    for day, kw in enumerate((9, 6, 4, 5, 0), 1):
        start_s = parse_time(f"2026-01-0{day}T12:00", site.zone)
        demand = roll_demand(site, demand, start_s)
        free_kw.append(free_high_kw(site, term, term_count(site, term, demand)))
        demand = count_demand(site, demand, start_s, 3000, 1.2 * kw)
        assert term_count(site, term, demand).drawn_kws == pytest.approx(3600 * kw)
    assert free_kw == pytest.approx([0, 0, 0, 4, 5])
