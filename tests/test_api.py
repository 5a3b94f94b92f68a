"""The public API, used as docs/api.md shows. A release's names and arguments stay."""

import inspect
from datetime import UTC, datetime

import pytest

import gateway.api as gateway
import training.api as training
from gateway._importer.write import write_table
from tests.support.models import factory_history
from tests.support.sites import factory, write_site

RELEASED = {
    gateway.load_site: ["path"],
    gateway.load_model: ["path"],
    gateway.read_table: ["path", "kind", "site"],
    gateway.forecast: ["site", "start", "until", "model", "weather", "power", "percentiles"],
    gateway.plan: ["site", "start", "soc", "model", "weather", "power", "prices", "billed_peak_kw"],
    training.train: ["site", "power", "out", "weather", "until"],
    training.replay: ["site", "power", "start", "until", "weather", "prices", "frequency"],
}


@pytest.mark.parametrize("function", RELEASED)
def test_released_arguments_keep_their_names_and_order(function):
    assert list(inspect.signature(function).parameters)[: len(RELEASED[function])] == RELEASED[function]


def test_from_files_to_a_plan_and_a_bill(tmp_path):
    with (tmp_path / "power.csv").open("w") as file:
        write_table(factory_history(18), file)
    site = gateway.load_site(write_site(factory(forecast={"trees": 4}), tmp_path / "site.toml"))
    power = gateway.read_table(tmp_path / "power.csv", "power", site)
    training.train(site, power, tmp_path / "site.model", until="2026-01-17")
    model = gateway.load_model(tmp_path / "site.model")

    forecast = gateway.forecast(site, datetime(2026, 1, 17, tzinfo=UTC), model=model, power=power)
    plan = gateway.plan(site, "2026-01-17T01:00", 0.5, model=model, power=power)
    assert [step["mean_kw"] for step in plan["steps"]] == pytest.approx(forecast["mean_kw"], abs=1e-5)
    summary, trace = training.replay(site, power, "2026-01-17", "2026-01-18")
    assert (summary["models_trained"], len(trace)) == (1, 96)
    with pytest.raises(gateway.InputError, match="fraction"):
        gateway.plan(site, "2026-01-17", 50)
