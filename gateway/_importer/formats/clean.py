"""The quick way through a file that is already a clean table. It holds one small block of text at a time."""

import re

import numpy as np

from gateway._core.arrays import Floats, Ints
from gateway._core.table import Kind
from gateway._importer.context import Context
from gateway._importer.series import TimedRows
from gateway._importer.source import Source

CLEAN_NAMES: dict[Kind, str] = {
    "power": r"(residual|load|pv|grid|battery|export_limit)_kw",
    "weather": r"wind_[1-9]\d{0,2}m_(mps|deg)|gust_10m_mps|temperature_c|irradiance_wm2|issued",
    "prices": r"price_eur_per_mwh",
    "frequency": r"frequency_hz",
    "inflow": r"inflow_m3s",
}
_NINES = bytes.maketrans(b"0123456789", b"9" * 10)
_TIME_SHAPE = b"9999-99-99T99:99:99Z"


def is_complete(kind: Kind, names: list[str]) -> bool:
    """Whether these clean columns are enough for a table of this kind."""
    needed = {"residual_kw", "load_kw", "grid_kw"} if kind == "power" else set(names) - {"issued"}
    return bool(needed & set(names)) and len(set(names)) == len(names)


def read_clean(source: Source, context: Context) -> TimedRows | None:
    """The rows, or None at the first thing that is not exactly as `write_table` writes it."""
    reading = context.reading
    if reading.column or reading.unit or reading.sign or reading.stamp or reading.decimal or reading.energy:
        return None
    header = source.head().partition(b"\n")[0].rstrip(b"\r")
    time_name, *names = header.decode("latin-1").split(",")
    all_clean = all(re.fullmatch(CLEAN_NAMES[context.kind], name) for name in names)
    if time_name != "time" or not all_clean or not is_complete(context.kind, names):
        return None
    times: list[Ints] = []
    columns: dict[str, list[Floats]] = {name: [] for name in names}
    rest, rows = b"", 0
    try:
        for number, block in enumerate(source.blocks()):
            text, _, rest = (rest + (block if number else block.partition(b"\n")[2])).rpartition(b"\n")
            if len(rest) > 1000:
                return None
            rows += _add_lines(text, times, columns)
        if not rows + _add_lines(rest, times, columns):
            return None
    except _NotCleanError:
        return None
    context.describe("a clean table")
    time_s = np.concatenate(times)
    times.clear()
    values = {name: np.concatenate(columns.pop(name)) for name in names}
    return TimedRows(time_s, values, lambda row: context.place(row + 2))


class _NotCleanError(Exception):
    pass


def _add_lines(text: bytes, times: list[Ints], columns: dict[str, list[Floats]]) -> int:
    if not text:
        return 0
    width, rows = len(columns) + 1, text.count(b"\n") + 1
    cells = text.replace(b"\r\n", b"\n").rstrip(b"\r").replace(b"\n", b",").split(b",")
    if len(cells) != rows * width or text.translate(None, b"0123456789+-.,:eTZ\r\n"):
        raise _NotCleanError
    try:
        times.append(_times_s(cells[::width]))
        for place, (name, parts) in enumerate(columns.items(), 1):
            own = cells[place::width]
            values = (
                _times_s(own).astype(float)
                if name == "issued"
                else np.array([float(c or "nan") for c in own])
            )
            if np.isinf(values).any():
                raise _NotCleanError
            parts.append(values)
    except ValueError:
        raise _NotCleanError from None
    return rows


def _times_s(cells: list[bytes]) -> Ints:
    text = b",".join(cells) + b","
    if text.translate(_NINES) != (_TIME_SHAPE + b",") * len(cells):
        raise _NotCleanError
    digits = np.frombuffer(text, np.uint8).reshape(len(cells), -1)

    def pair(at: int) -> Ints:
        return 10 * digits[:, at].astype(np.int64) + digits[:, at + 1] - 11 * ord("0")

    day = days_since_1970(100 * pair(0) + pair(2), pair(5), pair(8))
    hour, minute, second = pair(11), pair(14), pair(17)
    if day.min() < 0 or hour.max() > 23 or minute.max() > 59 or second.max() > 59:
        raise _NotCleanError
    return 86400 * day + 3600 * hour + 60 * minute + second


def days_since_1970(year: Ints, month: Ints, day: Ints, invalid: int = -1) -> Ints:
    """Dates that do not exist, or lie outside 1971 to 2199, become `invalid`."""
    months = 12 * (year - 1970) + month - 1
    first, following = (m.astype("M8[M]").astype("M8[D]").astype(np.int64) for m in (months, months + 1))
    valid = (
        (year > 1970) & (year < 2200) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    )
    return np.where(valid, first + day - 1, invalid)
