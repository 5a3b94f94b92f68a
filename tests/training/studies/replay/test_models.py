"""Which rows each stretch's model sees, and that nothing kept between runs changes a result."""

from itertools import pairwise

import numpy as np
import pytest
from msgspec.structs import replace

from gateway._core.table import Table
from gateway._forecast.model import parse_model
from tests.support.models import START_S, factory_history
from tests.support.sites import factory
from training._model.fit import train
from training._studies.replay.cache import FitCache
from training._studies.replay.history import History
from training._studies.replay.models import Fitting, stretch_models
from training._studies.replay.run import replay
from training._studies.replay.stretches import TrainingRange, cross_fit_stretches
from training._workers import IN_THIS_PROCESS

DAY_S = 86400
SITE = factory(forecast={"trees": 4}, tariff={"import_follows_spot": True})
POWER = factory_history(22)
RANDOM = np.random.default_rng(0)
HISTORY = History(
    POWER,
    Table.regular(START_S, 3600, temperature_c=RANDOM.uniform(0, 20, 24 * 23)),
    Table.regular(START_S, 3600, price_eur_per_mwh=RANDOM.uniform(0, 300, 24 * 23)),
)
CROSS_FIT = Fitting(cross_fit=True, workers=IN_THIS_PROCESS)
STRETCHES = cross_fit_stretches(POWER, START_S, POWER.end_s)


def model_of(stretch, history=HISTORY, site=SITE, cache=None):
    return next(stretch_models(site, history, [stretch], Fitting(cache=cache)))[1]


def tripled_in(stretch):
    def tripled(table):
        inside = (table.time_s >= stretch.from_s) & (table.time_s < stretch.until_s)
        columns = {name: np.where(inside, 3 * values + 50, values) for name, values in table.columns.items()}
        return Table(table.time_s, table.duration_s, columns)

    return History(*map(tripled, (HISTORY.power, HISTORY.weather, HISTORY.prices)))


def test_a_stretchs_model_and_peak_policy_do_not_change_with_its_data():
    own = model_of(STRETCHES[1])
    assert bytes(own.info.backtest) != b"null"
    assert model_of(STRETCHES[1], tripled_in(STRETCHES[1])).to_bytes() == own.to_bytes()
    other = model_of(STRETCHES[1], tripled_in(STRETCHES[2]))  # Later rows do count.
    assert other.info.climate_kw != own.info.climate_kw
    assert bytes(other.info.backtest) != bytes(own.info.backtest)


@pytest.mark.parametrize(("days", "count", "fits"), [(365, 12, 4), (730, 24, 4), (20, 4, 4), (0.5, 1, 1)])
def test_stretches_tile_the_range_and_each_is_left_out_of_its_own_fit(days, count, fits):
    power = Table.regular(START_S + 600, 600, residual_kw=np.ones(int(144 * days)))
    stretches = cross_fit_stretches(power, START_S + 600, power.end_s)
    assert (len(stretches), len({one.training for one in stretches})) == (count, fits)
    assert (stretches[0].from_s, stretches[-1].until_s) == (START_S + 600, power.end_s)
    assert all(one.until_s == later.from_s for one, later in pairwise(stretches))
    for one in stretches:
        assert not len(one.training.of(History(power)).power.between(one.from_s, one.until_s))


def test_a_release_from_curtailment_is_not_lost_with_the_rows_left_out():
    power = Table.regular(0, 900, residual_kw=[1] * 4, export_limit_kw=[0, 500, np.nan, np.nan])
    seen = TrainingRange(left_out_s=((900, 1800),)).of(History(power))
    assert seen.power["export_limit_kw"].tolist() == [0, 500, 500]


def test_a_replays_model_is_the_one_that_train_writes_and_remembering_changes_no_answer():
    stretch = Fitting().stretches(HISTORY, START_S + 16 * DAY_S, POWER.end_s)[0]
    site, history = factory(forecast={"trees": 4}), History(POWER, HISTORY.weather)
    model, file = (
        model_of(stretch, history, site),
        train.train_model(site, POWER, history.weather, stretch.from_s),
    )
    assert model.to_bytes() == parse_model(file).to_bytes()
    features, levels = np.array(model.info.test_inputs), np.array([0.1, 0.9])
    for rows in (features[:5], features, features[::-1]):
        expected = parse_model(file).forest.predict(rows, levels)
        assert all(map(np.array_equal, model.forest.predict(rows, levels), expected))


def test_the_cache_fits_only_what_has_changed(tmp_path, monkeypatch):
    calls = []
    for name in ("fit_forecast", "backtest_json"):
        real = getattr(train, name)
        monkeypatch.setattr(train, name, lambda *args, n=name, f=real: calls.append(n) or f(*args))

    def fitted(**changes):
        calls.clear()
        return model_of(STRETCHES[0], cache=FitCache(tmp_path), **changes).to_bytes(), calls.copy()

    first, _ = fitted()
    assert fitted() == (first, [])
    assert fitted(site=replace(SITE, battery=replace(SITE.battery, capacity_kwh=7)))[1] == ["backtest_json"]
    assert fitted(history=tripled_in(STRETCHES[3]))[1] == ["fit_forecast", "backtest_json"]
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:-1])
    assert fitted() == (first, ["fit_forecast", "backtest_json"])


def test_a_run_without_a_model_says_for_how_long_and_what_that_may_cost():
    result = replay(SITE, HISTORY, START_S, START_S + 2 * DAY_S)
    assert result.summary()["days_without_model"] == 2
    (note,) = result.summary()["notes"]
    gap_eur = result.saving_eur(result.foresight) - result.saving_eur()
    for words in (
        "without a model for 2 of 2 days",
        f"at most {gap_eur:,.0f} EUR",
        "highest load",
        "--cross-fit",
    ):
        assert words in note


def test_cross_fitting_has_a_model_from_the_first_row_and_is_labelled():
    summary = replay(SITE, HISTORY, START_S, START_S + DAY_S, fitting=CROSS_FIT, yardsticks=False).summary()
    assert (summary["cross_fit"], summary["days_without_model"]) == (True, 0)
    assert "estimate of a trained gateway" in summary["notes"][0]
