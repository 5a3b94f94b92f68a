import numpy as np
import pytest

from gateway._core.table import Table
from gateway._core.time import parse_time
from gateway._forecast.spot import expected_spot_eur_per_mwh
from gateway._planning.inputs import stated_demand
from gateway._planning.peak.backtest_results import BacktestedTerm, BacktestResults, PeakPolicy
from gateway._planning.peak.policy import choose_policy
from gateway._tariff.demand import count_demand, roll_demand
from gateway._tariff.peaks import peak_terms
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


def choice(tariff, rows, day="2026-06-01", drawn=(), mean_import_kw=0.0):
    """`rows` has each policy with its weekly cost, and the kW of each term's highest days in every week."""
    site = factory(tariff={"demand_eur_per_kw_year": 0} | tariff)
    policies, costs_eur, highs_kw = zip(*rows, strict=True)
    tables = np.array(highs_kw, "<f4").T[:, :, None].repeat(10, axis=2)
    results = BacktestResults(
        battery=site.battery,
        policies=policies,
        weeks_s=(START_S,) * 10,
        peak_kw=tables[0].tobytes(),
        energy_cost_eur=np.repeat(costs_eur, 10).astype("<f4").tobytes(),
        terms=tuple(BacktestedTerm(term.meter_id, term.top) for term in peak_terms(site)),
        more_peaks_kw=tables[1:].tobytes(),
        mean_import_kw=mean_import_kw,
    )
    assert results.misfit(site) is None
    assert (
        results.misfit(factory(tariff={"peaks": [{"period": "year", "eur_per_kw": 1}]}))
        == "other peak charges"
    )
    now_s = parse_time(day, site.zone)
    demand = stated_demand(site, now_s - 86400 * len(drawn))
    for days_ago, kw in zip(range(len(drawn), 0, -1), drawn, strict=True):
        demand = count_demand(site, demand, now_s - 86400 * days_ago, 3600, kw)
    return choose_policy(site, results, now_s, roll_demand(site, demand, now_s))


def test_a_share_of_the_gain_buys_more_margin_than_the_history_needed():
    ladder = [
        (PeakPolicy.of([limit_kw], 0.01, margin_kwh), eur, [limit_kw])
        for limit_kw in (20, 40)
        for margin_kwh, eur in ((0, 1), (5, 3), (20, 20))
    ]
    rows = [(NONE, 0, [500]), *ladder]  # The peak of unbounded trading is no measure of the stake.
    assert choice({"demand_eur_per_kw_year": 120}, rows).margin_kwh == 5  # 61 EUR, with 2,400 at stake.
    assert choice({"demand_eur_per_kw_year": 12}, rows).margin_kwh == 0


def test_the_upper_tier_is_aimed_at_only_where_it_can_be_reached():
    below, above = {"eur_per_kw_year": 10, "eur_per_kwh": 0.05}, {"eur_per_kw_year": 110, "eur_per_kwh": 0.01}
    tiers = {"full_load_hours": {"below": below, "above": above}}
    rows = [(NONE, 0, [50]), (TIGHT, 20, [20]), (LOOSE, 2, [30])]
    assert choice(tiers, rows, mean_import_kw=8) == TIGHT  # 3,500 h at 20 kW, and 2,340 h at 30.
    assert choice(tiers, rows, mean_import_kw=4) == LOOSE


def test_a_limit_rises_to_the_top_of_its_step():
    steps = [{"from_kw": 0, "eur": 10}, {"from_kw": 25, "eur": 50}, {"from_kw": 40, "eur": 90}]
    tariff = {"peaks": [{"period": "month", "interval_min": 60, "top": 3, "steps": steps}]}
    rows = [(NONE, 0, [50] * 3), (TIGHT, 4, [20] * 3), (LOOSE, 2, [30] * 3)]
    assert choice(tariff, rows).import_limit_kw == pytest.approx(24.75)
    # After a day of 31 kW, the other two may share what is left of 3 x 24.75.
    assert choice(tariff, rows, "2026-06-02", [31]).import_limit_kw == pytest.approx(21.625)
    assert choice(tariff, rows, "2026-06-03", [38, 39]).import_limit_kw == pytest.approx(39.6)
    assert choice(tariff, rows, "2026-06-04", [45, 45, 45]).import_limit_kw is None  # The last step is open.


def test_a_ratchet_makes_a_summer_peak_worth_holding():
    term = {"period": "month", "eur_per_kw": 0.2}
    ratchet = {"ratchet": {"share": 0.8, "months": [6, 7, 8]}}
    rows = [(NONE, 0, [50]), (TIGHT, 4, [20])]
    assert choice({"peaks": [term]}, rows) == NONE  # 30 kW x 0.2 EUR against 4.3 weeks x 4 EUR.
    assert choice({"peaks": [term | ratchet]}, rows) == TIGHT  # And 11 months x 20 kW x 0.2 EUR.
    assert choice({"peaks": [term | ratchet]}, rows, "2026-10-01") == NONE


def test_a_term_out_of_season_has_no_limit():
    winter = {"period": "month", "eur_per_kw": 9, "windows": [{"from": "16:00", "months": [12, 1, 2]}]}
    tariff = {"peaks": [{"period": "month", "eur_per_kw": 5}, winter]}
    limits_kw = [(np.inf, np.inf), (20, np.inf), (25, 10)]
    rows = [(PeakPolicy.of(kw), 0, np.minimum(kw, 50)) for kw in limits_kw]
    assert choice(tariff, rows).limits_kw == (20, np.inf)
    assert choice(tariff, rows, "2026-12-01").limits_kw == (25, 10)


def test_prices_not_yet_published_follow_recent_days():
    site = factory(tariff={"import_follows_spot": True})
    prices = Table.regular(START_S, 3600, price_eur_per_mwh=np.tile(np.arange(24.0), 7))
    spot, notes = expected_spot_eur_per_mwh(site, prices, prices.end_s + 900 * np.arange(-4, 192))
    assert spot[::4] == pytest.approx([23, *range(24), *range(24)], abs=1e-3)
    assert not notes
    assert "out of date" in expected_spot_eur_per_mwh(site, prices, prices.end_s + 900 * np.arange(4))[1][0]
