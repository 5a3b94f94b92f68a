from datetime import date

import numpy as np
import pytest

from gateway._core.errors import InputError
from gateway._core.table import Table
from gateway._forecast.forecast import LEVELS
from gateway._forecast.forest import Forest
from gateway._forecast.model import parse_model
from gateway._forecast.predict import make_forecast
from gateway._planning.inputs import stated_demand
from gateway._planning.peak.backtest_results import read_backtest
from gateway._planning.peak.policy import choose_policy
from tests.support.models import START_S, factory_history, small_model, wind_history
from tests.support.sites import factory, wind_farm
from training._model.fit.export import export_forest
from training._model.fit.forest import fit_forest
from training._model.fit.scores import band_share, rms_kw
from training._model.fit.search import search_settings
from training._model.fit.train import train_model
from training._model.fit.training_set import fit_losses, public_holidays, training_rows

SITE, DAY_S = wind_farm(forecast={"trees": 8}), 86400
POWER, WEATHER = wind_history()


def test_onnx_and_scikit_learn_agree_on_held_out_rows():
    fitted = fit_forest(training_rows(SITE, POWER, WEATHER, None), SITE.forecast)
    unseen = training_rows(SITE, *wind_history(seed=1), None).features
    mean_kw, quantiles_kw = Forest(export_forest(fitted), fitted.samples_kw, "test").predict(
        unseen, np.array([0, 1])
    )
    assert mean_kw == pytest.approx(fitted.mean_kw(unseen), abs=0.02)
    nodes = fitted.estimator.apply(unseen.astype(np.float32))
    leaves = np.column_stack([rows[nodes[:, tree]] for tree, rows in enumerate(fitted.leaf_rows)])
    assert (quantiles_kw[:, 1] == fitted.samples_kw[leaves].max(axis=(1, 2))).all()


def test_the_same_history_gives_the_same_file():
    assert train_model(SITE, POWER, WEATHER) == small_model()


def test_the_band_holds_on_new_data():
    power, weather = wind_history(seed=2)
    forecast = make_forecast(SITE, parse_model(small_model()), START_S, power.end_s, weather, None)
    assert forecast.quantiles_kw.shape == (len(power), len(LEVELS))
    assert 0.7 < band_share(forecast.quantiles_kw, power["residual_kw"]) < 0.9
    assert rms_kw(forecast.mean_kw, power["residual_kw"]) < 0.4 * power["residual_kw"].std()


def test_rows_are_dropped_from_a_curtailment_signal_until_its_release():
    signal_kw = np.full(len(POWER), np.nan)
    signal_kw[[100, 300]] = 3000, 12600
    power = Table(POWER.time_s, POWER.duration_s, POWER.columns | {"export_limit_kw": signal_kw})
    dropped = set(range(len(POWER))) - set(training_rows(SITE, power, WEATHER, None).usable.tolist())
    assert dropped == set(range(100, 300))


def test_weather_issued_after_its_time_is_not_trained_on():
    ahead_s, wind_mps = WEATHER.time_s - 6 * 3600.0, WEATHER["wind_100m_mps"]
    both = {
        "issued": np.column_stack((ahead_s, ahead_s + 7 * 3600)).ravel(),
        "wind_100m_mps": np.column_stack((wind_mps, wind_mps + 20)).ravel(),
    }
    rows = training_rows(
        SITE, POWER, Table(WEATHER.time_s.repeat(2), WEATHER.duration_s.repeat(2), both), None
    )
    assert rows.features[:, rows.recipe.names.index("hub_wind_mps")].max() < 1.05 * wind_mps.max()


def test_losses_are_recovered():
    output_kw = np.linspace(0, 1000, 50)
    assert fit_losses(1000, output_kw, 10 + 0.05 * output_kw - output_kw) == pytest.approx(
        (0, 0.05, 0.01), abs=1e-9
    )


@pytest.mark.parametrize(
    ("until_s", "weather", "cause"),
    [
        (START_S + 3 * DAY_S, WEATHER, "14 days of uncurtailed power"),
        (None, WEATHER.take(slice(48)), "with weather"),
    ],
)
def test_too_little_history_is_named(until_s, weather, cause):
    with pytest.raises(InputError, match=cause):
        train_model(SITE, POWER, weather, until_s)


def test_holidays_follow_the_zone_unless_stated():
    swiss_day, german_day = ((date(2027, *day) - date(1970, 1, 1)).days for day in ((8, 1), (10, 3)))
    assert swiss_day in public_holidays(factory(), START_S, START_S)
    assert german_day in public_holidays(factory(site={"holidays": "DE-HH"}), START_S, START_S)
    with pytest.raises(InputError, match="XX"):
        public_holidays(factory(site={"holidays": "XX"}), START_S, START_S)


def test_a_load_is_learned_without_weather_and_its_limit_backtested():
    site, power = factory(forecast={"trees": 8}, site={"holidays": "none"}), factory_history(49)
    until_s = power.end_s - 7 * DAY_S
    model = parse_model(train_model(site, power, None, until_s))
    measured_kw = power.between(until_s, None)["residual_kw"]
    for past in (power, None):
        forecast = make_forecast(site, model, until_s, power.end_s, None, past)
        assert rms_kw(forecast.mean_kw, measured_kw) < 0.6 * measured_kw.std()
    assert (
        5
        < choose_policy(site, read_backtest(model), START_S, stated_demand(site, START_S)).import_limit_kw
        < 0.5 * measured_kw.max()
    )


def test_a_constant_load_still_trains():
    model = parse_model(
        train_model(factory(forecast={"trees": 4}), Table.regular(START_S, 3600, residual_kw=[7] * 400))
    )
    assert make_forecast(factory(), model, START_S, START_S + DAY_S, None, None).mean_kw == pytest.approx(
        7, abs=1e-4
    )


def test_the_search_prefers_large_leaves_for_noise():
    noise = Table.regular(START_S, 3600, residual_kw=np.random.default_rng(0).normal(size=24 * 40))
    site = factory(forecast={"trees": 4, "min_samples_leaf": 1})
    assert search_settings(training_rows(site, noise, None, None), site.forecast).min_samples_leaf >= 16
