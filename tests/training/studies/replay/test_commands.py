"""What `replay`, `compare`, `train` and `evaluate` say about a user's usual slips."""

from dataclasses import replace

import pytest

from gateway._core.errors import InputError
from gateway._importer.write import write_table
from gateway._tariff.bill import Bill
from tests.support.command import gridkeel
from tests.support.models import START_S, small_model, wind_history
from tests.support.sites import wind_farm, write_site
from training._model.evaluate.run import evaluate
from training._studies.replay.history import History
from training._studies.replay.run import replay
from training._studies.replay.text import echo_bills

POWER, WEATHER = wind_history()
TWO_DAYS = ("--from", "2026-01-02", "--until", "2026-01-04")


@pytest.fixture
def farm(tmp_path):
    with (tmp_path / "power.csv").open("w") as file:
        write_table(POWER, file)
    site_path = write_site(wind_farm(forecast={"trees": 8}), tmp_path / "site.toml")
    return site_path, "--power", tmp_path / "power.csv"


@pytest.mark.parametrize("command", ["replay", "compare"])
@pytest.mark.parametrize(("strategy", "warns"), [("planned", True), ("self-consumption", False)])
def test_planning_a_wind_farm_without_weather_gets_a_warning(farm, command, strategy, warns):
    done = gridkeel(command, *farm, *TWO_DAYS, "--strategy", strategy)
    assert ("without --weather" in done.stderr) == warns


def test_training_before_the_data_names_their_start(farm, tmp_path):
    done = gridkeel("train", *farm, "--until", "2020-01-01", "--out", tmp_path / "m", code=2)
    assert "starts at 2026-01-01T00:00:00Z" in done.stderr


def test_evaluating_after_the_data_names_their_range():
    with pytest.raises(InputError, match="runs from 2026-01-01T00:00:00Z to 2026-"):
        evaluate(wind_farm(), small_model(), POWER, WEATHER, START_S + 900 * 86400)


def test_a_rounding_error_is_not_printed_as_minus_zero(capsys):
    result = replay(wind_farm(planning={"strategy": "self-consumption"}), History(POWER), POWER.end_s - 86400)
    echo_bills(replace(result, foresight=Bill(purchase_eur=-1e-9, feed_in_eur=1, demand_eur=0, peak_kw=0)))
    assert "-0.00" not in capsys.readouterr().out
