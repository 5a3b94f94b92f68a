"""The bound against values worked out by hand, and the planner against the bound, for each kind of term."""

import numpy as np
import pytest

from gateway._core.table import Table
from gateway._core.time import DAY_S, parse_time
from tests.support.models import START_S, factory_history
from tests.support.sites import factory
from training._studies.replay.history import History
from training._studies.replay.run import replay

LOSSLESS = {"capacity_kwh": 20, "charge_efficiency": 1, "discharge_efficiency": 1}
FREE = {"import_eur_per_kwh": 0, "export_eur_per_kwh": 0, "demand_eur_per_kw_year": 0}
MONTHLY = {"period": "month", "eur_per_kw": 1}
MORNING = [{"from": "08:00", "until": "10:00"}]
TIERS = {
    "below": {"eur_per_kw_year": 20, "eur_per_kwh": 0.05},
    "above": {"eur_per_kw_year": 120, "eur_per_kwh": 0.01},
}
STEPS = [{"from_kw": 0, "eur": 10}, {"from_kw": 45, "eur": 55}, {"from_kw": 90, "eur": 100}]


def february(tariff, days=28, planning=None):
    """10 kW, but for two hours of 70, 50 and 40 kW on three days. The battery takes 10 kW off each."""
    site = factory(
        battery=LOSSLESS, tariff=FREE | tariff, planning=planning or {"strategy": "self-consumption"}
    )
    load_kw, start_s = np.full((days, 24), 10.0), int(parse_time("2026-02-01", site.zone))
    load_kw[[2, 4, 6], 8:10] = np.array([70, 50, 40])[:, None]
    history = History(Table.regular(start_s, 3600, residual_kw=load_kw.ravel()))
    return replay(site, history, start_s, perfect_forecast=planning is not None)


@pytest.mark.parametrize(
    ("term", "eur"),
    [
        (MONTHLY, 60),
        (MONTHLY | {"top": 3, "interval_min": 60}, (60 + 40 + 30) / 3),
        (MONTHLY | {"windows": [{"from": "09:00", "until": "10:00"}]}, 50),
        (MONTHLY | {"windows": [{"weight": 0.5}]}, 30),
        (MONTHLY | {"floor_kw": 65}, 65),
        (
            {
                "period": "month",
                "blocks": [{"from_kw": 0, "eur_per_kw": 1}, {"from_kw": 50, "eur_per_kw": 3}],
            },
            80,
        ),
        ({"period": "month", "steps": STEPS}, 25),  # On the line from 10 EUR at 45 kW to 55 EUR at 90.
    ],
)
def test_the_bound_prices_each_term(term, eur):
    assert february({"peaks": [term]}).foresight.demand_eur == pytest.approx(eur, abs=1e-4)


def test_the_bound_carries_a_ratchet_into_the_next_month():
    bound = february({"peaks": [MONTHLY | {"ratchet": {"share": 0.5}}]}, days=28 + 30).foresight
    assert bound.demand_eur == pytest.approx(60 + 30 * (30 * 24) / (31 * 24 - 1))


def test_the_bound_takes_the_cheaper_way_through_the_grid_fee():
    atypical = {"windows": [{"from": "09:00", "until": "10:00"}], "least_reduction_share": 0.2}
    atypical |= {"least_reduction_kw": 0, "least_saving_eur": 0}
    plain, reduced = (
        february({"full_load_hours": TIERS} | more) for more in ({}, {"atypical_use": atypical})
    )
    assert plain.foresight.demand_eur == pytest.approx(20 * 60 * 28 / 365)
    assert reduced.foresight.demand_eur == pytest.approx(20 * 50 * 28 / 365)


def test_the_bound_shaves_as_far_as_intensive_use_asks():
    intensive = {"above_kwh": 0, "fee_shares": [[1500, 0.2], [7000, 0.1]]}
    result = february({"full_load_hours": TIERS, "intensive_use": intensive}, days=11)
    assert result.without_battery.full_load_hours < 1500 <= result.foresight.full_load_hours
    assert result.foresight.total_eur < 0.2 * result.without_battery.total_eur


@pytest.mark.slow
def test_a_perfect_forecast_reaches_the_bound_of_two_terms():
    terms = [MONTHLY | {"top": 3, "interval_min": 60}, MONTHLY | {"eur_per_kw": 2, "windows": MORNING}]
    result = february({"peaks": terms}, days=8, planning={"horizon_h": 24})
    assert result.saving_eur() == pytest.approx(result.saving_eur(result.foresight), rel=0.01)


def trained_week(tariff):
    """A works without PV, whose morning peak is some 55 kW."""
    site, power = (
        factory(forecast={"trees": 8}, tariff={"demand_eur_per_kw_year": 0} | tariff),
        factory_history(28),
    )
    load = Table.regular(START_S, 900, residual_kw=np.maximum(power["residual_kw"], 6))
    return replay(site, History(load), START_S + 21 * DAY_S)


def share_of_bound(result):
    """Of peak charges and grid fee. In one week, the energy left in the battery would tilt the bill."""
    assert result.bill.total_eur >= result.foresight.total_eur
    none, ours, bound = (
        bill.total_eur - 0.2 * bill.import_kwh
        for bill in (result.without_battery, result.bill, result.foresight)
    )
    return (none - ours) / (none - bound)


@pytest.mark.slow
@pytest.mark.parametrize(
    "term", [{"windows": MORNING}, {"interval_min": 60, "top": 3}], ids=["window", "top days"]
)
def test_a_trained_planner_shaves_each_term(term):
    assert share_of_bound(trained_week({"peaks": [MONTHLY | {"eur_per_kw": 9} | term]})) > 0.75


@pytest.mark.slow
def test_a_trained_planner_crosses_into_the_upper_tier():
    result = trained_week({"full_load_hours": TIERS})
    assert result.without_battery.full_load_hours < 2500 < result.bill.full_load_hours
    assert share_of_bound(result) > 0.75


@pytest.mark.slow
def test_a_trained_planner_earns_the_reduction_for_atypical_use():
    atypical = {"windows": MORNING, "least_reduction_share": 0.3, "least_reduction_kw": 30}
    result = trained_week({"full_load_hours": TIERS | {"threshold_h": 500}, "atypical_use": atypical})
    assert share_of_bound(result) > 0.75
    reduced = [
        "atypical_use" in [line.item for line in bill.lines] for bill in (result.without_battery, result.bill)
    ]
    assert reduced == [False, True]
