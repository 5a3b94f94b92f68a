"""Replays and forecasts on measured sites, judged by the independent auditor. Run with -s for the figures."""

import csv
import json
import subprocess
import sys
import time

import numpy as np
import pytest

from gateway._core.time import parse_time
from gateway._forecast.features import Recipe, build_features
from gateway._importer.read import read_table
from gateway._site.load import load_site
from tests.support.command import gridkeel

pytestmark = [pytest.mark.acceptance, pytest.mark.timeout(1800)]
slow = pytest.mark.slow


def audited_replay(shared, folder, site, data, *more, bound=True):
    site, data, trace = shared / f"sites/{site}.toml", shared / "data" / data, folder / "trace.csv"
    power = next(data.glob("power.csv*"))
    weather = ["--weather", data / "weather.csv"] if (data / "weather.csv").exists() else []
    prices = ["--prices", data / "prices.csv"] if "spot" in site.name else []
    started_s = time.perf_counter()
    ours = json.loads(
        gridkeel(
            "replay", site, "--power", power, *weather, *prices, *more, "--trace", trace, "--json"
        ).stdout
    )
    print(f"{time.perf_counter() - started_s:.0f} s")
    command = [
        sys.executable,
        shared / "tools/audit_replay.py",
        site,
        power,
        trace,
        *prices,
        *["--bound"] * bound,
    ]
    audit = json.loads(subprocess.run(command, capture_output=True, text=True).stdout)
    print(site.stem, data.name, *more, audit)
    assert audit["faults"] == []
    for key in ("saving_eur", "saving_percent", "peak_kw", "peak_without_battery_kw"):
        assert ours[key] == pytest.approx(audit[key], abs=0.05)
    if bound:
        assert ours["bills"]["perfect_foresight"]["saving_eur"] == pytest.approx(
            audit["bound_saving_eur"], rel=0.02
        )
    return audit


@pytest.mark.parametrize(
    ("site", "data", "start", "until"),
    [
        ("wind-farm", "wind-farm", "2014-03-01", "2014-03-15"),
        ("wind-farm", "wind-forecast/1", "2012-03-01", "2012-03-15"),
        ("factory-spot", "factory", "2019-03-25", "2019-04-05"),
        ("home", "home", "2018-02-01", "2018-02-05"),
    ],
)
def test_a_short_replay_passes_the_auditor(shared, tmp_path, site, data, start, until):
    assert (
        audited_replay(shared, tmp_path, site, data, "--from", start, "--until", until, bound=False)[
            "saving_eur"
        ]
        > 0
    )


@slow
def test_the_wind_farm_saves_more_than_the_papers_34_percent(shared, tmp_path):
    audit = audited_replay(shared, tmp_path, "wind-farm", "wind-farm", "--from", "2015-01-01")
    assert audit["saving_percent"] >= 34
    assert audit["share_of_bound"] >= 0.90


@slow
@pytest.mark.parametrize(
    ("site", "data", "arguments", "share"),
    [
        ("factory", "factory", ("--from", "2019-04-01", "--perfect-forecast"), 0.97),
        ("factory", "factory", ("--from", "2019-04-01"), 0.80),
        ("factory-spot", "factory", ("--from", "2019-04-01"), 0.80),
        ("steel", "steel", ("--from", "2018-04-01"), 0.85),
        ("wind-farm", "wind-farm", ("--from", "2015-01-01T00:00Z"), 0.90),
        ("factory", "factory", ("--from", "2019-04-01T00:00Z"), 0.80),
        ("factory-spot", "factory", ("--from", "2019-04-01T00:00Z"), 0.80),
        ("steel", "steel", ("--from", "2018-04-01T00:00Z"), 0.85),
        ("steel-peaks", "steel", ("--from", "2018-04-01"), 0.75),
        ("industry", "industry", ("--cross-fit",), 0.55),
    ],
)
def test_the_share_of_perfect_foresight(shared, tmp_path, site, data, arguments, share):
    assert audited_replay(shared, tmp_path, site, data, *arguments)["share_of_bound"] >= share


@slow
@pytest.mark.parametrize("farm", "123")
def test_a_farm_on_real_forecasts_does_not_lose_to_the_plain_rule(shared, tmp_path, farm):
    audit = audited_replay(
        shared, tmp_path, "wind-farm", f"wind-forecast/{farm}", "--from", "2013-01-01", bound=False
    )
    assert audit["saving_eur"] >= 0.995 * audit["self_consumption_saving_eur"]


def plain_forest_kw(site, power, weather, split_s):
    """Limburg's forest: 300 trees, 2 features a split, 6 samples to split, 2 a leaf."""
    import pandas as pd
    from sklearn.ensemble import RandomForestRegressor

    recipe = Recipe(names=("hub_wind_mps", "curve_kw", "hour"), timezone="UTC", wind=site.wind)
    table = pd.DataFrame(build_features(recipe, power.time_s, 3600, weather, None))
    for name, values in weather.columns.items():
        table[name] = values[np.searchsorted(weather.time_s, power.time_s)]
    for name in ("wind_10m_mps", "wind_100m_mps", "hub_wind_mps", "curve_kw"):
        table[f"{name}_mean"] = table[name].ewm(halflife=3).mean()
    table["day"] = pd.to_datetime(power.time_s, unit="s").day_of_year
    past = power.time_s < split_s
    forest = RandomForestRegressor(
        300, max_features=2, min_samples_split=6, min_samples_leaf=2, random_state=0
    )
    return forest.fit(table[past], power["residual_kw"][past]).predict(table[~past])


@slow
def test_forecast_skill_on_real_forecasts(shared, tmp_path):
    path, model, split = shared / "sites/wind-farm.toml", tmp_path / "farm.model", "2013-01-01T00:00Z"
    site, levels, scores = load_site(path), np.arange(1, 100) / 100, []
    split_s = parse_time(split, site.zone)
    for number in "123":
        power_csv, weather_csv = (
            shared / f"data/wind-forecast/{number}/{kind}.csv" for kind in ("power", "weather")
        )
        gridkeel(
            "train", path, "--power", power_csv, "--weather", weather_csv, "--until", split, "--out", model
        )
        assert model.stat().st_size <= 5e6
        span = (
            "--from",
            split,
            "--until",
            "2013-12-01T00:00Z",
            "--quantiles",
            ",".join(map(str, range(1, 100))),
        )
        text = gridkeel("forecast", path, "--model", model, "--weather", weather_csv, *span).stdout
        hourly = (
            np.array([row[1:] for row in csv.reader(text.splitlines()[1:])], float)
            .reshape(-1, 4, 101)
            .mean(axis=1)
        )
        power = read_table(power_csv, "power")
        later = power.between(split_s, None)
        measured, rows = later["residual_kw"], hourly[(later.time_s - split_s) // 3600]
        plain = plain_forest_kw(site, power, read_table(weather_csv, "weather"), split_s)
        error = measured[:, None] - rows[:, 1:100]
        ratio = np.sqrt(np.mean((rows[:, 0] - measured) ** 2) / np.mean((plain - measured) ** 2))
        pinball = np.maximum(levels * error, (levels - 1) * error).mean() / site.wind.rated_kw
        scores.append((ratio, pinball, np.mean((error[:, 9] >= 0) & (error[:, 89] <= 0))))
    print(np.round(scores, 4), np.mean(scores, axis=0))
    ratio, pinball, band = np.mean(scores, axis=0)
    assert ratio <= 0.98
    assert pinball <= 0.039
    assert 0.75 <= band <= 0.88
