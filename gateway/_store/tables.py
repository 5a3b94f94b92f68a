"""Stored history as the tables that planning and training take. This imports numpy."""

from collections.abc import Iterable

import numpy as np

from gateway._core.table import Table
from gateway._core.time import QUARTER_S
from gateway._store.entries import Issue
from gateway._store.reader import Reader
from gateway._store.rollup import with_releases


def power_table(reader: Reader, from_s: float | None = None, until_s: float | None = None) -> Table | None:
    """Quarter-hour residuals that end by `until_s`. One measured for under half its time is a gap."""
    quarters = reader.quarters(from_s, None if until_s is None else until_s - QUARTER_S + 1e-3)
    rows = [
        (
            quarter.time_s,
            quarter.mean_kw(quarter.residual_kwh),
            quarter.export_limit_kw,
            # Held at an export cap, the generator gave less than the sun allowed.
            *((None, None) if quarter.clipped_s else (quarter.pv_kw, quarter.load_kw)),
        )
        for quarter in with_releases(quarters)
        if quarter.measured_s >= QUARTER_S / 2
    ]
    values = np.array(rows, dtype=np.float64).reshape(-1, 5)
    time_s, residual_kw, *others = values[np.isfinite(values[:, 1])].T
    if not len(time_s):
        return None
    columns = {"residual_kw": residual_kw.copy()}
    for name, column in zip(("export_limit_kw", "pv_kw", "load_kw"), others, strict=True):
        if np.isfinite(column).any():
            columns[name] = column.copy()
    return Table(time_s.astype(np.int64), np.full(len(time_s), QUARTER_S), columns)


def weather_table(reader: Reader, from_s: float | None = None, until_s: float | None = None) -> Table | None:
    """Every archived forecast for the range, with `issued`, by time and then by issue."""
    table = _stacked(reader.issues("weather", from_s, until_s), from_s, until_s)
    if table is None:
        return None
    table = table.take(np.lexsort((table["issued"], table.time_s)))
    # A feed that is fetched again after a restart repeats its issue.
    return table.take(np.append((np.diff(table.time_s) != 0) | (np.diff(table["issued"]) != 0), True))


def prices_table(reader: Reader, from_s: float | None = None, until_s: float | None = None) -> Table | None:
    """Spot prices by quarter-hour. Where issues overlap, the later one holds."""
    table = _stacked(reader.issues("prices", from_s, until_s), from_s, until_s)
    if table is None or "price_eur_per_mwh" not in table:
        return None
    # Hourly and quarter-hourly issues can meet, so all are cut to quarter-hours.
    table = table.take(np.isfinite(table["price_eur_per_mwh"]))
    counts = np.clip(-(-table.duration_s // QUARTER_S), 1, 96)
    rows = np.repeat(np.arange(len(table)), counts)
    time_s = table.time_s[rows] + QUARTER_S * (np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows])
    time_s, latest = np.unique(time_s[::-1] // QUARTER_S * QUARTER_S, return_index=True)
    prices = table["price_eur_per_mwh"][rows][::-1][latest]
    return (
        Table(time_s, np.full(len(time_s), QUARTER_S), {"price_eur_per_mwh": prices}) if len(rows) else None
    )


def _stacked(issues: Iterable[Issue], from_s: float | None, until_s: float | None) -> Table | None:
    """The rows of all issues that touch the range, one issue after another."""
    parts = []
    for issue in issues:
        time_s, duration_s = np.array(issue.time_s, np.int64), np.array(issue.duration_s, np.int64)
        columns = {name: np.array(column, np.float64) for name, column in issue.columns.items()}
        columns["issued"] = np.full(len(time_s), float(issue.issued_s))
        inside = (time_s + duration_s > (from_s or 0)) & (time_s < (np.inf if until_s is None else until_s))
        if inside.any():
            parts.append(Table(time_s, duration_s, columns).take(inside))
    if not parts:
        return None
    names = dict.fromkeys(name for part in parts for name in part.columns)
    return Table(
        np.concatenate([part.time_s for part in parts]),
        np.concatenate([part.duration_s for part in parts]),
        {
            name: np.concatenate(
                [part[name] if name in part else np.full(len(part), np.nan) for part in parts]
            )
            for name in names
        },
    )
