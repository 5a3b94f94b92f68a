"""Write clean tables."""

from typing import TextIO

import numpy as np

from gateway._core.arrays import Floats, Ints
from gateway._core.table import Table
from gateway._core.time import DAY_S, format_time

_CHUNK_ROWS = 16384


def write_table(table: Table, file: TextIO, decimals: int = 6) -> None:
    """Write CSV with a `time` column; a missing cell is empty."""
    file.write(",".join(["time", *table.columns]) + "\n")
    for first in range(0, len(table), _CHUNK_ROWS):
        chunk = table.take(slice(first, first + _CHUNK_ROWS))
        columns = [
            _issue_times(values) if name == "issued" else _numbers(values, decimals)
            for name, values in chunk.columns.items()
        ]
        file.write(
            "\n".join(map(",".join, zip(_times(chunk.time_s.astype(np.int64)), *columns, strict=True))) + "\n"
        )


def _times(time_s: Ints) -> list[str]:
    days, seconds = (part.tolist() for part in np.divmod(time_s, DAY_S))
    dates = {day: format_time(day * DAY_S)[:11] for day in set(days)}
    clocks = {s: f"{s // 3600:02}:{s // 60 % 60:02}:{s % 60:02}Z" for s in set(seconds)}
    return [dates[day] + clocks[second] for day, second in zip(days, seconds, strict=True)]


def _issue_times(time_s: Floats) -> list[str]:
    return [
        text if known else ""
        for text, known in zip(_times(np.nan_to_num(time_s).astype(np.int64)), ~np.isnan(time_s), strict=True)
    ]


def _numbers(values: Floats, decimals: int) -> list[str]:
    cells = list(map(repr, (values.round(decimals) + 0.0).tolist()))
    for row in np.flatnonzero(np.isnan(values)).tolist():
        cells[row] = ""
    return cells
