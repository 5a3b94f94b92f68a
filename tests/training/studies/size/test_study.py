"""Sizing on small made-up sites whose answers can be worked out."""

import json
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from gateway._core.errors import InputError
from gateway._core.table import Table
from gateway._core.time import DAY_S
from gateway._importer.write import write_table
from tests.support.command import gridkeel
from tests.support.models import factory_history
from tests.support.pages import AWKWARD_NAME, chart, chromium, visit
from tests.support.sites import factory, write_site
from training._studies.replay.history import History
from training._studies.replay.models import Fitting
from training._studies.replay.run import replay
from training._studies.size.economics import Economics
from training._studies.size.report import write_size_report
from training._studies.size.search import Size, next_sizes
from training._studies.size.study import _study_range, site_with, size_battery
from training._studies.size.text import summary
from training._workers import IN_THIS_PROCESS, Workers

START_S = 1_672_527_600  # 2023-01-01, midnight in Zurich.
DAYS = 7
HERE = Fitting(cross_fit=True, workers=IN_THIS_PROCESS)
LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1, "min_soc": 0, "max_soc": 1}


def plain_site(**changes):
    return factory(**{"planning": {"strategy": "self-consumption"}, "battery": LOSSLESS} | changes)


def sunny_days():
    """80 kWh of surplus at noon. Then 20 kW from 18:00 to 22:00, but once 60 kW, on 4 January."""
    hours = np.arange(96 * DAYS) / 4 % 24
    residual_kw = 20.0 * ((hours >= 18) & (hours < 22)) - 40.0 * ((hours >= 11) & (hours < 13))
    residual_kw[3 * 96 + 4 * 18] = 60
    return Table.regular(START_S, 900, residual_kw=residual_kw)


def sized(site=None, power=None, capacities_kwh=(), hours=(), **assumed):
    economics = Economics(**{"cost_eur_per_kwh": 300} | assumed)
    history = History(sunny_days() if power is None else power)
    return size_battery(
        site or plain_site(), history, economics, capacities_kwh=capacities_kwh, hours=hours, fitting=HERE
    )


def test_the_best_saves_what_its_own_cross_fitted_replay_does():
    site, power = factory(forecast={"trees": 4}, planning={"replan_minutes": 180}), factory_history(23)
    history, from_s = History(power), power.end_s - 7 * DAY_S
    sizes = {"capacities_kwh": [30, 60, 9000], "hours": [2]}
    sizing = size_battery(site, history, Economics(cost_eur_per_kwh=50), **sizes, from_s=from_s, fitting=HERE)
    assert [one.screened for one in sizing.candidates] == [False, False, True]
    alone = replay(site_with(site, sizing.best.size), history, from_s, fitting=HERE, yardsticks=False)
    assert alone.models_trained
    assert sizing.best.performance.saving_eur_per_year == pytest.approx(alone.saving_eur() * 365 / 7)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_answer():
    distributed = pytest.importorskip("distributed")
    site, history = factory(forecast={"trees": 4}), History(factory_history(23))
    settings = {"capacities_kwh": [30, 60], "hours": [2], "from_s": history.power.end_s - 7 * DAY_S}

    def answer(workers):
        economics, fitting = Economics(cost_eur_per_kwh=50), Fitting(workers=workers)
        return summary(size_battery(site, history, economics, **settings, fitting=fitting))

    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(**options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        remote = answer(Workers(scheduler=cluster.scheduler_address))
        assert list(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) == [3]
    assert remote == answer(IN_THIS_PROCESS)


def test_the_saving_is_told_by_source_and_by_the_day_it_rests_on():
    (one,) = sized(capacities_kwh=[200], hours=[2]).candidates
    # It covers all import: 570 kWh at 20 ct, against 560 kWh not sold at 6 ct, and all 60 kW at 120 EUR.
    expected = {"peak": 7200, "own_generation": (114 - 33.6) * 365 / DAYS, "timing": 0, "reserve": 0}
    assert one.performance.sources_eur_per_year == pytest.approx(expected, abs=0.01)
    outage, outlier = one.performance.outage, one.performance.outlier
    assert (outage.time_s, outage.eur_per_year) == (START_S + 3 * DAY_S, pytest.approx(60 * 120))
    assert (outlier.time_s, outlier.eur_per_year) == (START_S + 3 * DAY_S, pytest.approx(40 * 120))


def test_the_search_encloses_the_best_size():
    sizing = sized(plain_site(tariff={"demand_eur_per_kw_year": 0}))
    # The last kWh earns 365 * 14 ct a year up to the day's 80 kWh, and nothing beyond.
    assert sizing.best.size.capacity_kwh == 70
    assert {50, 100} <= {one.size.capacity_kwh for one in sizing.candidates}


def test_the_search_goes_on_past_its_ladder_and_stops_where_none_pays():
    assert Size(300, 2) in next_sizes({Size(50, 2): 1, Size(100, 2): 2}, hours_are_free=False)
    assert Size(100, 4) in next_sizes({Size(100, 1): 1, Size(100, 2): 2}, hours_are_free=True)
    assert not next_sizes({Size(50, 2): -1, Size(100, 2): -2}, hours_are_free=True)


def test_none_pays_is_an_answer_and_names_the_price_that_would():
    result = summary(sized(capacities_kwh=[20, 40], hours=[2], cost_eur_per_kwh=9000))
    assert result["best"] is None and result["verdict"].startswith("None of these batteries pays")
    price = max(one["break_even_eur_per_kwh"] for one in result["candidates"])
    assert f"below {price:,.0f} EUR/kWh" in result["verdict"]
    assert sized(capacities_kwh=[20, 40], hours=[2], cost_eur_per_kwh=price - 1).best


def test_a_named_cell_ages_by_its_use_and_reserve_counts():
    fcr = {"power_kw": 20, "blocks": "all", "eur_per_mw_block": 100}
    site = plain_site(battery={"ageing": {"cell": "nmc-50ah"}}, fcr=fcr)
    small, large = sized(site, capacities_kwh=[50, 400], hours=[2]).candidates
    assert small.capacity_kept[5] != large.capacity_kept[5] < 1
    # Six blocks a day. The site's 100 kWh offer 20 kW, so 50 kWh offer 10.
    earned_eur = [one.performance.sources_eur_per_year["reserve"] for one in (small, large)]
    assert earned_eur == pytest.approx([365 * 6 * 1, 365 * 6 * 2])


def test_shaving_away_the_reduced_concession_fee_is_warned_of():
    site = plain_site(tariff={"concession_fee_eur_per_kwh": 0.0159})
    power = Table.regular(START_S, 900, residual_kw=np.tile([-60, 40, 20], 32 * DAYS))
    notes = [" ".join(summary(sized(site, power, [kwh], [1]))["notes"]) for kwh in (5, 15)]
    assert ["concession fee" in text for text in notes] == [False, True]


def test_a_larger_battery_that_saves_less_is_pointed_out():
    sizing = sized(capacities_kwh=[20, 200], hours=[2])
    small, large = sizing.candidates
    swapped = (replace(small, performance=large.performance), replace(large, performance=small.performance))
    for candidates, is_noted in ((sizing.candidates, False), (swapped, True)):
        notes = summary(replace(sizing, candidates=candidates))["notes"]
        assert any("200 kWh / 100 kW saved clearly less" in note for note in notes) == is_noted


def test_a_longer_file_is_studied_over_its_last_year_and_a_short_one_is_refused():
    power = Table.regular(START_S, DAY_S, residual_kw=np.ones(365 + 366))
    assert _study_range(plain_site(), power, None, None) == (START_S + 365 * DAY_S, power.end_s)
    with pytest.raises(InputError, match="at least 7"):
        sized(power=sunny_days().before(START_S + 2 * DAY_S))


@pytest.fixture
def files(tmp_path):
    tables = {
        "power": sunny_days(),
        "prices": Table.regular(START_S + 365 * DAY_S, 3600, price_eur_per_mwh=np.full(24 * 366, 50.0)),
    }
    arguments = [write_site(plain_site(tariff={"import_follows_spot": True}), tmp_path / "site.toml")]
    for kind, table in tables.items():
        with (tmp_path / kind).open("w") as file:
            write_table(table, file)
        arguments += [f"--{kind}", tmp_path / kind]
    return arguments


def test_the_command_tries_each_capacity_with_each_duration(files):
    options = (
        "--battery-kwh",
        "80,40",
        "--hours",
        "1,2",
        "--cost-eur-per-kwh",
        300,
        "--cost-eur-per-kw",
        100,
    )
    done = gridkeel("size", *files, *options, "--jobs", 1, "--json")
    result = json.loads(done.stdout)
    sizes = [(one["capacity_kwh"], one["power_kw"], one["investment_eur"]) for one in result["candidates"]]
    assert sizes == [(40, 40, 16_000), (40, 20, 14_000), (80, 80, 32_000), (80, 40, 28_000)]
    assert result["best"] == max(result["candidates"], key=lambda one: one["npv_eur"])
    assert all(words in " ".join(result["notes"]) for words in ("prices are borrowed", "scaled to a year"))
    assert "4 of 4" in done.stderr
    assert "0.05 for 5 %" in gridkeel("size", *files, *options, "--discount", 5, code=2).stderr
    assert "--borrow-prices" in gridkeel("replay", *files, "--from", "2023-01-01", code=2).stderr


@pytest.mark.parametrize("language", [pytest.param("en", marks=pytest.mark.slow), "de"])
def test_the_sliders_give_the_page_that_the_command_would(tmp_path, language):
    def report(name, **assumed):
        site = plain_site(site={"name": AWKWARD_NAME})
        sizing = sized(site, None, [20, 80, 200], [2], price_growth=0.02, residual_value=0.1, **assumed)
        write_size_report(sizing, tmp_path / name, language)
        return (tmp_path / name).as_uri(), sizing

    def shown(page):
        parts = page.locator("#verdict, #figures, #sizes, .candidate:visible :is(table, .notes)")
        return parts.all_text_contents(), chart(page, "value")["lines"]

    with chromium() as browser, visit(browser, report("first.html")[0], 360) as page:
        expect(page.locator("h1")).to_have_text(AWKWARD_NAME)
        expect(page.locator(".verdict")).to_contain_text({"en": "Buy 80", "de": "Empfehlung: 80"}[language])
        assert chart(page, "all_hours-1")["limits"][0]["value"] == pytest.approx(20)
        for cost, years, percent, best_kwh in ((20, 25, 2.5, 200), (600, 3, 9, None)):
            url, sizing = report("moved.html", cost_eur_per_kwh=cost, years=years, discount=percent / 100)
            assert (sizing.best and sizing.best.size.capacity_kwh) == best_kwh
            for name, value in {"cost_eur_per_kwh": cost, "years": years, "discount": percent}.items():
                page.locator(f"[name={name}]").fill(str(value))
            with visit(browser, url, 360) as expected:
                assert shown(page) == shown(expected)
