"""Choose what a comparison's HTML report shows."""

from collections.abc import Sequence
from pathlib import Path

from training._studies.compare.report import write_compare_report
from training._studies.compare.run import StrategyResult
from training._studies.replay.run import Replay


def report_paths(path: Path, sites: int) -> list[Path]:
    """A page shows one site. The first site's has the name given, and the others' are numbered."""
    return [path, *(path.with_stem(f"{path.stem}-{number}") for number in range(2, sites + 1))]


class Reports:
    """Keeps every strategy's replays or, in a sweep, those of the cheapest strategy at each size."""

    def __init__(self, sweep: bool) -> None:
        self._sweep = sweep
        self._kept: dict[object, tuple[StrategyResult, Sequence[Replay]]] = {}

    def add(self, outcome: StrategyResult, replays: Sequence[Replay]) -> None:
        key = outcome.battery_kwh if self._sweep else outcome.strategy
        if key not in self._kept or outcome.figures.cost_eur < self._kept[key][0].figures.cost_eur:
            self._kept[key] = outcome, replays

    def write(self, paths: Sequence[Path]) -> None:
        for index, path in enumerate(paths):
            write_compare_report({one.label: replays[index] for one, replays in self._kept.values()}, path)
