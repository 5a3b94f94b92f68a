"""Replay every strategy at every size on every site, and rank the outcomes."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import get_args

import msgspec
from msgspec.structs import replace

from gateway._core.errors import InputError
from gateway._core.time import DAY_S, format_time
from gateway._planning.rules.strategies import why_inapplicable
from gateway._site.planning import Strategy
from gateway._site.site import Site
from training._progress import progress_bar
from training._studies.compare.figures import (
    RANKINGS,
    Figures,
    SingleGoalBest,
    figures_with_battery,
    figures_without_battery,
)
from training._studies.compare.member import BatterySize, ComparedSite
from training._studies.replay.cache import FitCache
from training._studies.replay.history import History, control_steps
from training._studies.replay.models import Fitting
from training._studies.replay.run import Replay, needs_model, replay
from training._workers import IN_THIS_PROCESS

STRATEGIES: tuple[Strategy, ...] = get_args(Strategy)
_WORTH_WORKERS_S = 45 * DAY_S  # A shorter replay is over before a worker has started.


@dataclass(frozen=True)
class StrategyResult:
    strategy: Strategy
    battery_kwh: float | None  # None: as the site files have it.
    figures: Figures

    @property
    def label(self) -> str:
        return self.strategy if self.battery_kwh is None else f"{self.strategy}, {self.battery_kwh:g} kWh"


@dataclass(frozen=True)
class Comparison:
    sites: tuple[str, ...]
    from_s: int
    until_s: int
    without_battery: Figures
    outcomes: tuple[StrategyResult, ...]
    notes: tuple[str, ...]
    cross_fit: bool = False

    def rank(self, outcome: StrategyResult, by: str) -> int | None:
        """1 is the best, and equal figures share a rank. None where the figure has no meaning."""
        own = RANKINGS[by](outcome.figures)
        others = (RANKINGS[by](other.figures) for other in self.outcomes)
        return None if own is None else 1 + sum(other is not None and other < own for other in others)

    def ranked(self, by: str) -> list[StrategyResult]:
        """The best first; of equals, the cheaper."""
        return sorted(self.outcomes, key=lambda one: (self.rank(one, by) or 0, one.figures.cost_eur))

    def summary(self, by: str) -> dict[str, object]:
        """The JSON of `gridkeel compare`."""
        return {
            "sites": self.sites,
            "from": format_time(self.from_s),
            "until": format_time(self.until_s),
            "ranked_by": by,
            "without_battery": self.without_battery,
            "strategies": [
                {
                    "strategy": outcome.strategy,
                    "battery_kwh": outcome.battery_kwh,
                    **msgspec.structs.asdict(outcome.figures),
                    "ranks": {name: self.rank(outcome, name) for name in RANKINGS},
                }
                for outcome in self.ranked(by)
            ],
            "cross_fit": self.cross_fit,
            "notes": self.notes,
        }


def compare(
    members: Sequence[ComparedSite],
    from_s: float | None = None,
    until_s: float | None = None,
    *,
    strategies: Sequence[Strategy] = STRATEGIES,
    sizes: Sequence[BatterySize | None] = (None,),
    fitting: Fitting | None = None,
    keep: Callable[[StrategyResult, list[Replay]], None] | None = None,
    progress: bool = False,
) -> Comparison:
    """Compare over the time that all sites share. `keep` gets each outcome's replays, one a site."""
    from_s, until_s = _shared_range(members, from_s, until_s)
    strategies, notes = _applicable(members, strategies)
    # Each size is first replayed under the plain rule without FCR: the reference of the scores.
    sites = [
        site
        for size in sizes
        for site in (
            *(replace(member.site_with("self-consumption", size), fcr=None) for member in members),
            *(member.site_with(strategy, size) for strategy in strategies for member in members),
        )
    ]
    jobs = [(site, members[index % len(members)].history) for index, site in enumerate(sites)]
    fitting = fitting or Fitting()
    if len(sizes) > 1 and fitting.cache is None:  # The sizes share their forests.
        fitting = dataclasses.replace(fitting, cache=FitCache())
    played = _play(jobs, from_s, until_s, fitting)
    outcomes = []
    with progress_bar("Comparing", len(sizes) * len(strategies), progress) as bar:
        for size in sizes:
            plain = [next(played) for _ in members]
            best = SingleGoalBest.from_plain_rule(plain)
            for strategy in strategies:
                replays = [next(played) for _ in members]
                figures = figures_with_battery(members, replays, best)
                outcomes.append(StrategyResult(strategy, size.capacity_kwh if size else None, figures))
                notes += [
                    note if len(members) == 1 else f"{one.site.name}: {note}"
                    for one in replays
                    for note in one.notes
                ]
                if keep:
                    keep(outcomes[-1], replays)
                bar.update()
    return Comparison(
        sites=tuple(member.site.name for member in members),
        from_s=from_s,
        until_s=until_s,
        without_battery=figures_without_battery(members, plain),
        outcomes=tuple(outcomes),
        notes=(*dict.fromkeys(notes), *_data_notes(members, plain, from_s, until_s)),
        cross_fit=fitting.cross_fit,
    )


def _shared_range(
    members: Sequence[ComparedSite], from_s: float | None, until_s: float | None
) -> tuple[int, int]:
    tables = [member.history.power for member in members]
    start_s = max(int(table.time_s[0]) for table in tables)
    end_s = min(table.end_s for table in tables)
    if start_s >= end_s:
        raise InputError("The sites' power files share no time. Give files for the same period.")
    if (from_s or start_s) >= end_s or (until_s or end_s) <= start_s:
        raise InputError(
            f"The power runs from {format_time(start_s)} to {format_time(end_s)}, outside the range. "
            "Change --from or --until."
        )
    start_s, end_s = int(max(start_s, from_s or start_s)), int(min(end_s, until_s or end_s))
    # This also checks the prices, so that a gap is reported before minutes of replaying.
    spans = [control_steps(member.site, member.history, start_s, end_s) for member in members]
    return (
        min(int(span.time_s[0]) for span in spans),
        min(end_s, max(int(span.time_s[-1] + span.duration_s[-1]) for span in spans)),
    )


def _applicable(
    members: Sequence[ComparedSite], strategies: Sequence[Strategy]
) -> tuple[list[Strategy], list[str]]:
    """Leave out a strategy that applies nowhere. A site where it does not apply runs the plain rule."""
    kept, notes = [], []
    for strategy in dict.fromkeys(strategies):
        obstacles = [why_inapplicable(member.site, strategy) for member in members]
        if all(obstacles):
            notes.append(str(obstacles[0]))
            continue
        kept.append(strategy)
        notes += [
            f"Under {strategy}, {member.site.name} does plain self-consumption."
            for member, obstacle in zip(members, obstacles, strict=True)
            if obstacle
        ]
    if not kept:
        raise InputError(f"--strategy: {' '.join(notes)}")
    return kept, notes


def _play(
    jobs: Sequence[tuple[Site, History]], from_s: int, until_s: int, fitting: Fitting
) -> Iterator[Replay]:
    """In order. Rules run ahead in workers; what needs a model runs here, and trains in workers."""
    workers = fitting.workers if until_s - from_s >= _WORTH_WORKERS_S else IN_THIS_PROCESS
    played = workers.map(_play_rule, [(*job, from_s, until_s) for job in jobs if not needs_model(job[0])])
    for site, history in jobs:
        if needs_model(site):
            yield replay(site, history, from_s, until_s, fitting=fitting, yardsticks=False)
        else:
            yield next(played)


def _play_rule(site: Site, history: History, from_s: int, until_s: int) -> Replay:
    return replay(site, history, from_s, until_s, yardsticks=False)


def _data_notes(
    members: Sequence[ComparedSite], replays: Sequence[Replay], from_s: int, until_s: int
) -> list[str]:
    notes = []
    for member, trace in zip(members, (one.trace for one in replays), strict=True):
        name = member.site.name
        if "pv_kw" not in member.history.power and (trace.residual_kw < 0).any():
            notes.append(
                f"The power file of {name} has no pv_kw: self-consumption and autarky count only "
                "its surplus and its import, not what is used as it is generated."
            )
        if (missing := 1 - trace.duration_s.sum() / (until_s - from_s)) >= 0.01:
            notes.append(
                f"{100 * missing:.0f} % of the range has no rows for {name}, and counts as no power."
            )
    return notes
