"""The one reader behind every command."""

import csv
import gzip
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gateway._site.site import Site
from gateway._tables.table import Kind, Table


def read_table(paths: str | Path | Sequence[str | Path], kind: Kind, site: Site | None = None) -> Table:
    """Read one series from one or several files."""
    path = Path(paths) if isinstance(paths, str | Path) else Path(paths[0])
    with gzip.open(path, "rt") if path.suffix == ".gz" else path.open() as file:
        header, *rows = csv.reader(file)
    cells = dict(zip(header, zip(*rows, strict=True), strict=True))
    time_s = np.array([cell[:19] for cell in cells.pop("time")], dtype="datetime64[s]").astype(np.int64)
    columns = {name: np.array([float(cell or "nan") for cell in column]) for name, column in cells.items()}
    if "load_kw" in columns:
        columns["residual_kw"] = columns["load_kw"] - columns.get("pv_kw", 0)
    return Table(time_s, np.full(len(time_s), np.diff(time_s).min()), columns)
