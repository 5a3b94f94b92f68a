"""The last step for every table: the residual, empty rows, and whether the values can be true."""

from datetime import datetime

import numpy as np

from gateway._core.arrays import Floats, Ints
from gateway._core.table import Table
from gateway._core.time import DAY_S, HOUR_S
from gateway._importer.context import Context
from gateway._importer.formats.clean import is_complete
from gateway._importer.series import TimedRows

# Outside these, a value is a logger's mark for "missing" or in another unit.
_RANGES = {
    "_mps": (0, 120), "_deg": (-360, 720), "temperature_c": (-90, 65), "irradiance_wm2": (-50, 2000),
    "frequency_hz": (40, 70), "price_eur_per_mwh": (-1e5, 1e5), "_kw": (-1e9, 1e9), "inflow_m3s": (-1e6, 1e6),
}  # fmt: skip
_MISSING_MARKS = (-9999, -99999, -999999)
_COLUMN_ORDER = (
    "residual",
    "load",
    "pv",
    "grid",
    "battery",
    "export",
    "wind",
    "gust",
    "temperature",
    "irradiance",
)


class NoValuesError(Exception):
    """Every row is empty."""


def finished(rows: TimedRows, context: Context) -> Table:
    table = rows.table()
    names = sorted(table.columns, key=_column_rank)
    columns = {name: _plausible(name, table[name], rows, context) for name in names}
    empty_names = [name for name in names if np.isnan(columns[name]).all() and name != "export_limit_kw"]
    columns = {name: values for name, values in columns.items() if name not in empty_names}
    if not is_complete(context.kind, list(columns)):
        raise NoValuesError
    if empty_names and not context.is_feed:
        context.warn(f"{', '.join(empty_names)} has no values, and is left out.")
    if context.kind == "power":
        residual_kw = _residual_kw(columns)
        columns = {"residual_kw": residual_kw} | columns | {"residual_kw": residual_kw}
        has_value = ~np.isnan(residual_kw)
    else:
        has_value = np.logical_or.reduce([~np.isnan(columns[name]) for name in columns if name != "issued"])
    table = Table(table.time_s, table.duration_s, columns)
    if has_value.all():
        return table
    if not has_value.any():
        raise NoValuesError
    empty = np.flatnonzero(~has_value)
    context.assume(f"rows without a value are gaps: {len(empty)}, the first at {rows.where(empty[0])}")
    if "export_limit_kw" in columns:
        _carry_limits(columns["export_limit_kw"], empty)
    return table.take(has_value)


def _column_rank(name: str) -> tuple[int, int, bool]:
    """One order of columns, whatever the file's."""
    rank = next(rank for rank, start in enumerate((*_COLUMN_ORDER, "")) if name.startswith(start))
    return rank, int("".join(filter(str.isdigit, name)) or 0), name.endswith("_deg")


def _carry_limits(limit_kw: Floats, empty: Ints) -> None:
    """A limit is sent only when it changes, so one in a row that is dropped passes to the next."""
    for row in empty[empty < len(limit_kw) - 1].tolist():
        if np.isnan(limit_kw[row + 1]):
            limit_kw[row + 1] = limit_kw[row]


def _plausible(name: str, values: Floats, rows: TimedRows, context: Context) -> Floats:
    low, high = next((span for ending, span in _RANGES.items() if name.endswith(ending)), (-np.inf, np.inf))
    outside = (values < low) | (values > high)
    if name.endswith("_kw") and (least_kw := np.fmin.reduce(values)) in _MISSING_MARKS:
        others_kw = np.abs(values[values > least_kw])
        if len(others_kw) and others_kw.max() < -least_kw / 2:
            context.warn(f"{least_kw:g} in {name} is taken as a mark for a missing value.")
            values = np.where(values == least_kw, np.nan, values)
    if not outside.any():
        return values
    if name == "frequency_hz" and 0 < np.nanmax(np.abs(values)) < 1:
        context.assume("the values are taken as deviations from 50 Hz")
        return values + 50
    row, count = int(np.argmax(outside)), int(outside.sum())
    cause = f"{values[row]:g} at {rows.where(row)} is no possible {name} ({low:g} to {high:g})"
    is_mark = np.ptp(values[outside]) == 0 and count < np.count_nonzero(~np.isnan(values))
    if context.kind == "prices" or (2 * count > np.count_nonzero(~np.isnan(values)) and not is_mark):
        raise context.ask(f"{cause}. Correct it, or check the unit", "unit", "UNIT")
    context.warn(f"{cause}. Such values are taken as missing: {count}.")
    return np.where(outside, np.nan, values)


def _residual_kw(columns: dict[str, Floats]) -> Floats:
    """From the first of these that a row has: the residual, load minus PV, grid plus battery."""
    ways = [columns["residual_kw"]] if "residual_kw" in columns else []
    if "load_kw" in columns:
        ways.append(columns["load_kw"] - columns.get("pv_kw", 0))
    if "grid_kw" in columns:
        ways.append(columns["grid_kw"] + columns.get("battery_kw", 0))
    residual_kw = ways[0]
    for other_kw in ways[1:]:
        residual_kw = np.where(np.isnan(residual_kw), other_kw, residual_kw)
    return residual_kw


def warn_of_sign(residual_kw: Floats, wind_rated_kw: float | None, context: Context) -> None:
    """A wind farm draws little and exports much. The mirror image of that is a sign the wrong way round."""
    import_kw, export_kw = float(residual_kw.max()), -float(residual_kw.min())
    if context.reading.sign or import_kw <= 0 or export_kw > 0.2 * import_kw:
        return
    if wind_rated_kw:
        subject, mirrored = "this wind farm", bool(np.mean(residual_kw > 0.1 * wind_rated_kw) > 0.05)
    else:
        subject, exporting = "this looks like a wind farm, and it", float(np.mean(residual_kw < 0))
        mirrored = import_kw > 1000 and export_kw < 0.05 * import_kw and 0.03 < exporting < 0.5
    if mirrored:
        context.warn(
            f"{subject} seems to import up to {import_kw / 1000:.3g} MW. Check the sign: generation must be "
            f"negative. If the file counts it as positive, {context.remedy('sign', 'export')}."
        )


def warn_of_night_export(power: Table, context: Context) -> None:
    """For a site whose only generator is PV: export night after night is a sign the wrong way round."""
    if context.reading.sign or power.end_s - power.time_s[0] < DAY_S:
        return
    # From 23:00 to 03:00 by the first row's offset, which is dark on either side of a clock change.
    offset = datetime.fromtimestamp(int(power.time_s[0]), context.site_zone).utcoffset()
    shift_s = HOUR_S + (int(offset.total_seconds()) if offset else 0)
    stride = len(power) // 100_000 + 1
    night_kw = power["residual_kw"][::stride][(power.time_s[::stride] + shift_s) % DAY_S < 4 * HOUR_S]
    if len(night_kw) and np.mean(night_kw < 0) > 0.8:
        context.warn(
            "this PV site seems to export at night. Check the sign: import must be positive. "
            f"If the file counts it as negative, {context.remedy('sign', 'export')}."
        )
