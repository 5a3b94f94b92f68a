"""The export limits that a plan expects: those announced, and a signal that is in force."""

import csv
from dataclasses import dataclass
from math import inf
from pathlib import Path

import numpy as np

from gateway._control.limits import uncurtailed_kw
from gateway._core.arrays import Bools, Floats, Ints
from gateway._core.errors import InputError
from gateway._core.table import Table
from gateway._core.time import HOUR_S, QUARTER_S, parse_time
from gateway._site.site import Site

_COLUMNS = ("from", "until", "export_limit_kw")
_MOST_BYTES = 1_000_000  # Years of hourly announcements.


@dataclass(frozen=True)
class ExportLimit:
    """At most `export_limit_kw` over [from_s, until_s), known since `issued_s`."""

    from_s: float
    until_s: float
    export_limit_kw: float
    issued_s: float = -inf


def read_announcements(site: Site) -> tuple[ExportLimit, ...]:
    """The rows of `[grid] announcements_file`. While there is no such file, nothing is announced."""
    if site.grid.announcements_file is None or not (path := Path(site.grid.announcements_file)).exists():
        return ()
    if not path.is_file() or path.stat().st_size > _MOST_BYTES:
        raise InputError(f"{path} is not a file of 1 MB or less. Leave out past announcements.")
    rows = csv.DictReader(path.read_text(encoding="utf-8-sig", errors="replace").splitlines(), restval="")
    try:
        if not set(_COLUMNS) <= set(rows.fieldnames or _COLUMNS):
            raise ValueError(f"the header must name {','.join(_COLUMNS)}")
        return tuple(_announcement(site, row) for row in rows)
    except (InputError, ValueError, csv.Error) as error:
        raise InputError(f"{path}, row {rows.line_num}: {str(error).rstrip('.')}.") from None


def _announcement(site: Site, row: dict[str, str]) -> ExportLimit:
    from_s, until_s = (parse_time(row[name].strip(), site.zone, name) for name in _COLUMNS[:2])
    if until_s <= from_s:
        raise ValueError("until must be after from")
    try:
        limit_kw = float(row["export_limit_kw"])
    except ValueError:
        limit_kw = -1.0
    if not 0 <= limit_kw < inf:
        raise ValueError(f"export_limit_kw {row['export_limit_kw']!r} is not a power. Give kW, 0 or more")
    issued = row.get("issued", "").strip()
    return ExportLimit(from_s, until_s, limit_kw, parse_time(issued, site.zone, "issued") if issued else -inf)


def standing_signal(site: Site, power: Table | None, now_s: float) -> tuple[ExportLimit, ...]:
    """The curtailment signal at the end of `power`, which is taken to last as long again as it has stood.

    So a cap that has stood for days holds through the plan, and a new one for an hour. A signal that locks
    the battery is left out: nothing can be done until it ends, and then a new plan is made.
    """
    if site.control.curtailment != "limit" or power is None or "export_limit_kw" not in power:
        return ()
    sent = np.isfinite(power["export_limit_kw"])
    time_s, signal_kw = power.time_s[sent], power["export_limit_kw"][sent]
    if not len(time_s) or signal_kw[-1] >= uncurtailed_kw(site):
        return ()
    others = np.flatnonzero(signal_kw != signal_kw[-1])
    since_s = float(time_s[others[-1] + 1 if len(others) else 0])
    return (ExportLimit(since_s, now_s + max(now_s - since_s, HOUR_S), float(signal_kw[-1])),)


def export_caps(
    site: Site, limits: tuple[ExportLimit, ...], now_s: float, time_s: Ints, sell_eur_per_kwh: Floats
) -> tuple[Floats, Bools]:
    """For each quarter-hour, the export above which generation is lost, and whether the battery is locked."""
    signal_kw = np.full(len(time_s), inf)
    for limit in limits:
        if limit.issued_s <= now_s < limit.until_s and limit.from_s < time_s[-1] + QUARTER_S:
            inside = (time_s + QUARTER_S > limit.from_s) & (time_s < limit.until_s)
            signal_kw[inside] = np.minimum(signal_kw[inside], limit.export_limit_kw)
    cap_kw = np.minimum(signal_kw, inf if site.grid.export_limit_kw is None else site.grid.export_limit_kw)
    if site.control.curtail_generation:
        cap_kw[sell_eur_per_kwh < 0] = 0.0
    return cap_kw, (signal_kw < uncurtailed_kw(site)) & (site.control.curtailment != "limit")
