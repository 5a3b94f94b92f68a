"""Learn from held-out forecasts how wide the quantiles must be, and how long an error lasts."""

import numpy as np
from numpy.typing import NDArray

from gateway._core.arrays import Floats
from gateway._forecast.forecast import LEVELS
from gateway._forecast.nowcast import WINDOWS, Nowcast, window_means

_LEADS = (0, 1, 2, 3, 5, 7, 11, 15, 23, 35, 47, 71)  # Quarter-hours, to 18 h. Others are interpolated.
_PERSISTENCE_LAG = 8  # Quarter-hours. Spells of hours are what empty a battery, so match those.


def calibrated_levels(sorted_samples_kw: NDArray[np.float32], measured_kw: Floats) -> Floats:
    """For each p of LEVELS, the samples' level under which a share p of the measurements fell.

    That is the p-quantile of the measurements' ranks among their own samples, (rows, samples).
    """
    measured = measured_kw.astype(np.float32)[:, None]
    under, tied = (sorted_samples_kw < measured).sum(axis=1), (sorted_samples_kw == measured).sum(axis=1)
    # A stand-by draw repeats exactly; such a tie takes a random place among its equals.
    rank = (under + np.random.default_rng(0).random(len(under)) * (tied + 1)) / (
        sorted_samples_kw.shape[1] + 1
    )
    return np.asarray(np.quantile(rank, LEVELS))


def fit_nowcast(scores: Floats, quarters_a_row: int) -> Nowcast:
    """Regress later scores on the latest ones. `scores` has one value a quarter-hour, NaN in gaps.

    For each lead, with X the windows' means (origins, WINDOWS) and y the later scores, a ridge regression
    gives w = (X'X + I)^-1 X'y and spread^2 = (|y - Xw|^2 + 1) / (|y|^2 + 1). The ones keep a history with
    few origins at "no shift, full spread".
    """
    # The gateway sees whole rows only, so origins lie at their ends.
    origins = np.arange(quarters_a_row - 1, len(scores) - _LEADS[-1] - 1, quarters_a_row)
    origins = origins[np.isfinite(scores[origins])]
    means = window_means(scores)[origins]
    weights, spreads = [], []
    for lead in _LEADS:
        later = scores[origins + 1 + lead]
        known = np.isfinite(later)
        x, y = means[known], later[known]
        weight = np.linalg.solve(x.T @ x + np.eye(len(WINDOWS)), x.T @ y)
        weights.append(tuple(weight.tolist()))
        spreads.append(float(np.sqrt((((y - x @ weight) ** 2).sum() + 1) / ((y**2).sum() + 1))))
    return Nowcast(
        leads=_LEADS, weights=tuple(weights), spreads=tuple(spreads), persistence=_persistence(scores)
    )


def _persistence(scores: Floats) -> float:
    """The AR(1) coefficient r for which r ** _PERSISTENCE_LAG is the scores' correlation at that lag."""
    earlier, later = scores[:-_PERSISTENCE_LAG], scores[_PERSISTENCE_LAG:]
    correlation = np.nansum(earlier * later) / (np.nansum(scores**2) + 1e-9)
    # The bounds keep the root real, and the planner's states from freezing.
    return float(np.clip(correlation, 0.01, 0.9) ** (1 / _PERSISTENCE_LAG))
