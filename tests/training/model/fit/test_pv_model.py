"""A PV site's model: the physical features, and the blend with the untrained forecast."""

import numpy as np
import pytest
from msgspec.structs import replace

from gateway._core.table import Table
from gateway._core.time import DAY_S, HOUR_S
from gateway._forecast.model import check_model, parse_model
from gateway._forecast.nowcast import SCORES
from gateway._forecast.predict import make_forecast
from tests.support.sites import factory
from training._demo.samples.synthetic import home_power, home_weather
from training._model.fit.blend import choose_share
from training._model.fit.train import train_model

PLACE = {"timezone": "Europe/Berlin", "latitude": 52.5, "longitude": 13.4}
TARIFF = {"demand_eur_per_kw_year": 0}


@pytest.mark.parametrize("step_s", [900, HOUR_S])
def test_a_model_from_february_forecasts_may_better_for_knowing_the_roof(step_s):
    fine, weather = home_power(7.5), home_weather()
    edges_s = fine.time_s[0] + np.arange(35 * DAY_S, 135 * DAY_S + 1, step_s)
    pv_kw, load_kw = fine.means("pv_kw", edges_s), fine.means("load_kw", edges_s)
    power = Table.regular(int(edges_s[0]), step_s, residual_kw=load_kw - pv_kw, pv_kw=pv_kw)
    from_s = power.end_s - 10 * DAY_S

    def error_kw(pv, share=None):
        site = factory(site=PLACE, tariff=TARIFF, forecast={"trees": 8}, pv=pv)
        model = parse_model(train_model(site, power, weather, int(edges_s[0]) + 20 * DAY_S))
        check_model(site, model)
        if share is not None:
            model.info = replace(model.info, untrained_share=share)
        forecast = make_forecast(site, model, from_s, power.end_s, weather, power)
        measured_kw = power.means("residual_kw", np.append(forecast.time_s, power.end_s))
        return np.sqrt(np.mean((forecast.mean_kw - measured_kw) ** 2))

    assert error_kw({"peak_kw": 7.5}) < error_kw({"peak_kw": 7.5}, share=0) < error_kw(None)


def test_the_blend_is_even_unless_the_untrained_forecast_is_much_worse():
    measured_kw = np.random.default_rng(0).normal(size=500)
    right_kw = np.tile(SCORES, (500, 1))
    assert choose_share(right_kw, right_kw + 0.2, measured_kw) == 0.5
    assert choose_share(right_kw, right_kw + 5, measured_kw) == 0
    assert choose_share(right_kw, right_kw * np.nan, measured_kw) == 0
