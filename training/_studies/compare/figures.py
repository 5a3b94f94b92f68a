"""The figures that strategies are ranked by."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec import Struct

from gateway._core.arrays import Floats, Ints
from gateway._core.table import Table
from gateway._core.time import QUARTER_S, YEAR_S
from gateway._tariff.bill import quarter_means_kw
from training._studies.compare.member import ComparedSite, as_table, positive_kwh, shaved_peak_kw
from training._studies.replay.run import Replay
from training._studies.replay.trace import Trace

_LEAST_GAIN = 1e-3  # Of the figure without a battery. Under it, a score would be a ratio of noise.


class Figures(Struct, frozen=True, kw_only=True):
    """Of one site or the sum of several. Shares and scores are fractions; None where they have no meaning."""

    cost_eur: float  # The bill and wear, less frequency reserve income.
    saving_eur: float
    saving_eur_per_kwh_year: float | None = None  # For each kWh of capacity.
    peak_import_kw: float
    peak_export_kw: float
    own_peaks_kw: float  # The sum of each site's own peak import.
    import_kwh: float
    export_kwh: float
    self_consumption: float | None
    autarky: float | None
    cycles: float
    max_gradient_kw_per_min: float
    mean_gradient_kw_per_min: float
    peak_score: float | None = None
    self_consumption_score: float | None = None


# What each ranking goes by; less is better.
RANKINGS: dict[str, Callable[[Figures], float | None]] = {
    "cost": lambda figures: figures.cost_eur,
    "peak-import": lambda figures: figures.peak_import_kw,
    "peak-export": lambda figures: figures.peak_export_kw,
    "self-consumption": lambda figures: figures.self_consumption and -figures.self_consumption,
    "autarky": lambda figures: figures.autarky and -figures.autarky,
    "cycles": lambda figures: figures.cycles,
    "max-gradient": lambda figures: figures.max_gradient_kw_per_min,
    "mean-gradient": lambda figures: figures.mean_gradient_kw_per_min,
}


@dataclass(frozen=True)
class SingleGoalBest:
    """What a battery achieves when it pursues one goal alone, summed over the sites."""

    own_peaks_kw: float
    export_kwh: float

    @classmethod
    def from_plain_rule(cls, replays: Sequence[Replay]) -> "SingleGoalBest":
        return cls(
            sum(shaved_peak_kw(replay.site, replay.trace) for replay in replays),
            sum(positive_kwh(replay.trace, -replay.trace.grid_kw) for replay in replays),
        )


def figures_without_battery(members: Sequence[ComparedSite], replays: Sequence[Replay]) -> Figures:
    return Figures(
        cost_eur=_rounded(sum(replay.without_battery.total_eur for replay in replays), 2),
        saving_eur=0.0,
        own_peaks_kw=_rounded(sum(replay.without_battery.peak_kw for replay in replays)),
        cycles=0.0,
        **_grid_figures(members, replays, "grid_without_battery_kw"),
    )


def figures_with_battery(
    members: Sequence[ComparedSite], replays: Sequence[Replay], best: SingleGoalBest
) -> Figures:
    cost_eur = sum(_cost_eur(replay) for replay in replays)
    saving_eur = sum(replay.without_battery.total_eur for replay in replays) - cost_eur
    capacity_kwh = sum(replay.site.battery.capacity_kwh for replay in replays)
    drawn_kwh = sum(replay.discharged_kwh / replay.site.battery.discharge_efficiency for replay in replays)
    trace = replays[0].trace
    years = float(trace.time_s[-1] + trace.duration_s[-1] - trace.time_s[0]) / YEAR_S
    peaks_kw = sum(replay.bill.peak_kw for replay in replays)
    peaks_before_kw = sum(replay.without_battery.peak_kw for replay in replays)
    export_kwh = sum(positive_kwh(replay.trace, -replay.trace.grid_kw) for replay in replays)
    export_before_kwh = sum(
        positive_kwh(replay.trace, -replay.trace.grid_without_battery_kw) for replay in replays
    )
    return Figures(
        cost_eur=_rounded(cost_eur, 2),
        saving_eur=_rounded(saving_eur, 2),
        saving_eur_per_kwh_year=_rounded(saving_eur / capacity_kwh / years, 2),
        own_peaks_kw=_rounded(peaks_kw),
        cycles=_rounded(drawn_kwh / capacity_kwh, 2),
        peak_score=_score(peaks_before_kw, peaks_kw, best.own_peaks_kw),
        self_consumption_score=_score(export_before_kwh, export_kwh, best.export_kwh),
        **_grid_figures(members, replays, "grid_kw"),
    )


def step_edges_s(tables: Sequence[Table], step_s: int) -> Ints:
    """Clock-aligned edges that enclose all rows."""
    start_s = min(int(table.time_s[0]) for table in tables) // step_s * step_s
    return np.arange(start_s, max(table.end_s for table in tables) + step_s, step_s)


def _cost_eur(replay: Replay) -> float:
    return replay.bill.total_eur + replay.wear_eur - replay.reserve_eur


def _grid_figures(members: Sequence[ComparedSite], replays: Sequence[Replay], column: str) -> dict[str, Any]:
    """Energies are summed over the sites' meters; peaks and gradients are those of the summed power."""
    traces = [replay.trace for replay in replays]
    tables = [as_table(trace) for trace in traces]
    import_kwh = sum(positive_kwh(trace, table[column]) for trace, table in zip(traces, tables, strict=True))
    export_kwh = sum(positive_kwh(trace, -table[column]) for trace, table in zip(traces, tables, strict=True))
    generated_kwh = load_kwh = 0.0
    for member, trace in zip(members, traces, strict=True):
        generation_kw = member.generation_kw(trace)
        generated_kwh += positive_kwh(trace, generation_kw)
        load_kwh += positive_kwh(trace, trace.residual_kw + generation_kw)
    quarters_kw = _summed_quarters_kw(traces, column)
    step_s = max(int(np.median(table.duration_s)) for table in tables)
    edges_s = step_edges_s(tables, step_s)
    changes_kw = np.abs(np.diff(np.sum([table.means(column, edges_s) for table in tables], axis=0)))
    gradients = changes_kw[np.isfinite(changes_kw)] * 60 / step_s
    return {
        "peak_import_kw": _rounded(quarters_kw.max(initial=0)),
        "peak_export_kw": _rounded((-quarters_kw).max(initial=0)),
        "import_kwh": _rounded(import_kwh),
        "export_kwh": _rounded(export_kwh),
        "self_consumption": _share_kept(generated_kwh, export_kwh),
        "autarky": _share_kept(load_kwh, import_kwh),
        "max_gradient_kw_per_min": _rounded(gradients.max(initial=0), 5),
        "mean_gradient_kw_per_min": _rounded(gradients.sum() / max(len(gradients), 1), 5),
    }


def _summed_quarters_kw(traces: Sequence[Trace], column: str) -> Floats:
    """As on the bill, a gap counts as no power."""
    parts = [quarter_means_kw(trace, getattr(trace, column)) for trace in traces]
    quarters_s, means_kw = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    return np.asarray(np.bincount((quarters_s - quarters_s.min()) // QUARTER_S, means_kw), dtype=np.float64)


def _score(before: float, achieved: float, best: float) -> float | None:
    return (
        _rounded((before - achieved) / (before - best), 4) if before - best > _LEAST_GAIN * before else None
    )


def _share_kept(whole_kwh: float, over_the_grid_kwh: float) -> float | None:
    return _rounded(max(1 - over_the_grid_kwh / whole_kwh, 0), 4) if whole_kwh > 0 else None


def _rounded(value: float, digits: int = 3) -> float:
    return round(float(value), digits) + 0.0
