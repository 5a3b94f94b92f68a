"""Fit the quantile forest.

Four-fold cross-validation on blocks of four days gives a held-out forecast for every row, which scores,
calibration and the backtest need. The four folds' trees together are the model, so it takes no second fit.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import NDArray
from sklearn.ensemble import ExtraTreesRegressor

from gateway._core.arrays import Floats, Ints
from gateway._core.time import DAY_S
from gateway._forecast.forest import LEAF_SAMPLES, pooled_samples
from gateway._forecast.past import PAST_FEATURES
from gateway._site.planning import ForestSettings
from training._model.fit.training_set import TrainingSet

_FOLDS = 4
_MOST_ROWS = 16_000  # For each fold, drawn at random. It bounds the training time.
_MOST_LEAVES = 36_000  # In all trees. This is what holds the gateway's memory.
_ROWS_A_LEAF = 1.6  # A leaf's mean size, as a multiple of min_samples_leaf.


@dataclass(frozen=True)
class FittedForest:
    """The trees, and what they forecast for the days that they have not seen."""

    estimator: Any  # ExtraTreesRegressor. Its first output is the residual over `scale_kw`.
    scale_kw: float
    leaf_rows: list[Ints]  # For each tree, the row of `samples_kw` of each node that is a leaf.
    samples_kw: NDArray[np.float32]
    min_samples_leaf: int
    held_out_mean_kw: Floats  # For TrainingSet.usable.
    held_out_samples_kw: NDArray[np.float32]  # (usable rows, one fold's trees x LEAF_SAMPLES), sorted.

    def mean_kw(self, features: Floats) -> Floats:
        return np.asarray(self.estimator.predict(features.astype(np.float32))[:, 0] * self.scale_kw)


def fit_forest(rows: TrainingSet, settings: ForestSettings) -> FittedForest:
    usable = rows.usable
    features, residual_kw = rows.features[usable].astype(np.float32), rows.residual_kw[usable]
    # Errors last for days, so folds take whole blocks. With four days a block, each fold sees all weekdays.
    block = rows.time_s[usable] // (4 * DAY_S)
    fold_of = np.unique(block, return_inverse=True)[1] % _FOLDS
    scale_kw = float(residual_kw.std()) or 1.0

    random = np.random.default_rng(0)
    picks = [random.permutation(np.flatnonzero(fold_of != fold))[:_MOST_ROWS] for fold in range(_FOLDS)]
    fold_sets = [_with_past_masked(rows, features[pick], residual_kw[pick]) for pick in picks]
    trees = -(-settings.trees // _FOLDS)
    least = max(
        settings.min_samples_leaf,
        int(np.ceil(len(fold_sets[0][1]) * trees * _FOLDS / _MOST_LEAVES / _ROWS_A_LEAF)),
    )
    forests = Parallel(n_jobs=-1, prefer="threads")(
        delayed(_fit_trees)(*fold_set, scale_kw, trees, least, settings.feature_share, seed)
        for seed, fold_set in enumerate(fold_sets)
    )

    leaf_rows: list[Ints] = []
    samples: list[Floats] = []
    mean_kw = np.empty(len(usable))
    held_out_leaves = np.empty((len(usable), trees), dtype=np.int64)
    for number, (forest, (fit_features, fit_kw)) in enumerate(zip(forests, fold_sets, strict=True)):
        unseen = fold_of == number
        unseen_features, total = features[unseen], np.zeros(unseen.sum())
        order = np.argsort(fit_kw, kind="stable")
        fit_features, fit_kw = fit_features[order], fit_kw[order]
        for column, tree in enumerate(one.tree_ for one in forest.estimators_):
            row_of_node, tree_samples = _leaf_samples(tree.apply(fit_features), fit_kw, random)
            leaf_rows.append(row_of_node + sum(map(len, samples)))
            samples.append(tree_samples)
            nodes = tree.apply(unseen_features)
            held_out_leaves[unseen, column] = leaf_rows[-1][nodes]
            total += tree.value[nodes, 0, 0]
        mean_kw[unseen] = total / trees * scale_kw

    estimator = forests[0]
    estimator.estimators_ = [tree for forest in forests for tree in forest.estimators_]
    estimator.n_estimators = len(estimator.estimators_)
    samples_kw = np.concatenate(samples).astype(np.float32)
    return FittedForest(
        estimator,
        scale_kw,
        leaf_rows,
        samples_kw,
        least,
        mean_kw,
        pooled_samples(samples_kw, held_out_leaves),
    )


def _with_past_masked(
    rows: TrainingSet, features: NDArray[np.float32], residual_kw: Floats
) -> tuple[NDArray[np.float32], Floats]:
    """Repeat some rows with their past hidden, so that the forest also works with no power at all."""
    past = [index for index, name in enumerate(rows.recipe.names) if name in PAST_FEATURES]
    if not past:
        return features, residual_kw
    masked = features[::3].copy()
    masked[:, past] = 0
    return np.concatenate((features, masked)), np.concatenate((residual_kw, residual_kw[::3]))


def _fit_trees(
    features: NDArray[np.float32],
    residual_kw: Floats,
    scale_kw: float,
    trees: int,
    least: int,
    share: float,
    seed: int,
) -> Any:
    # A wind farm's import is tiny beside its output, so splits on the residual alone would ignore it.
    # The second output, 0.5 on import, makes them tell the two apart.
    targets = np.column_stack((residual_kw / scale_kw, 0.5 * (residual_kw > 0)))
    forest = ExtraTreesRegressor(trees, min_samples_leaf=least, max_features=share, random_state=seed)
    return forest.fit(features, targets)


def _leaf_samples(node_of_row: Ints, residual_kw: Floats, random: np.random.Generator) -> tuple[Ints, Floats]:
    """Number a tree's leaves, and draw evenly spaced samples from each. The rows come sorted by residual.

    A random phase gives a leaf's extremes their due share, which fixed quantiles would cut off.
    """
    # NumPy sorts integers of up to 16 bits in linear time.
    order = np.argsort(node_of_row.astype(np.min_scalar_type(node_of_row.max())), kind="stable")
    count = np.bincount(node_of_row)
    nodes = np.flatnonzero(count)
    first, count = (np.cumsum(count) - count)[nodes], count[nodes]
    place = (np.arange(LEAF_SAMPLES) + random.random((len(nodes), 1))) / LEAF_SAMPLES
    row_of_node = np.zeros(nodes[-1] + 1, dtype=np.int64)
    row_of_node[nodes] = np.arange(len(nodes))
    return row_of_node, residual_kw[order][first[:, None] + (place * count[:, None]).astype(np.int64)]
