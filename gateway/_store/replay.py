"""The store of a replay: the daemon's tables, written in bulk by the caller's own thread."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from gateway._site.site import Site
from gateway._store.database import DATABASE_NAME, explained, open_to_write, transaction
from gateway._store.entries import Profile
from gateway._store.schema import STREAMS
from gateway._store.writer import Entry, Sink, Writer

_BATCH_ROWS = 2000


class _BulkSink(Sink):
    def __init__(self, connection: sqlite3.Connection, writer: Writer) -> None:
        self._connection = connection
        self._writer = writer

    def _add(self, entry: Entry) -> None:
        self._writer.add(entry)
        if self._writer.waiting_rows >= _BATCH_ROWS:
            self._writer.write(self._connection)
            self._writer.clear()


@contextmanager
def replay_store(site: Site, state_dir: Path) -> Iterator[Sink]:
    """Fill DIR/gateway.db. An earlier replay there is replaced on success; a live database is refused."""
    state_dir.mkdir(parents=True, exist_ok=True)
    path = state_dir / DATABASE_NAME
    writer = Writer(site.name, Profile.of(site, shadow=False))
    with explained(path), closing(open_to_write(path, "replay")) as connection, transaction(connection):
        for stream in STREAMS:
            connection.execute(f"DELETE FROM {stream}")
        writer.name_site(connection)
        yield _BulkSink(connection, writer)
        writer.write(connection)
