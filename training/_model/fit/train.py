"""From a site's history to a model."""

import msgspec
import numpy as np

from gateway._core.arrays import Floats
from gateway._core.table import Table
from gateway._core.time import QUARTER_S
from gateway._forecast.forecast import LEVELS, Forecast
from gateway._forecast.forest import sample_quantiles
from gateway._forecast.model import Model, ModelInfo
from gateway._forecast.nowcast import normal_scores
from gateway._site.planning import ForestSettings
from gateway._site.site import Site
from training._model.fit.backtest.run import backtest
from training._model.fit.blend import choose_share
from training._model.fit.calibrate import calibrated_levels, fit_nowcast
from training._model.fit.export import export_forest
from training._model.fit.fitted import FittedForecast
from training._model.fit.forest import fit_forest
from training._model.fit.scores import band_share, pinball_kw, rms_kw
from training._model.fit.training_set import TrainingSet, training_rows
from training._progress import progress_bar

_TEST_VECTORS = 16


def train_model(
    site: Site,
    power: Table,
    weather: Table | None = None,
    until_s: float | None = None,
    prices: Table | None = None,
) -> bytes:
    """Train on the rows before `until_s`, and return the model file."""
    return fit_model(
        site, training_rows(site, power, weather, until_s), site.forecast, prices=prices
    ).to_bytes()


def fit_model(
    site: Site,
    rows: TrainingSet,
    settings: ForestSettings,
    progress: bool = False,
    prices: Table | None = None,
) -> Model:
    """Fit the forecast, and backtest the planner's limits on it."""
    with progress_bar("Training", 2, progress) as bar:
        fitted = fit_forecast(site, rows, settings)
        bar.update()
        model, results = fitted.model, msgspec.Raw(backtest_json(site, fitted, prices))
    model.info = msgspec.structs.replace(model.info, backtest=results)
    return model


def backtest_json(site: Site, fitted: FittedForecast, prices: Table | None = None) -> bytes:
    """The model's part that depends on the battery and the tariff. It reads no price after its rows."""
    prices = prices and prices.before(fitted.model.info.until_s)
    persistence = fitted.model.info.nowcast.persistence
    return msgspec.json.encode(backtest(site, fitted.held_out, fitted.measured_kw, persistence, prices))


def fit_forecast(site: Site, rows: TrainingSet, settings: ForestSettings) -> FittedForecast:
    """Fit the forest and calibrate it on held-out days. It reads neither battery nor tariff."""
    usable = rows.usable
    measured_kw = rows.residual_kw[usable]
    forest = fit_forest(rows, settings)
    levels = calibrated_levels(forest.held_out_samples_kw, measured_kw)
    quantiles_kw = sample_quantiles(forest.held_out_samples_kw, levels)

    def quarters(values: Floats) -> Floats:
        spread = np.full((len(rows.time_s), *values.shape[1:]), np.nan)
        spread[usable] = values
        return spread.repeat(rows.step_s // QUARTER_S, axis=0)

    nowcast = fit_nowcast(quarters(normal_scores(quantiles_kw, measured_kw)), rows.step_s // QUARTER_S)
    mean_kw = quarters(forest.held_out_mean_kw)
    held_out = Forecast(
        rows.time_s[0] + QUARTER_S * np.arange(len(mean_kw)), mean_kw, quarters(quantiles_kw), "model"
    )
    test_inputs = rows.features[usable[:: len(usable) // _TEST_VECTORS]].astype(np.float32).astype(np.float64)
    scores = {
        "rms_kw": rms_kw(forest.held_out_mean_kw, measured_kw),
        "climatology_rms_kw": float(measured_kw.std()),
        "pinball_kw": pinball_kw(quantiles_kw, measured_kw),
        "p10_p90_share": band_share(quantiles_kw, measured_kw),
    }
    if "curve_kw" in rows.recipe.names:
        scores["curve_rms_kw"] = rms_kw(
            rows.features[usable, rows.recipe.names.index("curve_kw")], measured_kw
        )
    untrained_kw = rows.untrained_quantiles_kw
    info = ModelInfo(
        site=site.name,
        from_s=int(rows.time_s[usable[0]]),
        until_s=int(rows.time_s[usable[-1]]) + rows.step_s,
        rows=len(usable),
        recipe=rows.recipe,
        usual=rows.usual,
        settings={
            "trees": len(forest.leaf_rows),
            "min_samples_leaf": forest.min_samples_leaf,
            "feature_share": settings.feature_share,
        },
        scores=scores,
        calibrated_levels=tuple(levels.tolist()),
        climate_kw=(float(measured_kw.mean()), *np.quantile(measured_kw, LEVELS).tolist()),
        nowcast=nowcast,
        untrained_share=0.0
        if untrained_kw is None
        else choose_share(quantiles_kw, untrained_kw[usable], measured_kw),
        test_inputs=tuple(map(tuple, test_inputs.tolist())),
        test_outputs_kw=tuple(forest.mean_kw(test_inputs).tolist()),
    )
    model = Model(info, export_forest(forest), forest.samples_kw.astype("<f4").tobytes())
    return FittedForecast(model, held_out, quarters(measured_kw))
