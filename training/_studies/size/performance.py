"""What one battery did in its replay, cut down to what a buyer needs. It is made in a worker."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby
from typing import Literal

import numpy as np
from msgspec.structs import replace

from gateway._core.arrays import Floats
from gateway._core.time import HOUR_S
from gateway._plant.fade import Stress, stress_of
from gateway._site.site import Site
from gateway._tariff.bill import Bill, meter_days, quarter_means_kw
from gateway._tariff.invoice import price_usage
from gateway._tariff.peaks import peak_terms
from gateway._tariff.usage import DayUsage
from training._studies.replay.notes import days_of
from training._studies.replay.run import Replay
from training._studies.replay.trace import Trace

Source = Literal["peak", "own_generation", "timing", "reserve"]


@dataclass(frozen=True)
class DayAtStake:
    """The day on which most of the saving depends, and how much of it."""

    time_s: int
    eur_per_year: float


@dataclass(frozen=True)
class Performance:
    sources_eur_per_year: dict[Source, float]
    bill: Bill
    without_battery: Bill
    cycles_per_year: float
    grid_charge_kwh: float
    stress: Stress | None  # If the site names a cell.
    days_without_model: float
    outage: DayAtStake | None  # Lost if the battery is out for that day.
    outlier: DayAtStake | None  # Lost in a year that lacks that day's peak.
    sorted_kw: Floats  # The quarter-hours at the meter, from the highest down.
    sorted_without_battery_kw: Floats

    @property
    def saving_eur_per_year(self) -> float:
        return sum(self.sources_eur_per_year.values())


def performance_of(replay: Replay) -> Performance:
    trace, ageing = replay.trace, replay.site.battery.ageing
    outage, outlier = _days_at_stake(replay)
    return Performance(
        sources_eur_per_year={source: eur / replay.years for source, eur in _sources_eur(replay).items()},
        bill=replay.bill,
        without_battery=replay.without_battery,
        cycles_per_year=replay.cycles / replay.years,
        grid_charge_kwh=replay.grid_charge_kwh,
        stress=stress_of(ageing, trace.soc, trace.duration_s) if ageing else None,
        days_without_model=days_of(replay.untrained),
        outage=outage,
        outlier=outlier,
        sorted_kw=_sorted_kw(trace, trace.grid_kw),
        sorted_without_battery_kw=_sorted_kw(trace, trace.grid_without_battery_kw),
    )


def _sorted_kw(trace: Trace, grid_kw: Floats) -> Floats:
    """Import is counted as the bill does: export in the same quarter-hour earns no credit."""
    mean_kw, import_kw, covered = (
        quarter_means_kw(trace, kw)[1] for kw in (grid_kw, np.maximum(grid_kw, 0), np.ones(len(grid_kw)))
    )
    return -np.sort(-np.where(import_kw > 1e-6, import_kw, mean_kw)[covered > 1e-6])


def _sources_eur(replay: Replay) -> dict[Source, float]:
    """The grid fee counts whole with the peak, since a lower peak may change its price per kWh too."""

    def energy_eur(bill: Bill) -> float:
        return sum(line.eur for line in bill.lines if line.item in ("purchase", "feed_in"))

    energy_saving_eur = energy_eur(replay.without_battery) - energy_eur(replay.bill)
    own_generation_eur = _own_generation_eur(replay.trace)
    return {
        "peak": replay.saving_eur() - energy_saving_eur,
        "own_generation": own_generation_eur,
        "timing": energy_saving_eur - own_generation_eur,
        "reserve": replay.reserve_eur,
    }


def _own_generation_eur(trace: Trace) -> float:
    """What discharging earned, times the share of the charge that was surplus, less the feed-in given up."""
    hours, before_kw, after_kw = trace.duration_s / HOUR_S, trace.grid_without_battery_kw, trace.grid_kw
    charge_kw = np.maximum(-trace.battery_kw, 0)
    stored_kwh = float(np.minimum(charge_kw, np.maximum(-trace.residual_kw, 0)) @ hours)
    if not stored_kwh:
        return 0.0
    bought_less_eur = (before_kw.clip(min=0) - after_kw.clip(min=0)) * trace.buy_eur_per_kwh * hours
    sold_more_eur = (before_kw.clip(max=0) - after_kw.clip(max=0)) * trace.sell_eur_per_kwh * hours
    earned_eur = (bought_less_eur + sold_more_eur)[trace.battery_kw > 0].sum()
    return float(earned_eur * stored_kwh / (charge_kw @ hours) + sold_more_eur[trace.battery_kw < 0].sum())


def _days_at_stake(replay: Replay) -> tuple[DayAtStake | None, DayAtStake | None]:
    """Both bills are priced again with one day's peaks changed, so this holds for any tariff."""
    site, trace = replay.site, replay.trace
    before, after = (meter_days(site, trace, kw) for kw in (trace.grid_without_battery_kw, trace.grid_kw))

    def total_eur(days: Sequence[DayUsage], index: int, peaks: DayUsage) -> float:
        changed = replace(days[index], peak_kw=peaks.peak_kw, highs_kw=peaks.highs_kw)
        days = [*days[:index], changed, *days[index + 1 :]]
        return price_usage(site, days, int(trace.time_s[0]), trace.end_s).total_eur

    def saving_if_out_eur(index: int) -> float:
        return replay.without_battery.total_eur - total_eur(after, index, before[index])

    def saving_if_calm_eur(index: int) -> float:
        day = before[index]
        calm = replace(day, peak_kw=0.0, highs_kw=tuple(kw and 0.0 for kw in day.highs_kw))
        return total_eur(before, index, calm) - total_eur(after, index, calm)

    def worst(saving_eur: Callable[[int], float]) -> DayAtStake | None:
        losses = [(replay.saving_eur() - saving_eur(index), index) for index in _peak_days(site, before)]
        lost_eur, index = max(losses, default=(0.0, 0))
        return DayAtStake(before[index].time_s, lost_eur / replay.years) if lost_eur >= 0.005 else None

    return worst(saving_if_out_eur), worst(saving_if_calm_eur)


def _peak_days(site: Site, days: Sequence[DayUsage]) -> set[int]:
    """The index of each month's highest day, for each peak that the tariff meters."""
    zone, found = site.zone, set()
    for _, indices in groupby(range(len(days)), lambda n: datetime.fromtimestamp(days[n].time_s, zone).month):
        month = list(indices)
        for term in range(len(peak_terms(site))):
            found.add(max((days[index].highs_kw[term] or 0.0, index) for index in month)[1])
    return found
