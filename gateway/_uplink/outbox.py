"""The rows that the host has not confirmed, read from the gateway's database in slices."""

import sqlite3
from contextlib import closing
from pathlib import Path

from gateway._store.database import open_to_read
from gateway._store.health import Watermarks
from gateway._store.schema import FIRST_COLUMNS, STREAMS, Stream
from gateway._uplink.messages import Slice, pack_rows

_BYTES_PER_ROW = 240  # About a step. A slice of records ends once it weighs as much as one of steps.


class Outbox:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._origin = 0
        self._connection: sqlite3.Connection | None = None

    def slices(self, watermarks: Watermarks, most_rows: int) -> dict[Stream, Slice]:
        """The next rows of every stream. With `most_rows` 0, only where each stream stands."""
        if watermarks.origin != self._origin:
            self.close()
        return {stream: self._slice(stream, watermarks, most_rows) for stream in STREAMS}

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection, self._origin = None, 0

    def _slice(self, stream: Stream, watermarks: Watermarks, most_rows: int) -> Slice:
        after_seq = through_seq = watermarks.delivered[stream]
        rows, added, width = [], [], 2 + len(FIRST_COLUMNS[stream])
        if most_rows and watermarks.committed[stream] > after_seq:
            if self._connection is None:
                self._connection, self._origin = open_to_read(self._path), watermarks.origin
                self._connection.execute("PRAGMA cache_size = -128")
                self._connection.text_factory = lambda data: data.decode(errors="replace")
            select = f"""SELECT seq, run, {", ".join(STREAMS[stream])} FROM {stream}
                WHERE seq > ? AND seq <= ? ORDER BY seq LIMIT ?"""
            room_bytes = most_rows * _BYTES_PER_ROW
            with closing(
                self._connection.execute(select, (after_seq, watermarks.committed[stream], most_rows))
            ) as cursor:
                for row in cursor:
                    # Packed at once, a row takes a quarter of the memory.
                    rows.append(pack_rows(row[:width]))
                    added.append(pack_rows(row[width:]))
                    through_seq = row[0]
                    if (room_bytes := room_bytes - len(rows[-1]) - len(added[-1])) <= 0:
                        break
        return Slice(after_seq, through_seq, pack_rows(rows), pack_rows(added))
