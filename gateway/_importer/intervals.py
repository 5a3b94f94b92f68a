"""The chosen series on UTC intervals, with amounts for each interval turned into rates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gateway._core.arrays import Floats
from gateway._core.text import shown
from gateway._core.time import format_time
from gateway._importer.context import Context
from gateway._importer.series import TimedRows, in_order, with_lengths
from gateway._importer.sheets.headers import clean_name, says
from gateway._importer.timestamps.dates import ClockReadings
from gateway._importer.timestamps.totals import find_totals
from gateway._importer.timestamps.zone_resolution import ResolvedTimes, issue_times, resolve_times
from gateway._importer.values.choice import Choice
from gateway._importer.values.counters import counter_power_kw, find_counters, with_pauses_bridged
from gateway._importer.values.table_series import TableSeries

# Open-Meteo and the DWD's station reports give these for the interval that ends at the row's time.
_PRECEDING = r"^(shortwave radiation(?! instant)|wind ?gusts 10m)|\b(last hour|letzte stunde)\b"
_STEADY_ROWS = 8  # So many rows of one length are a step of the file, and no logger's jitter.


class _Group(NamedTuple):
    """The chosen series that share their rows."""

    values: dict[Choice, Floats]
    readings: ClockReadings
    issues: ClockReadings | None


def on_intervals(
    series: TableSeries, choices: Sequence[Choice], context: Context
) -> tuple[list[TimedRows], set[Choice]]:
    """For each group of rows, a column under each choice's key. Also the choices that were counters."""
    read = series.read(choices)
    amounts = [choice for choice in choices if read[choice][1].quantity in ("energy", "irradiation")]
    groups = [
        _group(series, {c: read.pop(c)[0] for c in choices if c.heading.group == number}, context)
        for number in dict.fromkeys(choice.heading.group for choice in choices)
    ]
    is_clean = all(clean_name(choice.heading.text) == choice.name for choice in choices)
    clocks = [(group.readings, next(iter(group.values.values()))) for group in groups]
    resolved, end_reason = resolve_times(clocks, series.layout, is_clean, context)
    parts = [_ordered(*pair, series, context) for pair in zip(groups, resolved, strict=True)]
    energies_kwh = {c: p.columns[c.key] for p in parts for c in amounts if c.key in p.columns}
    counters = find_counters(energies_kwh, context) if context.kind == "power" else set()
    if counters:  # A counter is read at an instant, unless its row names both ends of an interval.
        end_reason = None
    elif not any(times.length_s.any() for times in resolved):
        end_reason = end_reason or _shown_by_counter(series, choices, context)
        _say_stamps(end_reason, is_clean, context)
    for at, group in enumerate(groups):
        own = list(group.values)
        parts[at] = _with_rates(parts[at], own, amounts, counters, bool(end_reason), context)
        if not end_reason and not context.reading.stamp:
            _move_back(parts[at], own, context)
    return parts, counters


def _group(series: TableSeries, values: dict[Choice, Floats], context: Context) -> _Group:
    rows = series.rows(next(iter(values)).heading.group)
    readings = series.readings if rows.all() else series.readings.take(rows)
    issues = series.issues and series.issues.take(rows)
    if issues or not (totals := find_totals(readings, next(iter(values.values())), context)).any():
        return _Group(values, readings, issues)
    return _Group({choice: own[~totals] for choice, own in values.items()}, readings.take(~totals), None)


def _ordered(group: _Group, times: ResolvedTimes, series: TableSeries, context: Context) -> TimedRows:
    columns = {choice.key: values[times.rows] for choice, values in group.values.items()}
    if group.issues:
        columns["issued"] = issue_times(group.issues, times.zone, series.layout, context)[times.rows]
    lines = group.readings.lines[times.rows]
    rows = TimedRows(times.time_s, columns, lambda row: context.place(int(lines[row])), times.length_s)
    return in_order(rows, context, average=times.under_a_second)


def _shown_by_counter(series: TableSeries, choices: Sequence[Choice], context: Context) -> str | None:
    for choice in choices if context.kind == "power" and not context.reading.stamp else ():
        if counter := series.counter_showing_ends(choice.heading):
            return f"the counter {shown(counter.text)} shows it"
    return None


def _say_stamps(end_reason: str | None, is_clean: bool, context: Context) -> None:
    if end_reason and not context.reading.stamp:
        context.assume(f"times are taken as the ends of their intervals: {end_reason}", "stamp", "start")
    elif not is_clean:
        context.describe(
            f"times mark the {'end' if end_reason else 'start'} of each interval (--stamp overrules)"
        )


def _with_rates(
    rows: TimedRows,
    own: list[Choice],
    amounts: list[Choice],
    counters: set[Choice],
    stamped_at_end: bool,
    context: Context,
) -> TimedRows:
    amounts, are_counters = [choice for choice in own if choice in amounts], counters.issuperset(own)
    has_ends = rows.length_s is not None and bool(rows.length_s.any())
    if amounts and len(rows.time_s) == 1 and (counters & set(own) or not has_ends):
        raise context.error("one row does not tell how long its interval is. Export a longer period.")
    rows = with_lengths(rows, context, stamped_at_end)
    if are_counters and not has_ends:
        rows = with_pauses_bridged(rows, context)
    if not has_ends:
        _note_change_of_step(rows, context)
    for choice in amounts:
        if choice in counters:
            rate = counter_power_kw(rows, choice, context)
            rows.columns[choice.key] = np.roll(rate, 1) if has_ends else rate
        else:
            rows.columns[choice.key] = rows.columns[choice.key] * 3600 / rows.table().duration_s
    # Readings bound one interval fewer than they are.
    return rows.take(np.arange(len(rows.time_s) - 1) + has_ends) if are_counters else rows


def _note_change_of_step(rows: TimedRows, context: Context) -> None:
    length_s = rows.table().duration_s
    starts = np.flatnonzero(np.diff(length_s, prepend=0))
    steady = starts[np.diff(starts, append=len(length_s)) >= _STEADY_ROWS]
    for at in np.flatnonzero(np.diff(length_s[steady]))[:1]:
        before, after = steady[at], steady[at + 1]
        context.assume(
            f"the step changes from {length_s[before]} s to {length_s[after]} s "
            f"by {format_time(rows.time_s[after])}, and each row lasts as long as the step around it"
        )


def _move_back(rows: TimedRows, choices: list[Choice], context: Context) -> None:
    for choice in choices:
        if context.kind == "weather" and says(choice.heading.text, _PRECEDING):
            context.assume(
                f"{shown(choice.heading.text)} covers the preceding interval, so it moves one row back"
            )
            rows.columns[choice.key] = _from_following_row(rows, choice.key)


def _from_following_row(rows: TimedRows, name: str) -> Floats:
    issued = np.nan_to_num(rows.columns.get("issued", np.zeros(len(rows.time_s))))
    order = np.lexsort((rows.time_s, issued))
    this, following = order[:-1], order[1:]
    adjoins = (issued[this] == issued[following]) & (
        rows.time_s[following] == (rows.time_s + rows.table().duration_s)[this]
    )
    values = np.full(len(order), np.nan)
    values[this[adjoins]] = rows.columns[name][following[adjoins]]
    return values
