"""The model of each stretch of a replay: fitted ahead by workers, and never twice."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from msgspec import Raw
from msgspec.structs import replace

from gateway._core.arrays import Floats
from gateway._forecast.forest import Forest
from gateway._forecast.model import Model, parse_model
from gateway._site.site import Site
from training._model.fit.fitted import FittedForecast
from training._model.fit.training_set import LEAST_HISTORY_S, TooLittleHistoryError, training_rows
from training._studies.replay.cache import FitCache, backtest_key, forecast_key
from training._studies.replay.history import History
from training._studies.replay.stretches import Stretch, TrainingRange, cross_fit_stretches, rolling_stretches
from training._workers import ALL_CORES, IN_THIS_PROCESS, Workers

_TOO_LITTLE_HISTORY = b""  # In place of a packed forecast.
_WORTH_WORKERS = 3  # Fewer fits are done before a worker has loaded its libraries.
_MOST_REMEMBERED_ROWS = 100_000  # About 35 MB.


@dataclass(frozen=True)
class Fitting:
    """How a replay comes by its models."""

    cross_fit: bool = False
    cache: FitCache | None = None
    workers: Workers = ALL_CORES

    def stretches(self, history: History, from_s: int, until_s: int) -> list[Stretch]:
        if self.cross_fit:
            return cross_fit_stretches(history.power, from_s, until_s)
        return rolling_stretches(from_s, until_s)


def stretch_models(
    site: Site, history: History, stretches: Sequence[Stretch], fitting: Fitting
) -> Iterator[tuple[Stretch, Model | None]]:
    """Each stretch with its model, or None where there are too few rows to train on."""
    ranges = list(dict.fromkeys(stretch.training for stretch in stretches))
    fits = _fits(site, history, ranges, fitting)
    models: dict[TrainingRange, Model | None] = {}
    for index, stretch in enumerate(stretches):
        if stretch.training not in models:
            models[stretch.training] = _model(*next(fits))
        yield stretch, models[stretch.training]
        if all(later.training != stretch.training for later in stretches[index + 1 :]):
            del models[stretch.training]


def fit_forecasts(site: Site, history: History, stretches: Sequence[Stretch], fitting: Fitting) -> FitCache:
    """A cache in memory with the stretches' forests, to send along with replays of other batteries."""
    ranges = dict.fromkeys(stretch.training for stretch in stretches)
    keys = {training: forecast_key(site, history, training) for training in ranges}
    stored, held = fitting.cache or FitCache(), FitCache()
    found = {training: stored.get(key) for training, key in keys.items()}
    calls = [(site, history, training) for training, packed in found.items() if packed is None]
    fitted = list(fitting.workers.map(_packed_forecast, calls))
    for training, packed in found.items():
        if packed is None:
            stored.put(keys[training], packed := fitted.pop(0))
        held.put(keys[training], packed)
    return held


def _fits(
    site: Site, history: History, ranges: Sequence[TrainingRange], fitting: Fitting
) -> Iterator[tuple[bytes, bytes]]:
    """Each range's packed forecast and backtest. They depend on measurements alone, so workers run ahead."""
    cache, history = fitting.cache, History(history.power, history.weather, history.prices)
    keys: list[list[str]] = []
    found: list[list[bytes | None]] = []
    for training in ranges:
        keys.append([key(site, history, training) for key in (forecast_key, backtest_key)] if cache else [])
        if training.until_s is not None and training.until_s - history.power.time_s[0] < LEAST_HISTORY_S:
            found.append([_TOO_LITTLE_HISTORY, b"null"])
        else:
            found.append([cache.get(key) for key in keys[-1]] if cache else [None, None])
    calls = [
        (site, history, one, parts[0]) for one, parts in zip(ranges, found, strict=True) if None in parts
    ]
    fitted = (fitting.workers if len(calls) >= _WORTH_WORKERS else IN_THIS_PROCESS).map(_fit, calls)
    for names, (packed, backtest) in zip(keys, found, strict=True):
        if packed is None or backtest is None:
            is_new = packed is None
            packed, backtest = next(fitted)
            if cache and is_new:
                cache.put(names[0], packed)
            if cache:
                cache.put(names[1], backtest)
        yield packed, backtest


def _fit(site: Site, history: History, training: TrainingRange, packed: bytes | None) -> tuple[bytes, bytes]:
    from training._model.fit.train import backtest_json

    if packed is None:
        packed = _packed_forecast(site, history, training)
    if packed == _TOO_LITTLE_HISTORY:
        return packed, b"null"
    return packed, backtest_json(site, FittedForecast.unpack(packed), training.of(history).prices)


def _packed_forecast(site: Site, history: History, training: TrainingRange) -> bytes:
    from training._model.fit.train import fit_forecast

    seen = training.of(history)
    try:
        rows = training_rows(site, seen.power, seen.weather, training.until_s)
    except TooLittleHistoryError:
        return _TOO_LITTLE_HISTORY
    return fit_forecast(site, rows, site.forecast).pack()


def _model(packed: bytes, backtest: bytes) -> Model | None:
    if packed == _TOO_LITTLE_HISTORY:
        return None
    model = copy(_opened(FittedForecast.model_file_in(packed)))
    model.info = replace(model.info, backtest=Raw(backtest))
    return model


@lru_cache(maxsize=4)
def _opened(model_file: bytes) -> Model:
    """Replays of other batteries in this process get the same forest, with all that it remembers."""
    model = parse_model(model_file)
    model.forest = _RememberingForest(model.forest)
    return model


class _RememberingForest(Forest):
    """Runs each row of features through the trees once. Successive plans ask for nearly the same rows."""

    def __init__(self, forest: Forest) -> None:
        self._forest = forest
        self._answers: dict[bytes, dict[bytes, bytes]] = {}  # By levels, then by row.

    def predict(self, features: Floats, levels: Floats) -> tuple[Floats, Floats]:
        answers = self._answers.get(levels.tobytes(), {})
        if len(answers) > _MOST_REMEMBERED_ROWS:
            answers = {}
        self._answers[levels.tobytes()] = answers
        rows = _row_bytes(features.astype(np.float32))
        if new := [index for index, row in enumerate(rows) if row not in answers]:
            found = _row_bytes(np.column_stack(self._forest.predict(features[new], levels)))
            answers.update(zip((rows[index] for index in new), found, strict=True))
        table = np.frombuffer(b"".join([answers[row] for row in rows])).reshape(len(rows), -1)
        return table[:, 0].copy(), table[:, 1:].copy()


def _row_bytes(table: np.ndarray) -> list[bytes]:
    rows: list[bytes] = np.ascontiguousarray(table).view(f"V{table[0].nbytes}").ravel().tolist()
    return rows
