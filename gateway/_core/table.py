"""A time series in memory."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from gateway._core.arrays import Bools, Floats, Ints

Kind = Literal["power", "weather", "prices", "frequency", "inflow"]


@dataclass(frozen=True)
class Table:
    """Rows in time order, under the clean tables' column names. NaN is a missing cell.

    Row i covers [time_s[i], time_s[i] + duration_s[i]); time that no row covers is a gap. A power table
    always has `residual_kw`, never NaN. Times repeat only in weather with an `issued` column (epoch seconds).
    """

    time_s: Ints
    duration_s: Ints
    columns: dict[str, Floats]

    @classmethod
    def regular(cls, start_s: int, step_s: int, **columns: ArrayLike) -> Self:
        """Evenly spaced rows without gaps."""
        values = {name: np.asarray(column, dtype=np.float64) for name, column in columns.items()}
        rows = len(next(iter(values.values())))
        return cls(start_s + step_s * np.arange(rows), np.full(rows, step_s), values)

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, column: str) -> Floats:
        return self.columns[column]

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    @property
    def end_s(self) -> int:
        return int(self.time_s[-1] + self.duration_s[-1])

    def take(self, rows: slice | Bools | Ints) -> Self:
        columns = {name: column[rows] for name, column in self.columns.items()}
        return type(self)(self.time_s[rows], self.duration_s[rows], columns)

    def between(self, from_s: float | None, until_s: float | None) -> Self:
        """The rows that start in [from, until)."""
        first = 0 if from_s is None else np.searchsorted(self.time_s, int(np.ceil(from_s)))
        last = len(self) if until_s is None else np.searchsorted(self.time_s, int(np.ceil(until_s)))
        return self.take(slice(first, last))

    def before(self, time_s: float) -> Self:
        """The rows that have ended by `time_s`."""
        started = self.between(None, time_s)
        return started.take(slice(-1)) if len(started) and started.end_s > time_s else started

    def means(self, column: str, edges_s: Ints, least_cover: float = 0.5) -> Floats:
        """Time-weighted means between successive edges; NaN where rows cover under `least_cover` of one."""
        first = max(int(np.searchsorted(self.time_s, edges_s[0])) - 1, 0)
        near = slice(first, np.searchsorted(self.time_s, edges_s[-1]))
        known = np.isfinite(self.columns[column][near])
        start_s, duration_s = self.time_s[near][known], self.duration_s[near][known]
        if not len(start_s):
            return np.full(len(edges_s) - 1, np.nan)
        row = np.maximum(np.searchsorted(start_s, edges_s, side="right") - 1, 0)
        into_row_s = np.clip(edges_s - start_s[row], 0, duration_s[row])

        def integral(values: Floats) -> Floats:
            before_row = np.concatenate(([0.0], np.cumsum(values * duration_s)))[row]
            return np.asarray(np.diff(before_row + values[row] * into_row_s))

        covered_s = integral(np.ones(len(start_s)))
        enough = (covered_s > 0) & (covered_s >= least_cover * np.diff(edges_s))
        return np.where(
            enough, integral(self.columns[column][near][known]) / np.maximum(covered_s, 1), np.nan
        )
