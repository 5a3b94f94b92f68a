"""Between the feeds' plain series and tables. This imports numpy: it is for child processes and the host."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gateway._core.errors import InputError
from gateway._core.table import Table
from gateway._feeds.series import FeedName, Series, read_cache
from gateway._feeds.settings import origin_of
from gateway._site.site import Site


def cached_table(site: Site, state_dir: Path, name: FeedName) -> Table | None:
    """What the site's feed has delivered, however old. Time that it does not cover is a gap."""
    try:
        series = read_cache(state_dir, name)
    except InputError:
        return None
    return to_table(series) if series and series.time_s and series.origin == origin_of(site, name) else None


def to_table(series: Series) -> Table:
    columns = {name: np.array(cells, dtype=np.float64) for name, cells in series.columns.items()}
    return Table(np.array(series.time_s, np.int64), np.array(series.duration_s, np.int64), columns)


def to_series(table: Table, source: str, origin: str, issued_s: float) -> Series:
    columns = {
        name: [cell if math.isfinite(cell) else None for cell in column.round(3).tolist()]
        for name, column in table.columns.items()
    }
    return Series(
        source=source, origin=origin, issued_s=issued_s,
        time_s=table.time_s.tolist(), duration_s=table.duration_s.tolist(), columns=columns,
    )  # fmt: skip


def without_blanks(table: Table) -> Table:
    """Drop the columns and the rows that have no value at all."""
    columns = {name: column for name, column in table.columns.items() if np.isfinite(column).any()}
    filled = np.zeros(len(table), dtype=bool)
    for name in columns.keys() - {"issued"}:
        filled |= np.isfinite(columns[name])
    return Table(table.time_s, table.duration_s, columns).take(filled)


def with_mean_irradiance(table: Table) -> Table:
    """From irradiance at each row's start to its mean over the row, which is what models learn from."""
    if "irradiance_wm2" not in table:
        return table
    at_start = table["irradiance_wm2"]
    at_end = np.append(at_start[1:], np.nan)
    has_end = np.isfinite(at_end) & (np.append(table.time_s[1:], 0) == table.time_s + table.duration_s)
    mean = np.where(has_end, (at_start + at_end) / 2, at_start)
    return Table(table.time_s, table.duration_s, table.columns | {"irradiance_wm2": mean})


def latest_issue(table: Table, now_s: float) -> Table:
    """One row for each time: the latest that was issued by now."""
    if "issued" not in table:
        return table
    known = table.take(~(table["issued"] > now_s))
    ordered = known.take(np.lexsort((np.nan_to_num(known["issued"]), known.time_s)))
    last = ordered.take(np.diff(ordered.time_s, append=np.iinfo(np.int64).max) > 0)
    return Table(last.time_s, last.duration_s, {k: v for k, v in last.columns.items() if k != "issued"})


def join_tables(tables: Sequence[Table]) -> Table:
    """All rows in time order; rows of one time keep the order of their tables."""
    names = dict.fromkeys(name for table in tables for name in table.columns)
    columns = {
        name: np.concatenate([table.columns.get(name, np.full(len(table), np.nan)) for table in tables])
        for name in names
    }
    time_s = np.concatenate([table.time_s for table in tables])
    joined = Table(time_s, np.concatenate([table.duration_s for table in tables]), columns)
    return joined.take(np.argsort(time_s, kind="stable"))


def with_issue_time(table: Table, issued_s: float | np.ndarray) -> Table:
    return Table(table.time_s, table.duration_s, table.columns | {"issued": np.zeros(len(table)) + issued_s})
