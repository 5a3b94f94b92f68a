"""Which rows each stretch of a replay may learn from: those before it or, cross-fitted, those around it."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from gateway._core.table import Table
from gateway._core.time import DAY_S, HOUR_S
from training._model.fit.training_set import standing_export_limit_kw
from training._studies.replay.history import History

RETRAIN_S = 30 * DAY_S
# Each fold leaves out every fourth stretch, so its model knows the months on both sides of each, and a year
# takes four fits instead of twelve.
_FOLDS = 4


@dataclass(frozen=True)
class TrainingRange:
    """The time before `until_s`, less the [from, until) ranges that are left out."""

    until_s: int | None = None
    left_out_s: tuple[tuple[int, int], ...] = ()

    def of(self, history: History) -> History:
        """The series with no row that touches a range left out. Training itself stops at `until_s`."""
        power = history.power
        if self.left_out_s and "export_limit_kw" in power:
            # The signal is sent only on change, so a release must not vanish with the rows left out.
            signal_kw = standing_export_limit_kw(power)
            power = replace(power, columns=power.columns | {"export_limit_kw": signal_kw})
        weather, prices = (table and self._outside(table) for table in (history.weather, history.prices))
        return History(self._outside(power), weather, prices)

    def _outside(self, table: Table) -> Table:
        touches = np.zeros(len(table), dtype=bool)
        for from_s, until_s in self.left_out_s:
            touches |= (table.time_s < until_s) & (table.time_s + table.duration_s > from_s)
        return table.take(~touches)


@dataclass(frozen=True)
class Stretch:
    """A part of a replay that runs on one model."""

    from_s: int
    until_s: int
    training: TrainingRange


def rolling_stretches(from_s: int, until_s: int) -> list[Stretch]:
    """As a gateway lives it: a new model every 30 days, from all that is past."""
    edges_s = [*range(from_s, until_s, RETRAIN_S), until_s]
    return [Stretch(start_s, end_s, TrainingRange(until_s=start_s)) for start_s, end_s in pairwise(edges_s)]


def cross_fit_stretches(power: Table, from_s: int, until_s: int) -> list[Stretch]:
    """Equal stretches of about 30 days, dealt in turn to the folds. A short history gets shorter ones."""
    usual_s = min(RETRAIN_S, (power.end_s - int(power.time_s[0])) / _FOLDS)
    count = max(round((until_s - from_s) / max(usual_s, DAY_S)), 1)
    inner_s = [(from_s + index * (until_s - from_s) // count) // HOUR_S * HOUR_S for index in range(1, count)]
    ranges_s = list(pairwise([from_s, *inner_s, until_s]))
    return [
        Stretch(start_s, end_s, TrainingRange(left_out_s=tuple(ranges_s[index % _FOLDS :: _FOLDS])))
        for index, (start_s, end_s) in enumerate(ranges_s)
    ]
