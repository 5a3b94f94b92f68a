"""The availability and delivery report as CSV."""

import csv
from collections.abc import Iterable
from typing import TextIO

from msgspec.structs import astuple

from gateway._planning.fcr.book import BlockResult


def write_blocks(results: Iterable[BlockResult], file: TextIO) -> None:
    """One row for each block, under the names of `BlockResult`."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(BlockResult.__struct_fields__)
    for result in results:
        writer.writerow(int(cell) if isinstance(cell, bool) else cell for cell in astuple(result))
