"""Setting a damaged database aside, and carrying over what can still be read of it."""

import sqlite3
from contextlib import closing, suppress
from itertools import count
from pathlib import Path

from gateway._store.database import open_to_read, read_as_current, read_state, transaction
from gateway._store.schema import OWN_SITE_ID, STREAMS, Stream, insert_sql

_CHUNK_ROWS = {"steps": 1000, "quarters": 1000, "records": 10}
_CHECKED_WHOLE_BYTES = 20_000_000  # Reading more would hold up the start on an SD card.


def is_intact(connection: sqlite3.Connection, path: Path) -> bool:
    """Check a small file whole, and of a large one the tables that bills and plans rest on."""
    parts = [""] if path.stat().st_size < _CHECKED_WHOLE_BYTES else ["(state)", "(quarters)"]
    return all(connection.execute(f"PRAGMA quick_check{part}").fetchone()[0] == "ok" for part in parts)


def set_aside(path: Path) -> Path:
    """Rename the database and its log to the first free gateway.db.corrupt-N."""
    aside = next(name for n in count(1) if not (name := Path(f"{path}.corrupt-{n}")).exists())
    for suffix in ("-wal", "-shm", ""):
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{aside}{suffix}")
    return aside


def salvage_state(path: Path) -> dict[str, str]:
    """The state in a database that is damaged, or on a disk too full even for SQLite's shared memory."""
    for frozen in (False, True):
        with suppress(sqlite3.Error), closing(open_to_read(path, frozen=frozen)) as old:
            return dict(old.execute("SELECT key, value FROM state"))
    return {}


def salvage_rows(aside: Path, connection: sqlite3.Connection) -> int:
    """Copy quarter-hours, records and undelivered steps. They keep their run and seq, so none doubles."""
    copied = 0
    with suppress(sqlite3.Error), closing(open_to_read(aside)) as old:
        read_as_current(old)
        delivered_seq = 0
        with suppress(sqlite3.Error):
            delivered_seq = read_state(old, "store.delivered", {}).get("steps", 0)
        copied += _copy(old, connection, "quarters", 0)
        copied += _copy(old, connection, "records", 0)
        copied += _copy(old, connection, "steps", max(delivered_seq - 1, 0))
    return copied


def _copy(old: sqlite3.Connection, new: sqlite3.Connection, stream: Stream, after_seq: int) -> int:
    """Copy in chunks. At a bad page, jump ahead by growing strides until rows can be read again."""
    select = (
        f"SELECT {OWN_SITE_ID}, seq, run, {', '.join(STREAMS[stream])} FROM {stream} WHERE seq > ? LIMIT ?"
    )
    copied, stride = 0, 1
    while stride < 2**32:
        rows, failed = [], False
        try:
            for row in old.execute(select, (after_seq, _CHUNK_ROWS[stream])):
                rows.append(row)
        except sqlite3.Error:
            failed = True
        rows = [row for row in rows if row[1] > after_seq]
        if rows:
            with transaction(new):
                copied += new.executemany(insert_sql(stream, "INSERT OR IGNORE"), rows).rowcount
            after_seq, stride = rows[-1][1], 1
        elif failed:
            after_seq, stride = after_seq + stride, stride * 2
        else:
            break
    return copied
