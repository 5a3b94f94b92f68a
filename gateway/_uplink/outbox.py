"""The rows that the host has not confirmed, read from the gateway's database in slices."""

import sqlite3
from pathlib import Path
from typing import Any

from gateway._store.database import open_to_read
from gateway._store.health import Marks
from gateway._store.schema import LANES, Lane
from gateway._uplink.messages import Slice, pack_rows

_RECORD_BYTES_PER_ROW = 200  # Records in a batch may weigh about as much as its steps.


class Outbox:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._origin = 0
        self._connection: sqlite3.Connection | None = None

    def slices(self, marks: Marks, most_rows: int) -> dict[Lane, Slice]:
        """The next rows of every lane. With `most_rows` 0, only where each lane stands."""
        if marks.origin != self._origin:
            self.close()
        return {lane: self._slice(lane, marks, most_rows) for lane in LANES}

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection, self._origin = None, 0

    def _slice(self, lane: Lane, marks: Marks, most_rows: int) -> Slice:
        after_seq = marks.delivered[lane]
        rows: list[Any] = []
        if most_rows and marks.committed[lane] > after_seq:
            if self._connection is None:
                self._connection, self._origin = open_to_read(self._path), marks.origin
                self._connection.execute("PRAGMA cache_size = -128")
            cursor = self._connection.execute(
                f"SELECT seq, run, {', '.join(LANES[lane])} FROM {lane} WHERE seq > ? AND seq <= ? "
                "ORDER BY seq LIMIT ?",
                (after_seq, marks.committed[lane], most_rows),
            )
            rows = (
                _up_to(cursor, most_rows * _RECORD_BYTES_PER_ROW) if lane == "records" else cursor.fetchall()
            )
            cursor.close()
        return Slice(after_seq, rows[-1][0] if rows else after_seq, pack_rows(rows))


def _up_to(records: sqlite3.Cursor, most_bytes: int) -> list[Any]:
    """Records until their bodies pass `most_bytes`, so always at least one."""
    rows = []
    for row in records:
        rows.append(row)
        most_bytes -= row[-2]
        if most_bytes <= 0:
            break
    return rows
