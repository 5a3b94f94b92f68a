"""The worst quarter-hours of a replay, and why the battery did not lower them further."""

from datetime import date, datetime

import numpy as np

from gateway._control.reason import Reason
from gateway._core.time import HOUR_S, QUARTER_S
from gateway._site.site import Site
from gateway._ui.kit.blocks import card, empty, table, zoom_link
from gateway._ui.kit.markup import Html
from gateway._ui.kit.words import amount, local_time, number, percent
from training._studies.replay.report.trajectory import Trajectory
from training._studies.replay.trace import REASONS

_LISTED = 6
_LEAST_KW = 0.005  # Less is shown as 0.
_TIE_SHARE = 0.002  # Of the peak. A held limit wavers by less.
_SHOWN_AROUND_S = (18 * HOUR_S, 6 * HOUR_S)  # The cause usually lies before the peak.
_CAUSES = {
    Reason.HOLDING_RESERVE: "Within the import limit, so energy was kept for later",
    Reason.COVERING_CURTAILMENT: "Curtailed: the battery may cover only part of the import",
    Reason.FREQUENCY_RESERVE: "Frequency reserve came first",
    Reason.RULE_LIMIT: "The rule allowed no more discharge",
}


def peaks_card(site: Site, trajectory: Trajectory, title: str = "The worst peaks") -> Html:
    grid_kw, residual_kw = (
        trajectory.billed_kw(trajectory.trace.grid_kw),
        trajectory.billed_kw(trajectory.trace.grid_without_battery_kw),
    )
    rows = []
    for quarter in worst_quarters(site, trajectory):
        start_s = int(trajectory.quarter_edges_s[quarter])
        before_s, after_s = _SHOWN_AROUND_S
        rows.append(
            [
                zoom_link(local_time(start_s, site.zone), start_s - before_s, start_s + after_s),
                why_peak(site, trajectory, start_s),
                number(grid_kw[quarter]),
                number(residual_kw[quarter]),
                percent(float(trajectory.soc_at(np.array([start_s + QUARTER_S]))[0])),
            ]
        )
    if not rows:
        return card(title, empty("Nothing was imported in any quarter-hour."))
    header = ["Quarter-hour", "Why", "Import, kW", "No battery, kW", "Charge left"]
    lead = (
        "The highest quarter-hour of each of the worst days, and the highest load. "
        "Click a time to see it in the charts."
    )
    return card(title, table(header, rows, "ll"), lead=lead)


def worst_quarters(site: Site, trajectory: Trajectory) -> list[int]:
    """Indices of the highest imports, one for each local day, highest first.

    A battery that holds a limit makes many days tie. Of those, the one that set the peak comes first, and
    then those with the highest load. The highest load of all is always listed.
    """
    trace = trajectory.trace
    grid_kw, load_kw = (
        np.nan_to_num(trajectory.billed_kw(kw)) for kw in (trace.grid_kw, trace.grid_without_battery_kw)
    )
    if grid_kw.max() < _LEAST_KW:
        return []
    height = np.round((grid_kw / grid_kw.max() - 1) / _TIE_SHARE)
    set_the_peak = int(height.argmax())
    # Recharging up to a peak that is already set costs nothing, and would crowd out the peaks that matter.
    is_higher = height > np.maximum.accumulate(np.r_[-np.inf, height[:-1]])
    matters = (grid_kw >= _LEAST_KW) & (is_higher | (trajectory.billed_kw(trace.battery_kw) >= -1e-3))
    ranked = np.lexsort((-load_kw, -height))
    by_day: dict[date, int] = {}
    for quarter in (set_the_peak, *ranked[matters[ranked]].tolist()):
        by_day.setdefault(
            datetime.fromtimestamp(trajectory.quarter_edges_s[quarter], site.zone).date(), quarter
        )
        if len(by_day) == _LISTED:
            break
    return list(dict.fromkeys((*by_day.values(), int(load_kw.argmax()))))


def why_peak(site: Site, trajectory: Trajectory, start_s: int) -> str:
    """What bound the battery in the row that drew the most in a quarter-hour."""
    trace, battery = trajectory.trace, site.battery
    rows = np.flatnonzero((trace.time_s < start_s + QUARTER_S) & (trace.time_s + trace.duration_s > start_s))
    row = int(rows[trace.grid_kw[rows].argmax()])
    reason, battery_kw = REASONS[trace.reason[row]], float(trace.battery_kw[row])
    limit_kw = float(trace.import_limit_kw[row])
    limit = f"; the import limit was {amount(limit_kw, 'kW')}" if np.isfinite(limit_kw) else ""
    if reason is Reason.CURTAILED:
        return "Curtailed: the grid operator's signal locked the battery"
    if battery_kw < -1e-3 and reason is not Reason.FREQUENCY_RESERVE:
        return f"The battery was charging from the grid{limit}"
    if trace.soc[rows].min() <= battery.min_kwh / battery.capacity_kwh + 1e-3:
        return "The battery had run empty"
    if battery_kw >= 0.999 * battery.max_discharge_kw:
        return f"The battery was at its full power of {amount(battery.max_discharge_kw, 'kW')}"
    if reason is Reason.SHAVING_PEAK:
        return f"The battery shaved it{limit}"
    return _CAUSES.get(reason, reason.words)
