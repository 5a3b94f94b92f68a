import numpy as np
import pytest

from gateway._core.table import Table
from gateway._core.time import parse_time
from gateway._forecast.spot import expected_spot_eur_per_mwh
from gateway._planning.inputs import stated_demand
from gateway._planning.peak.backtest_results import BacktestResults, PeakPolicy
from gateway._planning.peak.policy import choose_policy
from tests.support.models import START_S
from tests.support.sites import factory

NONE, TIGHT, LOOSE = (PeakPolicy(import_limit_kw=limit_kw) for limit_kw in (None, 20, 30))


def chosen(eur_per_kw, day="2026-01-01", billed_kw=0):
    """Ten weeks: the tight limit fails in one and costs 4 EUR in each; the loose one holds and costs 2."""
    site = factory(tariff={"demand_eur_per_kw_year": eur_per_kw})
    results = BacktestResults(
        battery=site.battery,
        policies=(NONE, TIGHT, LOOSE),
        weeks_s=(START_S,) * 10,
        peak_kw=np.array([[50] * 10, [20] * 9 + [50], [30] * 10], "<f4").tobytes(),
        energy_cost_eur=np.array([[0] * 10, [4] * 10, [2] * 10], "<f4").tobytes(),
    )
    now_s = parse_time(day, site.zone)
    return choose_policy(site, results, now_s, stated_demand(site, now_s, billed_kw))


def test_a_year_ahead_the_limit_that_always_held_wins():
    assert chosen(120) == LOOSE


def test_with_one_week_left_the_gamble_pays():
    assert chosen(120, "2026-12-25") == TIGHT  # 0.9 x 20 + 0.1 x 50 is under 30.


def test_a_limit_that_costs_more_than_it_protects_is_not_held():
    assert chosen(5) == NONE  # 20 kW x 5 EUR against 52 weeks x 2 EUR.
    assert chosen(120, billed_kw=49.5) == NONE


def test_the_limit_is_never_under_the_billed_peak():
    assert chosen(120, billed_kw=35).import_limit_kw == 35


def test_prices_not_yet_published_follow_recent_days():
    site = factory(tariff={"import_follows_spot": True})
    prices = Table.regular(START_S, 3600, price_eur_per_mwh=np.tile(np.arange(24.0), 7))
    spot, notes = expected_spot_eur_per_mwh(site, prices, prices.end_s + 900 * np.arange(-4, 192))
    assert spot[::4] == pytest.approx([23, *range(24), *range(24)], abs=1e-3)
    assert not notes
    assert "out of date" in expected_spot_eur_per_mwh(site, prices, prices.end_s + 900 * np.arange(4))[1][0]
