"""A probabilistic forecast of the residual."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gateway._control.corridor import Basis
from gateway._core.arrays import Floats, Ints

# Close together in the tails, where peaks are decided.
LEVELS = np.array([0.002, 0.01, 0.025, 0.05, *np.arange(1, 10) / 10, 0.95, 0.975, 0.99, 0.998])


@dataclass(frozen=True)
class Forecast:
    """One row for each clock quarter-hour: the mean, and the quantiles at `LEVELS`."""

    time_s: Ints
    mean_kw: Floats
    quantiles_kw: Floats  # rows x LEVELS, rising along each row.
    basis: Basis
    notes: tuple[str, ...] = ()
    fell_back: bool = False  # A fallback stands in for the model in some rows.

    @classmethod
    def certain(cls, time_s: Ints, residual_kw: Floats, basis: Basis = "model") -> Self:
        """A forecast with no spread."""
        return cls(time_s, residual_kw, np.repeat(residual_kw[:, None], len(LEVELS), axis=1), basis)

    def quantile(self, level: float) -> Floats:
        """The residual that is not exceeded with probability `level`."""
        return quantile_of(self.quantiles_kw, level)

    def probability_above(self, residual_kw: float) -> Floats:
        """The probability that the residual exceeds a value; above 0 it is that of import."""
        return 1 - level_of(self.quantiles_kw, np.full(len(self.time_s), residual_kw))


def quantile_of(quantiles_kw: Floats, level: float) -> Floats:
    """Interpolate rows of quantiles at `LEVELS` to another level."""
    position = float(np.interp(level, LEVELS, np.arange(len(LEVELS))))
    below = min(int(position), len(LEVELS) - 2)
    return quantiles_kw[:, below] + (position - below) * (quantiles_kw[:, below + 1] - quantiles_kw[:, below])


def level_of(quantiles_kw: Floats, values_kw: Floats) -> Floats:
    """The inverse of `quantile_of`, with a value for each row: 0 under all quantiles and 1 above."""
    passed = (quantiles_kw <= values_kw[:, None]).sum(axis=1)
    above = np.clip(passed, 1, len(LEVELS) - 1)
    rows = np.arange(len(values_kw))
    low_kw, high_kw = quantiles_kw[rows, above - 1], quantiles_kw[rows, above]
    share = (values_kw - low_kw) / np.maximum(high_kw - low_kw, 1e-9)
    level = LEVELS[above - 1] + share * (LEVELS[above] - LEVELS[above - 1])
    return np.where(passed == 0, 0.0, np.where(passed == len(LEVELS), 1.0, level))
