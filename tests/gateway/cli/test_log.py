import csv
import json
import shlex
import signal
import subprocess

import pytest
from click.testing import CliRunner

from gateway._cli.log import log
from gateway._core.errors import InputError
from gateway._importer.read import read_table
from gateway._store.entries import Event, Issue
from gateway._store.replay import replay_store
from tests.support.command import GRIDKEEL, gridkeel
from tests.support.sites import factory, wind_farm
from tests.support.store import START_S, plan, record, recording, seconds, step
from training._model.fit.training_set import without_curtailment


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    """Two days in quarter-hours from 01:00 local. Every eighth shaves 5 kW off 35."""
    folder = tmp_path_factory.mktemp("state")
    with replay_store(factory(), folder) as sink:
        for i in range(192):
            shaving = {"grid_kw": 30.0, "battery_kw": 5.0, "reason": "shaving_peak"} if i % 8 == 0 else {}
            sink.add_step(
                step(START_S + 900 * i, duration_s=900, export_limit_kw=0.0 if i == 3 else None, **shaving)
            )
        sink.add_plan(plan(START_S))
        sink.add_plan(plan(START_S + 3600))
        sink.add_event(Event(time_s=START_S, name="note", message="=1+1\x1b[2J\nmore"))
        times, hours = [START_S, START_S + 3600], [3600, 3600]
        sink.add_weather(
            Issue(issued_s=START_S, time_s=times, duration_s=hours, columns={"temperature_c": [1, 2]})
        )
    return folder


def show(state, arguments=""):
    result = CliRunner().invoke(log, ["--state", str(state), *arguments.split()], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def rows(state, arguments):
    return json.loads(show(state, f"{arguments} --json"))["rows"]


def test_the_bare_command_shows_the_last_steps(state):
    lines = gridkeel("log", "--state", state).stdout.splitlines()
    assert len(lines) == 51
    assert lines[-1].split() == ["2026-01-02T23:45:00Z", "192", "10.00", "0.00", "0.00", "50.00", "balanced"]


def test_ranges_are_local_and_half_open_and_combine_with_reasons(state):
    assert len(rows(state, "")) == 192
    assert [r["seq"] for r in rows(state, "--from 2026-01-01T02:00 --until 2026-01-01T01:30Z")] == [5, 6]
    assert [r["seq"] for r in rows(state, "--reason shaving_peak --until 2026-01-01T06:00")] == [1, 9, 17]
    assert [r["seq"] for r in rows(state, "--reason shaving_peak --reason full -n 2")] == [177, 185]
    assert [r["seq"] for r in rows(state, "--until 2026-01-01T06:00 -n 2")] == [19, 20]
    assert rows(state, "--reason full") == rows(state, "--kind prices") == []


def test_bills_by_day_and_month(state):
    days, (month,) = rows(state, "--bill day"), rows(state, "--bill month")
    assert [day["day"] for day in days] == ["2026-01-01", "2026-01-02", "2026-01-03"]
    assert (month["peak_kw"], month["peak_without_battery_kw"]) == (30, 35)
    assert month["saving_eur"] == pytest.approx(24 * 5 * 0.25 * 0.2 + 5 * 120 * 2 / 365)
    assert show(state, "--bill month").split()[-1] == "9.29"


def test_plans_and_their_forecasts(state):
    assert [(r["time"], r["basis"]) for r in rows(state, "--kind plans -n 1")] == [
        ("2026-01-01T01:00:00Z", "persistence")
    ]
    assert [r["mean_kw"] for r in rows(state, "--kind forecasts")] == [7, 0, 0, 0] * 2
    assert len(show(state, "--kind forecasts").splitlines()) == 5


def test_stored_text_steers_no_terminal_and_no_spreadsheet(state):
    assert "\x1b" not in show(state, "--kind events")
    (row,) = csv.DictReader(show(state, "--kind events --csv").splitlines())
    assert row["message"] == "'=1+1 [2J more"
    assert rows(state, "--kind events")[0]["message"] == "=1+1\x1b[2J\nmore"


def test_quarters_and_weather_export_as_tables_to_train_on(state, tmp_path):
    for kind in ("quarters", "weather"):
        (tmp_path / f"{kind}.csv").write_text(show(state, f"--kind {kind} --csv"))
    power = read_table([tmp_path / "quarters.csv"], "power", factory())
    weather = read_table([tmp_path / "weather.csv"], "weather", factory())
    assert (len(power), list(power["residual_kw"][:2])) == (192, [35, 10])
    assert len(without_curtailment(wind_farm(), power)) == 191
    assert (list(weather["temperature_c"]), weather["issued"][0]) == ([1, 2], START_S)


@pytest.mark.parametrize(
    "arguments",
    [
        "--csv --json",
        "--bill day -f",
        "--kind events --reason full",
        "--kind weather -f",
        "--from noon",
        "--from 2026-02-01 --until 2026-01-01",
        "--site elsewhere",
    ],
)
def test_contradictions_are_refused(state, arguments):
    with pytest.raises(InputError):
        show(state, arguments)


def test_a_missing_or_damaged_database_is_named(tmp_path):
    assert "no database" in gridkeel("log", "--state", tmp_path, code=2).stderr
    (tmp_path / "gateway.db").write_bytes(b"x" * 5000)
    assert "gateway.db" in gridkeel("log", "--state", tmp_path, code=2).stderr


def test_follow_prints_each_new_row_once_while_the_daemon_writes(tmp_path):
    with recording(factory(), tmp_path) as recorder:
        record(recorder, seconds(3))
        command = [GRIDKEEL, "log", "--state", tmp_path, "--follow", "--json", "-n", "1"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                seen = [json.loads(process.stdout.readline())["seq"]]
                for first in (3, -100):  # The second time, the clock has been set back.
                    record(recorder, seconds(2, first))
                    seen += [json.loads(process.stdout.readline())["seq"] for _ in range(2)]
            finally:
                process.send_signal(signal.SIGTERM)
    assert seen == [3, 4, 5, 6, 7]


def ask(state, sql, *flags):
    return CliRunner().invoke(log, ["--state", str(state), "--sql", sql, *flags], catch_exceptions=False)


def test_the_documented_queries_run(state, pytestconfig):
    page = (pytestconfig.rootpath / "docs" / "storage.md").read_text()
    queries = [shlex.split(line)[5] for line in page.splitlines() if "log --state DIR --sql" in line]
    results = [ask(state, query) for query in queries]
    assert [result.exit_code for result in results] == [0] * 4
    assert "2026-01-01T01:00:00Z" in results[2].stdout


def test_a_query_prints_its_own_columns_as_text(state):
    sql = "SELECT time, message, x'ff' AS raw FROM events"
    assert json.loads(ask(state, sql, "--json").stdout)["rows"] == [
        {"time": "2026-01-01T00:00:00Z", "message": "=1+1\x1b[2J\nmore", "raw": "ff"}
    ]
    assert ask(state, sql, "--csv").stdout.splitlines()[1] == "2026-01-01T00:00:00Z,'=1+1 [2J more,ff"
    assert json.loads(ask(state, f"{sql} WHERE 0", "--json").stdout)["rows"] == []


@pytest.mark.parametrize(
    "sql",
    ["DELETE FROM steps RETURNING seq", "PRAGMA user_version = 9", "VACUUM INTO 'copy.db'",
     "ATTACH 'copy.db' AS copy", "SELECT 1; DROP TABLE steps", "SELECT * FROM nothing", ""],
)  # fmt: skip
def test_a_query_changes_no_file(state, sql, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = (state / "gateway.db").read_bytes()
    with pytest.raises(InputError, match=r"--sql: .*Give one SELECT.*quarter_hours"):
        ask(state, sql)
    assert (state / "gateway.db").read_bytes() == before
    assert not list(tmp_path.iterdir())
