"""The comparison's figures, against sums worked out by hand, and the command."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from pytest import approx

from gateway._core.errors import InputError
from gateway._core.table import Table
from gateway._importer.write import write_table
from tests.support.command import gridkeel
from tests.support.rules import between, days, local_s
from tests.support.sites import factory, write_site
from training._cli.compare import compare as command
from training._studies.compare.figures import RANKINGS
from training._studies.compare.member import BatterySize, ComparedSite
from training._studies.compare.run import STRATEGIES, compare
from training._studies.replay.history import History

LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}
START_S = local_s("2025-06-02")
# 480 kWh of load and a 120 kWh peak on top; 280 kWh of PV, of which 200 are surplus.
LOAD_KW, PV_KW = 20.0 + 40 * between(18, 21), 70.0 * between(10, 14)


def member(count=1, **sections):
    load_kw, pv_kw = np.tile(LOAD_KW, count), np.tile(PV_KW, count)
    power = Table.regular(START_S, 900, residual_kw=load_kw - pv_kw, load_kw=load_kw, pv_kw=pv_kw)
    return ComparedSite(
        factory(**({"battery": LOSSLESS, "planning": {"horizon_h": 24}} | sections)), History(power)
    )


def run(*arguments):
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def files(tmp_path):
    one = member(3)
    with (tmp_path / "power.csv").open("w") as file:
        write_table(Table.regular(START_S, 900, load_kw=np.tile(LOAD_KW, 3), pv_kw=np.tile(PV_KW, 3)), file)
    return write_site(one.site, tmp_path / "site.toml"), "--power", tmp_path / "power.csv"


def test_the_figures_of_one_day():
    comparison = compare([member()], strategies=["self-consumption"])
    before, after = comparison.without_battery, comparison.outcomes[0].figures
    assert (before.import_kwh, before.export_kwh, after.import_kwh, after.export_kwh) == (520, 200, 370, 100)
    assert (before.self_consumption, before.autarky) == approx((80 / 280, 80 / 600), abs=1e-4)
    assert (after.self_consumption, after.autarky) == approx((180 / 280, 230 / 600), abs=1e-4)
    assert (before.peak_import_kw, before.peak_export_kw, after.cycles) == (60, 50, 1.5)
    assert before.max_gradient_kw_per_min == approx(70 / 15, abs=1e-4)
    assert before.mean_gradient_kw_per_min == approx((70 + 70 + 40 + 40) / 15 / 95, abs=1e-4)
    assert after.saving_eur == approx(150 * 0.20 - 100 * 0.06)
    assert (after.peak_score, after.self_consumption_score) == (0, 1)


def test_wear_is_part_of_the_cost():
    worn = member(battery=LOSSLESS | {"wear_eur_per_kwh": 0.1})
    assert compare([worn], strategies=["self-consumption"]).outcomes[0].figures.saving_eur == approx(24 - 15)


@pytest.mark.parametrize(("limit_kw", "score"), [(60 - 100 / 3, 1.0), (60 - 50 / 3, 0.5)])
def test_the_peak_score_is_the_share_of_what_shaving_alone_achieves(limit_kw, score):
    shaving = member(rule={"import_limit_kw": limit_kw + 0.01, "export_limit_kw": 1000})
    assert compare([shaving], strategies=["power-limit"]).outcomes[0].figures.peak_score == approx(
        score, abs=0.01
    )


def test_a_site_without_generation_has_no_self_consumption():
    comparison = compare(
        [ComparedSite(factory(), History(days(LOAD_KW, 1)))], strategies=["self-consumption"]
    )
    outcome = comparison.outcomes[0]
    assert outcome.figures.self_consumption is outcome.figures.self_consumption_score is None
    assert comparison.rank(outcome, "self-consumption") is None


def test_sites_sum_over_the_time_that_they_share():
    night = Table.regular(START_S, 3600, residual_kw=30.0 * (np.arange(24) < 2))
    comparison = compare(
        [member(2), ComparedSite(factory(), History(night))], strategies=["self-consumption"]
    )
    before = comparison.without_battery
    assert comparison.until_s - comparison.from_s == 86400
    assert (before.peak_import_kw, before.own_peaks_kw, before.import_kwh) == (60, 90, 580)
    assert before.max_gradient_kw_per_min == approx(70 / 60, abs=1e-4)


def test_sites_that_share_no_time_are_refused():
    with pytest.raises(InputError, match="share no time"):
        compare([member(), ComparedSite(factory(), History(days(LOAD_KW, 1, "2024-01-01")))])


def test_a_sweep_scales_the_battery():
    sizes = [BatterySize(50), BatterySize(200), BatterySize(400, power_kw=10)]
    outcomes = compare([member()], strategies=["self-consumption"], sizes=sizes).outcomes
    assert [(one.battery_kwh, one.figures.export_kwh) for one in outcomes] == [
        (50, 150),
        (200, 0),
        (400, 160),
    ]


def test_the_command_ranks_every_strategy_by_every_figure(files, tmp_path):
    done = gridkeel("compare", *files, "--rank-by", "peak-import", "--json", "--report", tmp_path / "c.html")
    result = json.loads(done.stdout)
    rows = result["strategies"]
    assert {row["strategy"] for row in rows} == set(STRATEGIES) - {"price-threshold"}
    assert "the tariff is flat" in result["notes"][0]
    assert [row["peak_import_kw"] for row in rows] == sorted(row["peak_import_kw"] for row in rows)
    assert min(rows, key=lambda row: row["cost_eur"])["ranks"]["cost"] == 1
    assert max(rows, key=lambda row: row["autarky"])["ranks"]["autarky"] == 1
    assert "time-and-power-limit" in (tmp_path / "c.html").read_text()
    assert tuple(next(p for p in command.params if p.name == "rank_by").type.choices) == tuple(RANKINGS)


def test_the_saving_is_that_of_replay(files):
    arguments = (*files, "--from", "2025-06-03", "--strategy", "power-limit", "--json")
    replayed = json.loads(gridkeel("replay", *arguments).stdout)
    assert json.loads(run(*arguments).stdout)["strategies"][0]["saving_eur"] == replayed["saving_eur"]


def test_a_sweep_of_two_sites_prints_a_table_and_a_page_for_each(files, tmp_path):
    options = ("--strategy", "self-consumption", "--battery-kwh", "50,200", "--report", tmp_path / "c.html")
    lines = run(*files, "--add-site", files[0], files[2], *options).stdout.splitlines()
    assert lines[0].startswith("factory + factory")
    assert lines[4].startswith("1  self-consumption, 200 kWh")
    assert all("50 kWh" in (tmp_path / name).read_text() for name in ("c.html", "c-2.html"))


def test_profiles_are_evenly_spaced_without_gaps(files, tmp_path, caplog):
    rows = files[2].read_text().splitlines()
    files[2].write_text("\n".join(rows[:20] + rows[24:]))
    both = (*files, "--add-site", files[0], files[2], "--strategy", "self-consumption")
    for name in ("csv", "pandapower", "opendss"):
        run(*both, "--profiles", tmp_path / name, "--profile-format", name)
    assert "4 steps of the profiles have no rows" in caplog.text
    old, new = (
        np.genfromtxt(tmp_path / "csv" / name, delimiter=",", names=True)
        for name in ("no-battery.csv", "self-consumption.csv")
    )
    assert old["grid_kw"] == approx(2 * np.tile(LOAD_KW - PV_KW, 3))
    assert new["grid_kw"] + new["battery_kw"] == approx(old["grid_kw"]) and new["battery_kw"].any()
    in_mw = np.loadtxt(tmp_path / "pandapower/self-consumption.csv", delimiter=",", skiprows=1)
    assert in_mw[:, 2] == approx(new["site2_kw"] / 1000)
    assert np.loadtxt(tmp_path / "opendss/self-consumption-site1.txt") == approx(new["site1_kw"])
    assert "site2 npts=288 sinterval=900" in (tmp_path / "opendss/self-consumption.dss").read_text()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--battery-kwh", "50,big"), "as in 50,100,200"),
        (("--battery-kwh", "0"), "as in 50,100,200"),
        (("--battery-kwh", "nan"), "as in 50,100,200"),
        (("--battery-kwh", ",".join(map(str, range(1, 22)))), "at most 20"),
        (("--battery-kw", "5"), "Give the sizes"),
        (("--strategy", "price-threshold"), "the tariff is flat"),
        (("--from", "2026-01-01"), "outside the range"),
        (("--until", "2020-01-01"), "outside the range"),
        (("--profiles", "/no/such/folder"), "cannot be written"),
    ],
)
def test_bad_options_are_refused(files, options, words):
    with pytest.raises(InputError, match=words):
        run(*files, *options)
