"""The reports of replay, compare and evaluate."""

import json

import numpy as np
import pytest
from playwright.sync_api import expect

from gateway._core.table import Table
from gateway._core.time import DAY_S, HOUR_S
from gateway._importer.write import write_table
from tests.support.command import gridkeel
from tests.support.models import small_model, wind_history
from tests.support.pages import AWKWARD_NAME, chart, chromium, visit
from tests.support.sites import factory, wind_farm, write_site
from training._studies.compare.report import write_compare_report
from training._studies.replay.history import History
from training._studies.replay.report.page import write_replay_report
from training._studies.replay.report.peaks import why_peak, worst_quarters
from training._studies.replay.report.terms import tariff_rows
from training._studies.replay.report.trajectory import Trajectory
from training._studies.replay.run import replay

START_S = 1_704_063_600  # 2024-01-01, midnight in Zurich and Berlin.
PLAIN = {"strategy": "self-consumption"}


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def shift_days(days=3):
    """Surplus around noon, and an evening peak that grows each day."""
    hours = np.arange(96 * days) / 4
    residual_kw = np.where(abs(hours % 24 - 12) < 3, -30.0, 10.0)
    residual_kw[hours % 24 == 18] = 100 + 10 * np.arange(days)
    return Table.regular(START_S, 900, residual_kw=residual_kw)


def played(site, power):
    return replay(site, History(power), START_S, yardsticks=False)


def saved(table, path):
    with path.open("w") as file:
        write_table(table, file)
    return path


def test_replay(browser, tmp_path):
    site = write_site(factory(site={"name": AWKWARD_NAME}, planning=PLAIN), tmp_path / "site.toml")
    options = ("--power", saved(shift_days(), tmp_path / "power.csv"), "--from", "2024-01-01", "--json")
    result = json.loads(gridkeel("replay", site, *options, "--report", tmp_path / "r.html").stdout)
    with visit(browser, (tmp_path / "r.html").as_uri(), 360, color_scheme="dark") as page:
        expect(page.locator("h1")).to_have_text(AWKWARD_NAME)
        expect(page.locator(".verdict")).to_contain_text(f"saves {result['saving_eur']:.2f} EUR")
        for name in ("load", "duration"):
            lines = chart(page, name)["lines"]
            assert (max(lines["Without battery"]), max(lines["With battery"])) == (120, result["peak_kw"])
        before, after = (chart(page, f"density-{index}")["lines"] for index in (0, 1))
        assert [before[name][4 * 18] for name in ("Lowest", "Mean", "Highest")] == [100, 110, 120]
        assert after["Highest"][4 * 18] == 70
        page.get_by_role("button", name="Wed 3 Jan 2024, 18:00").click()
        assert chart(page, "soc")["shown"] == [START_S + 2 * DAY_S, START_S + 3 * DAY_S]


def test_a_replay_leads_with_its_gain_over_the_plain_rule_and_draws_its_limit(browser, tmp_path):
    result = replay(
        factory(planning={"strategy": "power-limit"}, rule={"import_limit_kw": 75}),
        History(shift_days()),
        START_S,
    )
    write_replay_report(result, tmp_path / "r.html")
    gain_eur = result.saving_eur() - result.saving_eur(result.plain_rule)
    with visit(browser, (tmp_path / "r.html").as_uri(), 360) as page:
        expect(page.locator(".verdict")).to_contain_text(
            f"{-gain_eur:.2f} EUR less than under the plain rule"
        )
        expect(page.locator(".tile", has_text="a year")).to_contain_text(f"{result.saving_eur() * 122:,.0f}")
        for words in ("Mon 1 Jan 2024, 00:00 to Thu 4 Jan", "120 EUR/kW a year", "0.2 EUR/kWh"):
            expect(page.locator("#assumptions")).to_contain_text(words)
        assert set(chart(page, "load")["lines"]["Import limit"]) == {75}
        assert chart(page, "duration")["limits"][0]["value"] == pytest.approx(75)


def test_of_days_that_tie_at_the_limit_the_highest_loads_are_listed():
    site = factory(planning={"strategy": "power-limit"}, rule={"import_limit_kw": 95})
    power = shift_days(9)
    power["residual_kw"][72::96] = [100, 101, 102, 103, 104, 105, 106, 140, 107]
    worst = worst_quarters(site, Trajectory("", "blue", played(site, power).trace))
    assert power["residual_kw"][worst].tolist() == [100, 140, 107, 106, 105, 104]


@pytest.mark.parametrize("language", ["en", "de"])
def test_every_price_of_a_tariff_is_put_into_words(language):
    night = {"from": "22:00", "until": "06:00", "days": ["sat"], "months": [1], "except_holidays": True}
    tier = {"eur_per_kw_year": 21.49, "eur_per_kwh": 0.0109}
    tariff = {
        "import_follows_spot": True,
        "import_spot_factor": 1.19,
        "import_cap_eur_per_kwh": 0.77,
        "standing_eur_per_month": 13.5,
        "windows": [night | {"export_eur_per_kwh": 0.031}],
        "peaks": [
            {"period": "month", "steps": [{"from_kw": 0, "eur": 41.5}], "top": 3, "ratchet": {"share": 0.8}},
            {"period": "year", "blocks": [{"from_kw": 0, "eur_per_kw": 7.25}], "windows": [night]},
        ],
        "full_load_hours": {"below": tier, "above": tier | {"eur_per_kw_year": 119.08}},
        "atypical_use": {"windows": [night], "least_reduction_share": 0.2},
        "intensive_use": {},
    }
    text = str(tariff_rows(factory(tariff=tariff), language)).replace(",", ".")
    for price in (
        0.2,
        0.06,
        120,
        1.19,
        0.77,
        13.5,
        0.031,
        41.5,
        7.25,
        21.49,
        0.0109,
        119.08,
        "7.000",
        "22:00",
    ):
        assert str(price) in text


def test_compare_ranks_by_saving(browser, tmp_path):
    weak = factory(planning=PLAIN, battery={"max_discharge_kw": 5})
    replays = {
        AWKWARD_NAME: played(weak, shift_days()),
        "strong": played(factory(planning=PLAIN), shift_days()),
    }
    write_compare_report(replays, tmp_path / "r.html")
    with visit(browser, (tmp_path / "r.html").as_uri(), 360) as page:
        expect(page.locator(".verdict")).to_contain_text("The best strategy, strong, saves")
        expect(page.locator("#load .keys li")).to_have_text(["Without battery", "strong", AWKWARD_NAME])
        assert max(chart(page, "duration-top")["lines"][AWKWARD_NAME]) == 115


def test_evaluate(browser, tmp_path):
    site = write_site(wind_farm(site={"name": AWKWARD_NAME}), tmp_path / "site.toml")
    (tmp_path / "model").write_bytes(small_model())
    power, weather = wind_history(days=5, seed=1, start_s=START_S)
    tables = ("--power", saved(power, tmp_path / "p.csv"), "--weather", saved(weather, tmp_path / "w.csv"))
    options = ("--model", tmp_path / "model", "--from", "2024-01-01", "--json")
    result = json.loads(gridkeel("evaluate", site, *tables, *options, "--report", tmp_path / "r.html").stdout)
    with visit(browser, (tmp_path / "r.html").as_uri(), 360) as page:
        expect(page.locator("h1")).to_have_text(AWKWARD_NAME)
        expect(page.locator(".tile").first).to_contain_text(f"{result['scores']['forest']['rms_kw']:,.0f}")
        assert len(chart(page, "timeline")["x"]) == 5 * 24 + 1
        first_hour_kw = result["scores"]["forest"]["rms_kw_by_lead"]["0-1 h"]
        assert chart(page, "lead")["lines"]["Model"][0] == pytest.approx(first_hour_kw, abs=0.1)
        calibration = chart(page, "calibration")
        under = dict(zip(calibration["x"], calibration["lines"]["Model"], strict=True))
        assert under[90] - under[10] == pytest.approx(100 * result["p10_p90_share"], abs=1)
        curve = [kw for kw in chart(page, "curve")["lines"]["Model"] if kw is not None]
        assert curve[-1] > curve[0]


@pytest.mark.parametrize(
    "power",
    [
        Table.regular(START_S, 900, residual_kw=[0]),
        Table.regular(START_S + 7, 1, residual_kw=[-5] * 30),
        Table(
            START_S + np.array([0, 5 * DAY_S]),
            np.array([HOUR_S, HOUR_S]),
            {"residual_kw": np.array([9.0, -900])},
        ),
    ],
    ids=["one idle row", "half a minute of export", "mostly gap"],
)
def test_sparse_replays_still_draw(browser, tmp_path, power):
    write_replay_report(played(factory(planning=PLAIN), power), tmp_path / "r.html")
    with visit(browser, (tmp_path / "r.html").as_uri()) as page:
        expect(page.get_by_text("Nothing was imported")).to_be_visible()
        assert chart(page, "load")["lines"]["Without battery"][0] == power["residual_kw"][0]


def test_reserve_is_reported_apart(tmp_path):
    site = factory(planning=PLAIN, fcr={"power_kw": 20, "blocks": "all", "eur_per_mw_block": 100})
    write_replay_report(played(site, Table.regular(START_S, 900, residual_kw=[0] * 32)), tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert 'data-label="Revenue, EUR">4.00<' in page  # Two blocks of 0.02 MW.
    assert f'"Reserve block","ranges":[[{START_S},{START_S + 8 * HOUR_S}]]' in page


@pytest.mark.parametrize(
    ("site", "columns", "cause"),
    [
        (factory(planning=PLAIN), {"residual_kw": [0, 80]}, "full power of 50.0"),
        (factory(planning=PLAIN), {"residual_kw": [40] * 8 + [45]}, "run empty"),
        (wind_farm(planning=PLAIN), {"residual_kw": [10, 80], "export_limit_kw": [12600, 0]}, "Curtailed"),
    ],
)
def test_why_a_peak_got_through(site, columns, cause):
    power = Table.regular(START_S, 900, **columns)
    trajectory = Trajectory("", "blue", played(site, power).trace)
    assert worst_quarters(site, trajectory) == [len(power) - 1]
    assert cause in why_peak(site, trajectory, int(power.time_s[-1]))
