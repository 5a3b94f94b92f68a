"""Search the forest's settings on time-ordered splits."""

from dataclasses import replace
from itertools import product

import numpy as np
from msgspec.structs import replace as replace_setting
from sklearn.model_selection import TimeSeriesSplit

from gateway._site.planning import ForestSettings
from training._model.fit.forest import fit_forest
from training._model.fit.scores import rms_kw
from training._model.fit.training_set import TrainingSet
from training._progress import progress_bar

_MIN_SAMPLES_LEAF = (4, 8, 16, 32)
_FEATURE_SHARES = (0.3, 0.5, 0.8)
_SPLITS = 3


def search_settings(rows: TrainingSet, start: ForestSettings, progress: bool = False) -> ForestSettings:
    """The settings of least RMS error, each split training on the past and scoring on what follows it."""
    candidates = [
        replace_setting(start, min_samples_leaf=least, feature_share=share)
        for least, share in product(_MIN_SAMPLES_LEAF, _FEATURE_SHARES)
    ]
    usable = rows.usable
    splits = list(TimeSeriesSplit(_SPLITS, test_size=len(usable) // (2 * _SPLITS)).split(usable))
    errors_kw = np.zeros(len(candidates))
    with progress_bar("Searching", len(candidates) * _SPLITS, progress) as bar:
        for _, later in splits:
            scored = usable[later]
            known_kw = np.where(np.arange(len(rows.time_s)) < scored[0], rows.residual_kw, np.nan)
            for index, settings in enumerate(candidates):
                forest = fit_forest(replace(rows, residual_kw=known_kw), settings)
                errors_kw[index] += rms_kw(forest.mean_kw(rows.features[scored]), rows.residual_kw[scored])
                bar.update()
    return candidates[int(errors_kw.argmin())]
