"""Printing rows of any number as they are read: a table, CSV or JSON."""

import csv
import math
import sys
from collections.abc import Iterable, Sequence
from itertools import chain, islice
from typing import Any, TextIO

import msgspec

from gateway._core.text import spreadsheet_safe
from gateway._core.time import format_time
from gateway._store.listing import Listing, Row
from gateway._store.schema import LATEST_S

_TEXT_COLUMNS = {
    "time", "issued", "made", "from", "until", "day", "month", "period",
    "reason", "level", "name", "message", "basis", "notes",
}  # fmt: skip


class RowPrinter:
    """`form` is table, csv, json (one object) or lines (an object a row). The header is printed once."""

    def __init__(self, form: str, head: dict[str, str], out: TextIO | None = None) -> None:
        self.count = 0
        self._form, self._head, self._out = form, head, out or sys.stdout
        self._widths: list[int] | None = None
        self._has_header = False

    def echo(self, listing: Listing) -> None:
        columns = listing.brief if self._form == "table" else listing.columns
        picks = [(listing.columns.index(name), name in listing.time_columns) for name in columns]
        rows = (self._picked(row, picks) for row in listing.rows)
        {"table": self._table, "csv": self._csv, "json": self._json, "lines": self._lines}[self._form](
            columns, rows
        )
        self._has_header = True
        self._out.flush()

    def _picked(self, row: Row, picks: list[tuple[int, bool]]) -> Row:
        self.count += 1
        return [_time(row[index]) if is_time else _finite(row[index]) for index, is_time in picks]

    def _table(self, columns: Sequence[str], rows: Iterable[Row]) -> None:
        cells = ([_shown(name, value) for name, value in zip(columns, row, strict=True)] for row in rows)
        first = [] if self._has_header else [[_printable(name) for name in columns], *islice(cells, 200)]
        if self._widths is None:
            self._widths = [max(len(row[i]) for row in first) for i in range(len(columns))]
        pads = [str.ljust if name in _TEXT_COLUMNS else str.rjust for name in columns]
        for row in chain(first, cells):
            print(
                "  ".join(pad(c, w) for pad, c, w in zip(pads, row, self._widths, strict=True)).rstrip(),
                file=self._out,
            )

    def _csv(self, columns: Sequence[str], rows: Iterable[Row]) -> None:
        csv.writer(self._out, lineterminator="\n").writerows(
            [spreadsheet_safe(_printable(cell)) if isinstance(cell, str) else cell for cell in row]
            for row in chain([] if self._has_header else [columns], rows)
        )

    def _json(self, columns: Sequence[str], rows: Iterable[Row]) -> None:
        self._out.write(_encoded(self._head)[:-1] + ',"rows":[')
        for index, row in enumerate(rows):
            self._out.write(f"{',' * bool(index)}\n{_encoded(dict(zip(columns, row, strict=True)))}")
        print("\n]}", file=self._out)

    def _lines(self, columns: Sequence[str], rows: Iterable[Row]) -> None:
        for row in rows:
            print(_encoded(dict(zip(columns, row, strict=True))), file=self._out)


def _encoded(value: object) -> str:
    return msgspec.json.encode(value).decode()


def _time(time_s: float) -> str | None:
    return format_time(time_s) if 0 <= time_s <= LATEST_S else None


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _printable(text: str) -> str:
    """Stored text must neither steer the terminal nor break a line."""
    return text if text.isprintable() else "".join(letter if letter.isprintable() else " " for letter in text)


def _shown(name: str, value: Any) -> str:
    if isinstance(value, float):
        return f"{value:z.{0 if name.endswith('_s') else 2}f}"
    return "-" if value is None else _printable(str(value))
