"""Shift the first hours of a forecast by how the latest measurements ranked in it.

A measurement y with the forecast distribution F has the normal score z = Phi^-1(F(y)). Scores are standard
normal if the forecast is calibrated, and close to linear from one time to the next, which errors in kW are
not. With m the vector of mean scores over the latest WINDOWS, the score at lead h is modelled as

    z[h] ~ Normal(weights[h] . m, spreads[h] ** 2)

so the new quantile at level p is F^-1(Phi(weights[h] . m + spreads[h] * Phi^-1(p))).
"""

from statistics import NormalDist

import numpy as np
from msgspec import Struct

from gateway._core.arrays import Floats
from gateway._forecast.forecast import LEVELS

SCORES = np.array([NormalDist().inv_cdf(level) for level in LEVELS])
WINDOWS = (1, 4, 16, 48)  # In quarter-hours: the last one, hour, 4 h and 12 h, for errors short and long.
SHARES = np.diff([0, *(LEVELS[1:] + LEVELS[:-1]) / 2, 1])  # The probability that each level stands for.


class Nowcast(Struct, frozen=True, kw_only=True):
    """A regression of the score at each lead on the windows' mean scores."""

    leads: tuple[int, ...]  # Quarter-hours; 0 is the one that starts at the origin.
    weights: tuple[tuple[float, ...], ...]  # leads x WINDOWS
    spreads: tuple[float, ...]  # For each lead, the score's standard deviation that the regression leaves.
    persistence: float  # The correlation of scores a quarter-hour apart, as in an AR(1) process.

    @property
    def first_hour_persistence(self) -> float:
        """The same, matched to the correlation an hour apart, sqrt(1 - spread ** 2), and never above it."""
        spread = float(np.interp(3, self.leads, self.spreads))
        return min(float(max(1 - spread**2, 1e-4) ** (1 / 8)), self.persistence)


def normal_scores(quantiles_kw: Floats, measured_kw: Floats) -> Floats:
    """Each measurement's normal score, (rows,), among its quantiles, (rows, LEVELS). NaN stays NaN."""
    # Where several quantiles equal the measurement, the scores just below and just above it are averaged.
    slack_kw = 1e-4 * (quantiles_kw[:, -1] - quantiles_kw[:, 0]) + 1e-6
    rows = np.arange(len(measured_kw))
    scores = np.zeros(len(measured_kw))
    for value_kw in (measured_kw - slack_kw, measured_kw + slack_kw):
        above = np.clip((quantiles_kw <= value_kw[:, None]).sum(axis=1), 1, len(LEVELS) - 1)
        low_kw, high_kw = quantiles_kw[rows, above - 1], quantiles_kw[rows, above]
        share = np.clip((value_kw - low_kw) / np.maximum(high_kw - low_kw, 1e-9), 0, 1)
        scores += (SCORES[above - 1] + share * (SCORES[above] - SCORES[above - 1])) / 2
    return scores


def window_means(scores: Floats) -> Floats:
    """The mean score of each window that ends at each position, (positions, WINDOWS). A gap scores 0."""
    total = np.concatenate((np.zeros(WINDOWS[-1]), np.cumsum(np.nan_to_num(scores))))
    return np.column_stack(
        [(total[WINDOWS[-1] :] - total[WINDOWS[-1] - size : -size]) / size for size in WINDOWS]
    )


def apply_nowcast(
    nowcast: Nowcast, recent_scores: Floats, mean_kw: Floats, quantiles_kw: Floats
) -> tuple[Floats, Floats]:
    """The mean and quantiles from the origin on, given the scores of the quarter-hours before it."""
    known = np.flatnonzero(np.isfinite(recent_scores))
    if not len(known):
        return mean_kw, quantiles_kw
    age = len(recent_scores) - 1 - known[-1]  # Quarter-hours since the last measurement add to each lead.
    near = min(len(mean_kw), nowcast.leads[-1] + 1)
    lead = age + np.arange(near)
    means = window_means(recent_scores[: known[-1] + 1])[-1]
    shift = np.interp(lead, nowcast.leads, np.array(nowcast.weights) @ means, right=0)
    spread = np.interp(lead, nowcast.leads, nowcast.spreads, right=1)
    position = np.interp(shift[:, None] + spread[:, None] * SCORES, SCORES, np.arange(len(LEVELS)))
    below = np.minimum(position.astype(np.int64), len(LEVELS) - 2)
    rows = np.arange(near)[:, None]
    low_kw, high_kw = quantiles_kw[rows, below], quantiles_kw[rows, below + 1]
    shifted_kw = np.concatenate((low_kw + (position - below) * (high_kw - low_kw), quantiles_kw[near:]))
    moved_kw = np.clip(mean_kw + (shifted_kw - quantiles_kw) @ SHARES, shifted_kw[:, 0], shifted_kw[:, -1])
    return moved_kw, shifted_kw
