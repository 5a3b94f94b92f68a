"""Write clean tables."""

from typing import TextIO

import numpy as np

from gateway._tables.table import Table


def write_table(table: Table, file: TextIO, decimals: int = 6) -> None:
    """Write CSV with a `time` column; a missing cell is empty."""
    file.write(",".join(["time", *table.columns]) + "\n")
    times = np.datetime_as_string(table.time_s.astype("datetime64[s]")).tolist()
    columns = [(column.round(decimals) + 0.0).tolist() for column in table.columns.values()]
    for time, *cells in zip(times, *columns, strict=True):
        file.write(f"{time}Z," + ",".join("" if cell != cell else repr(cell) for cell in cells) + "\n")
