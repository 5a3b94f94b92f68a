"""Replay each candidate battery, cross-fitted, and appraise it."""

import dataclasses
import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime

from msgspec.structs import replace

from gateway._core.errors import InputError
from gateway._core.table import Table
from gateway._core.time import DAY_S, YEAR_S, calendar_years, format_time
from gateway._site.site import Site
from training._studies.replay.borrowed_prices import with_prices_for
from training._studies.replay.history import History, control_steps
from training._studies.replay.models import Fitting, fit_forecasts
from training._studies.replay.run import needs_model, replay
from training._studies.resize import with_one_battery
from training._studies.size.economics import Appraisal, Economics, appraise
from training._studies.size.performance import Performance, performance_of
from training._studies.size.search import USUAL_HOURS, Size, first_capacities_kwh, next_sizes
from training._workers import IN_THIS_PROCESS

_LEAST_DAYS = 7  # Less does not even hold each weekday.
_A_YEAR_AT_MOST_S = YEAR_S + 7 * DAY_S  # A year's export may have a few days to spare.
_MOST_CANDIDATES = 100
_MOST_ROUNDS = 4  # Of the search, after its first ladder.
# Plans are most of a replay's time, and more than one in four hours change its saving little.
_SCREENING_MINUTES = 240
_CONFIRMED = 2
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Candidate:
    size: Size
    performance: Performance
    capacity_kept: Sequence[float]  # By age in years.
    appraisal: Appraisal
    screened: bool = False  # Replayed with fewer plans than the site file asks for.

    @property
    def break_even_eur_per_kwh(self) -> float | None:
        """The most that it may cost, all included, for each kWh of its capacity."""
        return self.appraisal.break_even_eur and self.appraisal.break_even_eur / self.size.capacity_kwh


@dataclass(frozen=True)
class Sizing:
    site: Site
    economics: Economics
    history: History
    from_s: int
    until_s: int
    measured_share: float  # Of the range.
    candidates: tuple[Candidate, ...]  # By capacity, then duration.

    @property
    def years(self) -> float:
        return calendar_years(self.from_s, self.until_s, self.site.zone)

    @property
    def front_runner(self) -> Candidate:
        """The best or, if none pays, the one that earns most on its price."""
        return self.best or max(
            self.candidates, key=lambda one: one.appraisal.npv_eur / one.appraisal.investment_eur
        )

    @property
    def best(self) -> Candidate | None:
        highest = max(self.candidates, key=lambda one: one.appraisal.npv_eur)
        return highest if highest.appraisal.npv_eur > 0 else None


def size_battery(
    site: Site,
    history: History,
    economics: Economics,
    *,
    capacities_kwh: Sequence[float] = (),
    hours: Sequence[float] = (),
    from_s: float | None = None,
    until_s: float | None = None,
    fitting: Fitting | None = None,
) -> Sizing:
    """Try each capacity with each duration. Without capacities, search for the best."""
    if (count := len(capacities_kwh) * len(hours or USUAL_HOURS)) > _MOST_CANDIDATES:
        raise InputError(
            f"--battery-kwh and --hours make {count} candidates. Give at most {_MOST_CANDIDATES}."
        )
    from_s, until_s = _study_range(site, history.power, from_s, until_s)
    history = with_prices_for(site, history, from_s, until_s)
    steps = control_steps(site, history, from_s, until_s)  # This refuses missing prices before any work.
    from_s, until_s = int(steps.time_s[0]), int(steps.time_s[-1] + steps.duration_s[-1])
    if steps.duration_s.sum() < _LEAST_DAYS * DAY_S:
        raise InputError(
            f"There are {steps.duration_s.sum() / DAY_S:.1f} days of power from {format_time(from_s)}. "
            f"Sizing needs at least {_LEAST_DAYS}, and is meant for a year. Give a longer file or range."
        )
    ladder_kwh = capacities_kwh or first_capacities_kwh(steps)
    sizes = [Size(kwh, duration) for kwh in ladder_kwh for duration in hours or USUAL_HOURS]

    fitting = dataclasses.replace(fitting or Fitting(), cross_fit=True)
    in_worker = Fitting(cross_fit=True, workers=IN_THIS_PROCESS)
    if needs_model(site):
        _log.info("Fitting the forecasts, which all sizes share.")
        stretches = fitting.stretches(history, from_s, until_s)
        forests = fit_forecasts(site_with(site, sizes[0]), history, stretches, fitting)
        in_worker = dataclasses.replace(in_worker, cache=forests)

    found: dict[Size, Candidate] = {}

    def try_out(sizes: Sequence[Size], screened: bool) -> None:
        tried = _with_fewer_plans(site) if screened else site
        calls = [(site_with(tried, size), history, from_s, until_s, in_worker) for size in sizes]
        results = zip(sizes, fitting.workers.map(_perform, calls), strict=True)
        for number, (size, performance) in enumerate(results, 1):
            found[size] = _appraised(size, performance, economics, screened)
            _log.info(
                "Replayed %d of %d: %g kWh, %g kW.", number, len(sizes), size.capacity_kwh, size.power_kw
            )

    screens = (
        needs_model(site) and site.planning.replan_minutes < _SCREENING_MINUTES and len(sizes) > _CONFIRMED
    )
    try_out(sizes, screens)
    for _ in range(0 if capacities_kwh else _MOST_ROUNDS):
        npv_eur = {size: candidate.appraisal.npv_eur for size, candidate in found.items()}
        if sizes := next_sizes(npv_eur, hours_are_free=not hours):
            _log.info("Trying the neighbours of the best.")
            try_out(sizes, screens)
    while sizes := _to_confirm(found.values()):
        _log.info("Confirming the best with a plan every %d minutes.", site.planning.replan_minutes)
        try_out(sizes, False)
    measured_share = float(steps.duration_s.sum()) / (until_s - from_s)
    candidates = tuple(found[size] for size in sorted(found))
    return Sizing(site, economics, history, from_s, until_s, measured_share, candidates)


def site_with(site: Site, size: Size) -> Site:
    """The site with one battery of this size in place of its own. FCR is cut to fit a weaker battery."""
    old, fcr = site.battery, site.fcr
    battery = replace(
        old, capacity_kwh=size.capacity_kwh, max_charge_kw=size.power_kw, max_discharge_kw=size.power_kw
    )
    if fcr:
        scale = min(size.power_kw / old.rated_kw, size.capacity_kwh / old.capacity_kwh, 1.0)
        fcr = replace(fcr, power_kw=min(scale * fcr.power_kw, size.power_kw))
    return with_one_battery(site, battery, fcr)


def _with_fewer_plans(site: Site) -> Site:
    return replace(site, planning=replace(site.planning, replan_minutes=_SCREENING_MINUTES))


def _to_confirm(candidates: Iterable[Candidate]) -> list[Size]:
    """A recommendation never rests on screening. The runner-up goes along, in case the two change places."""
    ranked = sorted(candidates, key=lambda one: -one.appraisal.npv_eur)
    if ranked[0].appraisal.npv_eur <= 0 or not ranked[0].screened:
        return []
    return [one.size for one in ranked[:_CONFIRMED] if one.screened]


def _study_range(
    site: Site, power: Table, from_s: float | None, until_s: float | None
) -> tuple[float, float]:
    """By default the last year, since a longer range would pay a yearly demand charge on one peak."""
    end_s = power.end_s if until_s is None else min(until_s, power.end_s)
    if from_s is not None:
        return from_s, end_s
    if end_s - power.time_s[0] <= _A_YEAR_AT_MOST_S:
        return int(power.time_s[0]), end_s
    end = datetime.fromtimestamp(end_s, site.zone)
    day = 28 if (end.month, end.day) == (2, 29) else end.day
    return end.replace(year=end.year - 1, day=day).timestamp(), end_s


def _perform(site: Site, history: History, from_s: int, until_s: int, fitting: Fitting) -> Performance:
    return performance_of(replay(site, history, from_s, until_s, fitting=fitting, yardsticks=False))


def _appraised(size: Size, performance: Performance, economics: Economics, screened: bool) -> Candidate:
    kept = economics.capacity_kept(performance.stress)
    investment_eur = economics.investment_eur(size.capacity_kwh, size.power_kw)
    appraisal = appraise(economics, investment_eur, performance.saving_eur_per_year, kept)
    return Candidate(size, performance, kept, appraisal, screened)
