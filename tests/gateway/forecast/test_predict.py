import io
import json
import zipfile

import numpy as np
import pytest

from gateway._core.errors import InputError
from gateway._core.table import Table
from gateway._forecast.model import MAX_MODEL_BYTES, check_model, parse_model
from gateway._forecast.predict import make_forecast
from gateway._planning.peak.backtest_results import read_backtest
from tests.support.models import factory_history, small_model, wind_history
from tests.support.sites import factory, wind_farm

SITE, DAY_S = wind_farm(), 86400
POWER, WEATHER = wind_history(seed=5)
ORIGIN_S = POWER.end_s - 5 * DAY_S


def forecast(power=POWER, weather=WEATHER, days=3):
    return make_forecast(SITE, parse_model(small_model()), ORIGIN_S, ORIGIN_S + days * DAY_S, weather, power)


def test_quantiles_rise_and_lulls_are_told_from_wind():
    result = forecast()
    measured_kw = POWER.between(ORIGIN_S, ORIGIN_S + 3 * DAY_S)["residual_kw"]
    assert (np.diff(result.quantiles_kw, axis=1) >= 0).all()
    assert result.probability_above(0)[measured_kw > 0].mean() > 0.5
    assert result.probability_above(0)[measured_kw < -3000].max() < 0.1


def test_no_power_from_the_origin_on_is_read():
    changed = Table(
        POWER.time_s, POWER.duration_s, {"residual_kw": POWER["residual_kw"] * (POWER.time_s < ORIGIN_S)}
    )
    assert (forecast(changed).quantiles_kw == forecast().quantiles_kw).all()


def test_the_latest_measurements_move_the_first_hours_only():
    low, high = (forecast(Table.regular(ORIGIN_S - DAY_S, 900, residual_kw=[kw] * 96)) for kw in (-12000, 90))
    assert high.mean_kw[0] > low.mean_kw[0]
    assert high.mean_kw[96:] == pytest.approx(low.mean_kw[96:])


def test_weather_that_ends_early_gives_way_to_persistence_and_says_so():
    result = forecast(weather=WEATHER.between(None, ORIGIN_S + DAY_S))
    assert result.basis == "model"
    assert result.notes == ("No weather for the model: persistence stands in from 2026-02-06T00:00:00Z.",)
    assert np.isfinite(result.quantiles_kw).all()


def test_with_nothing_at_all_the_training_climate_stands_in():
    result = forecast(None, None, days=400)
    assert result.basis == "persistence"
    assert result.quantile(0.1).max() < -1000
    assert result.quantile(0.99).min() > 0


def test_wind_at_another_height_still_feeds_the_model():
    at_80m = Table(WEATHER.time_s, WEATHER.duration_s, {"wind_80m_mps": WEATHER["wind_100m_mps"] * 0.8**0.21})
    result = forecast(weather=at_80m)
    assert result.basis == "model"
    assert "lacks direction_sin" in result.notes[0]
    assert np.corrcoef(result.mean_kw, forecast().mean_kw)[0, 1] > 0.98


def test_without_a_model_the_power_curve_comes_before_persistence():
    assert make_forecast(SITE, None, ORIGIN_S, ORIGIN_S + DAY_S, WEATHER, POWER).basis == "power-curve"


def test_persistence_knows_a_weekend_from_a_working_day():
    power = factory_history(15)  # It ends on a Friday at midnight.
    result = make_forecast(factory(), None, power.end_s, power.end_s + 11 * DAY_S, None, power)
    morning_kw = result.mean_kw.reshape(11, 96)[:, 28]
    assert (morning_kw > 20).tolist() == [
        True,
        False,
        False,
        True,
        True,
        True,
        True,
        True,
        False,
        False,
        True,
    ]


def repacked(change=None, **members):
    packed = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(small_model())) as old,
        zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            content = members.get(name.partition(".")[0], old.read(name))
            if change and name == "model.json":
                content = json.dumps(json.loads(content) | change(json.loads(content)))
            new.writestr(name, content)
    return packed.getvalue()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: b"time,kw\n", "not a whole gridkeel model"),
        (lambda: small_model()[:-500], "not a whole gridkeel model"),
        (lambda: repacked(lambda _: {"version": 2, "recipe": 0}), "format 2 is newer"),
        (lambda: repacked(leaves=bytes(MAX_MODEL_BYTES)), "MB at most"),
        (
            lambda: repacked(lambda info: {"recipe": info["recipe"] | {"names": ["tide_m"]}}),
            "features tide_m",
        ),
        (lambda: repacked(forest=b"junk"), "does not load"),
        (lambda: repacked(leaves=bytes(64)), "does not run"),
        (lambda: repacked(leaves=bytes(7)), "not a whole gridkeel model"),
        (
            lambda: repacked(lambda info: {"trials": info["trials"] | {"weeks_s": [0]}}),
            "not a whole gridkeel model",
        ),
        (lambda: repacked(lambda info: {"test_outputs_kw": [0] * len(info["test_inputs"])}), "kW off"),
    ],
)
def test_a_bad_model_is_refused_with_its_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        model = parse_model(make())
        check_model(SITE, model)
        read_backtest(model)


def test_a_wind_farms_model_does_not_suit_a_factory():
    check_model(SITE, parse_model(small_model()))
    with pytest.raises(InputError, match=r"no \[wind\]"):
        check_model(factory(), parse_model(small_model()))


def test_another_sites_model_is_used_with_a_note():
    model, until_s = parse_model(small_model()), ORIGIN_S + DAY_S
    result = make_forecast(wind_farm(site={"name": "south"}), model, ORIGIN_S, until_s, WEATHER, POWER)
    assert result.basis == "model"
    assert result.notes == (f"The model was trained for another site, {SITE.name!r}.",)
    assert forecast(days=1).notes == ()
