"""The study's three series, as one year by the minute, from users' tables or the synthetic samples."""

from dataclasses import dataclass

import numpy as np

from gateway._core.arrays import Floats
from gateway._core.errors import InputError
from gateway._core.table import Table
from gateway._core.time import DAY_S, YEAR_S
from training._studies.pool.frequency import synthetic_frequency
from training._studies.pool.samples import (
    DAY_MINUTES,
    YEAR_MINUTES,
    synthetic_load_kw,
    synthetic_pv_kw_per_kwp,
)

_NOMINAL_HZ = 50.0
_LEAST_COVER = 0.9  # Of the year.
_USUAL_KWH_PER_KWP = 1000.0


@dataclass(frozen=True)
class Year:
    """`consumption_kwh` and `pv_kwp` are None where the series is synthetic."""

    load_kw: Floats
    pv_kw_per_kwp: Floats
    frequency_hz: Floats
    consumption_kwh: float | None = None
    pv_kwp: float | None = None
    notes: tuple[str, ...] = ()


def make_year(
    load: Table | None = None,
    pv: Table | None = None,
    frequency: Table | None = None,
    plant_kwp: float | None = None,
) -> Year:
    """`load` needs `load_kw` and `pv` needs `pv_kw`. `plant_kwp` is the size of the plant in `pv`."""
    notes: list[str] = []
    start_s = next((int(table.time_s[0]) // 60 * 60 for table in (load, pv) if table is not None), 0)
    # The samples start on 1 January; so must a year that is mixed with one.
    into_year = int((start_s - np.datetime64(start_s, "s").astype("M8[Y]").astype("M8[s]").astype(int)) // 60)
    if load is None:
        load_kw = np.roll(synthetic_load_kw(), -into_year - 60)
        notes.append("The load is synthetic.")
    else:
        load_kw = _by_minute(load, "load_kw", start_s, notes)
    if pv is None:
        pv_kw_per_kwp, plant_kwp = np.roll(synthetic_pv_kw_per_kwp(), -into_year - 60), None
        notes.append("The PV output is synthetic: a south-facing roof in Berlin.")
    else:
        pv_kw = _by_minute(pv, "pv_kw", start_s, notes)
        if plant_kwp is None:
            plant_kwp = max(round(2 * float(pv_kw.sum()) / 60 / _USUAL_KWH_PER_KWP) / 2, 0.5)
            notes.append(
                f"The PV file's plant is taken for {plant_kwp:g} kWp, by its yield. See --plant-kwp."
            )
        pv_kw_per_kwp = pv_kw / plant_kwp
    if frequency is None:
        frequency_hz = synthetic_frequency(start_s, YEAR_S, 60)["frequency_hz"]
        notes.append("The frequency is synthetic.")
    else:
        frequency_hz = _spot_frequency(frequency, start_s, notes)
    consumption_kwh = None if load is None else float(load_kw.sum()) / 60
    return Year(load_kw, pv_kw_per_kwp, frequency_hz, consumption_kwh, plant_kwp, tuple(notes))


def _by_minute(table: Table, column: str, start_s: int, notes: list[str]) -> Floats:
    """A year of minute means. A series from another year is moved by whole years."""
    first_s = int(table.time_s[0])
    shift = 0 if first_s - DAY_S <= start_s <= table.end_s - YEAR_S + DAY_S else (first_s - start_s) // 60
    edges_s = start_s + 60 * (shift + np.arange(YEAR_MINUTES + 1))
    if np.array_equal(table.time_s[:YEAR_MINUTES], edges_s[:-1]):
        values = table[column][:YEAR_MINUTES].copy()
    else:
        values = table.means(column, edges_s)
    missing = np.isnan(values)
    if missing.mean() > 1 - _LEAST_COVER:
        raise InputError(
            f"{column} covers {(~missing).sum() / DAY_MINUTES:.0f} days of the year from its first row. "
            f"Give at least {_LEAST_COVER:.0%} of a year, or leave the file out for a synthetic one."
        )
    if missing.any():
        notes.append(f"{missing.sum()} missing minutes of {column} are filled in from the days before.")
        days = values.reshape(-1, DAY_MINUTES)
        for day in [*range(len(days))] * 2:
            days[day] = np.where(np.isnan(days[day]), days[day - 1], days[day])
        values = np.nan_to_num(values)
    if values.sum() <= 0:
        raise InputError(f"{column} adds up to nothing, or less. Give it as a positive power.")
    if table.end_s - first_s > YEAR_S + 2 * DAY_S:
        notes.append(f"Only one year of {column} is used.")
    years = round(shift * 60 / (365.25 * DAY_S))
    return np.roll(values.clip(0), shift - round(years * 365.25) * DAY_MINUTES)


def _spot_frequency(table: Table, start_s: int, notes: list[str]) -> Floats:
    """One reading a minute: a minute's mean would cancel part of the response. A short series repeats."""
    minute_s = np.arange(-(-int(table.time_s[0]) // 60) * 60, table.end_s, 60)
    if len(minute_s) < DAY_MINUTES:
        raise InputError(
            "frequency_hz covers less than a day. Give more, or leave it out for a synthetic year."
        )
    minute_s = minute_s[: len(minute_s) // DAY_MINUTES * DAY_MINUTES]
    rows = np.searchsorted(table.time_s, minute_s, side="right") - 1
    read_hz = table["frequency_hz"][rows]
    known = (minute_s < table.time_s[rows] + table.duration_s[rows] + 30) & (abs(read_hz - _NOMINAL_HZ) <= 5)
    if known.mean() < 0.5:
        raise InputError(
            "frequency_hz is missing, or far from 50 Hz, most of the time. Give a whole series in Hz."
        )
    if not known.all():
        notes.append(f"{(~known).sum()} minutes have no frequency, and count as 50 Hz.")
    if len(minute_s) < YEAR_MINUTES:
        notes.append(f"The frequency's {len(minute_s) // DAY_MINUTES} days repeat through the year.")
    at = ((start_s - minute_s[0]) // 60 + np.arange(YEAR_MINUTES)) % len(minute_s)
    year_hz: Floats = np.where(known, read_hz, _NOMINAL_HZ)[at]
    return year_hz
