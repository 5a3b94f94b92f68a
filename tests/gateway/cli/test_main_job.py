"""From `init` to the bill, through the installed command."""

import csv
import json

import pytest

from gateway._importer.write import write_table
from tests.support.command import gridkeel
from tests.support.models import small_model, wind_history

DATA = ("--power", "power.csv", "--weather", "weather.csv")
MODEL = ("wind-farm.toml", "--model", "farm.model")


@pytest.fixture
def run(tmp_path):
    for name, table in zip(("power", "weather"), wind_history(20), strict=True):
        with (tmp_path / f"{name}.csv").open("w") as file:
            write_table(table, file)
    (tmp_path / "farm.model").write_bytes(small_model())
    gridkeel("init", "wind-farm", cwd=tmp_path)
    return lambda *arguments, code=0: gridkeel(*arguments, code=code, cwd=tmp_path)


def test_train_then_evaluate(run):
    trained = json.loads(
        run("train", "wind-farm.toml", *DATA, "--until", "2026-01-17", "--out", "farm.model", "--json").stdout
    )
    assert trained["until"] == "2026-01-16T23:00:00Z"
    scores = json.loads(run("evaluate", *MODEL, *DATA, "--from", "2026-01-17", "--json").stdout)["scores"]
    assert list(scores) == ["forest", "curve", "persistence", "climatology"]
    assert scores["forest"]["rms_kw"] < min(scores["persistence"]["rms_kw"], scores["climatology"]["rms_kw"])


def test_forecast_and_plan_cover_72_hours(run):
    text = run(
        "forecast", *MODEL, "--weather", "weather.csv", "--from", "2026-01-17", "--quantiles", "1,50,99"
    ).stdout
    rows = list(csv.DictReader(text.splitlines()))
    assert list(rows[0]) == ["time", "mean_kw", "p1_kw", "p50_kw", "p99_kw", "import_probability"]
    assert (len(rows), rows[0]["time"]) == (288, "2026-01-16T23:00:00Z")
    steps = json.loads(run("plan", *MODEL, *DATA, "--from", "2026-01-17", "--soc", "0.5", "--json").stdout)[
        "steps"
    ]
    assert [step["time"] for step in steps] == [row["time"] for row in rows]


def test_replay_prints_the_bill_beside_its_yardsticks(run, tmp_path):
    text = run("replay", "wind-farm.toml", *DATA, "--from", "2026-01-18", "--trace", "trace.csv").stdout
    assert [line[:10].strip() for line in text.splitlines()[3:]] == [
        "no battery",
        "plain rule",
        "planned",
        "perfect fo",
    ]
    assert (
        (tmp_path / "trace.csv")
        .read_text()
        .startswith("time,residual_kw,battery_kw,grid_kw,soc\n2026-01-17T23:00:00Z,")
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("init", "wind-farm"), "exists already"),
        (("plan", *MODEL, "--from", "2026-01-17", "--soc", "50"), "Write 0.5 for 50 %"),
        (("plan", *MODEL, "--from", "17.1.", "--soc", "1"), "--from: '17.1.' is not a time"),
        (("forecast", "wind-farm.toml", "--model", "none.model", "--from", "2026-01-17"), "none.model"),
        (("forecast", *MODEL, "--from", "2026-01-17", "--quantiles", "0.5"), "whole percentiles"),
        (("forecast", *MODEL, "--from", "2026-01-17", "--until", "2026-01-01"), "not after --from"),
    ],
)
def test_bad_input_exits_2_with_its_cause(run, arguments, cause):
    assert cause in run(*arguments, code=2).stderr
