import json

from gateway._control.corridor import WIDEST, Plan, PlanStep
from gateway._core.table import Table
from tests.support.command import gridkeel
from tests.support.hosts import add_site
from tests.support.models import START_S


def plan(mean_kw, made_s=START_S, basis="model"):
    steps = tuple(PlanStep(corridor=WIDEST, mean_kw=kw, p10_kw=kw - 2, p90_kw=kw + 2) for kw in mean_kw)
    return Plan(made_s=made_s, start_s=START_S, basis=basis, steps=steps)


def test_fleet_lists_contact_backlog_model_and_forecast_error(tmp_path):
    database, power = tmp_path / "host.db", Table.regular(START_S, 900, residual_kw=[10, 10, 10])
    # Only 11 and 3 count: a quarter-hour that had begun, one never measured and a rule are no forecasts.
    plans = [plan([99, 11, 3, 99], made_s=START_S + 5), plan([0, 0, 0], basis="rule")]
    add_site(database, "north", power, plans=plans, backlog_rows=42, model_sha256="ab" * 32, model_version=7)
    add_site(database, "south\x1b[2J", power)

    north, south = json.loads(gridkeel("fleet", "--db", database, "--json").stdout)["sites"]
    assert (north["last_contact"], north["backlog_rows"]) == ("2026-01-01T00:45:00Z", 42)
    assert (north["model_sha256"], north["model_version"]) == ("ab" * 32, 7)
    assert north["forecast_error"] == {"rms_kw": 5.0, "bias_kw": -3.0, "p10_p90_share": 0.5, "quarters": 2}
    assert (south["model_sha256"], south["forecast_error"]) == (None, None)

    table = gridkeel("fleet", "--db", database).stdout
    assert table.splitlines()[1].split()[-3:] == ["42", "5.0", "-3.0"]
    assert "\x1b" not in table


def test_fleet_names_a_missing_database(tmp_path):
    assert "host.db: there is no database" in gridkeel("fleet", "--db", tmp_path / "host.db", code=2).stderr
