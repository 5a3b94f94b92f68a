"""How much each of the household's figures matters, and the paper's two extreme cases."""

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from training._studies.pool.study import RANGES, Household, PoolResult, PoolStudy

_POINTS = 5
_PAPER_CASES = (
    ("best", 849.02, (10_000.0, 14.0, 9.5, 0.1275, 12.0, 0.32)),
    ("worst", -321.60, (10_000.0, 16.0, 7.0, 0.0987, 5.0, 0.25)),
)


class Sensitivity(Struct, frozen=True):
    """One figure moved across its range, with the others held. A gain is None where no tier is open."""

    name: str
    values: list[float]
    gains_eur: list[float | None]
    swing_eur: float


class PaperCase(Struct, frozen=True):
    """An extreme case of Helfenbein and Zoll, run on the study's own series."""

    name: str
    paper_gain_eur: float
    result: PoolResult


def sweep(study: PoolStudy, household: Household) -> list[Sensitivity]:
    """The figure that moves the gain most comes first."""
    rows = []
    for name, (_, least, most, step) in RANGES.items():
        values = (np.rint(np.linspace(least, most, _POINTS) / step) * step).round(4).tolist()
        gains_eur = [study.run(replace(household, **{name: value})).gain_eur for value in values]
        known_eur = [gain for gain in gains_eur if gain is not None] or [0.0]
        rows.append(Sensitivity(name, values, gains_eur, round(max(known_eur) - min(known_eur), 2)))
    return sorted(rows, key=lambda row: -row.swing_eur)


def paper_cases(study: PoolStudy) -> list[PaperCase]:
    return [
        PaperCase(name, gain_eur, study.run(Household(**dict(zip(RANGES, figures, strict=True)))))
        for name, gain_eur, figures in _PAPER_CASES
    ]
