"""Checking a site's batch and storing it in the host's database."""

import sqlite3
from typing import Annotated, Any, NamedTuple

import msgspec
from msgspec import Meta, Raw

from gateway._site.plant import check_zone
from gateway._store.database import to_json
from gateway._store.schema import (
    INTEGER_COLUMNS,
    LATEST_S,
    MAX_BODY_BYTES,
    QUARTER_COLUMNS,
    STREAMS,
    Stream,
    insert_sql,
)
from gateway._uplink.messages import MAX_ROWS, Batch, Count, MessageError, unpack

_Word = Annotated[str, Meta(max_length=100)]
_SPECIAL: dict[str, Any] = {
    "time_s": Annotated[float, Meta(ge=0, le=LATEST_S + 100_000)],
    "reason": _Word,
    "kind": _Word,
    "body": Annotated[str, Meta(max_length=MAX_BODY_BYTES)],
} | dict.fromkeys(INTEGER_COLUMNS, Count)
_MOST_STATUS_BYTES = 2000
_MOST_DAMAGED_ROWS = 40


def _row_type(stream: Stream) -> Any:
    generic: Any = tuple
    return generic[(Count, Count, *(_SPECIAL.get(name, float | None) for name in STREAMS[stream]))]


_ROWS = msgspec.msgpack.Decoder(Annotated[list[Raw], Meta(max_length=MAX_ROWS)])
_ROW = {stream: msgspec.msgpack.Decoder(_row_type(stream)) for stream in STREAMS}
_INSERTS: dict[Stream, str] = {
    "steps": insert_sql("steps", "INSERT OR IGNORE"),
    "records": insert_sql("records", "INSERT OR IGNORE"),
    # A running quarter-hour arrives again and again, fuller each time. Its new id sends it to InfluxDB again.
    "quarters": f"{insert_sql('quarters')} ON CONFLICT (site_id, time_s, run) DO UPDATE SET "
    + ", ".join(f"{name} = excluded.{name}" for name in ("id", "seq", *QUARTER_COLUMNS[1:]))
    + " WHERE excluded.seq > seq",
}


class CheckedBatch(NamedTuple):
    """A batch that has passed its checks."""

    site: str
    batch: Batch
    rows: dict[Stream, list[tuple[Any, ...]]]
    damaged_rows: int


def check_batch(site: str, payload: bytes) -> CheckedBatch:
    """Raises MessageError. Nothing of a refused batch is stored or confirmed, so the gateway keeps it."""
    batch = unpack(payload, Batch)
    try:
        check_zone(batch.profile.timezone)
        packed = {stream: _ROWS.decode(part.rows) for stream, part in batch.streams.items()}
        rows = {stream: _sound_rows(stream, stream_rows) for stream, stream_rows in packed.items()}
    except (msgspec.DecodeError, ValueError) as error:
        raise MessageError(str(error)) from None
    if len(to_json(batch.status)) > _MOST_STATUS_BYTES:
        raise MessageError(f"its status is over {_MOST_STATUS_BYTES} bytes")
    return CheckedBatch(site, batch, rows, sum(len(packed[stream]) - len(rows[stream]) for stream in rows))


def _sound_rows(stream: Stream, packed: list[Raw]) -> list[tuple[Any, ...]]:
    """A few rows that a worn card has garbled are left out, or they would block all behind them for ever."""
    rows, faults = [], []
    for row in packed:
        try:
            rows.append(_ROW[stream].decode(row))
        except (msgspec.DecodeError, ValueError) as error:
            faults.append(error)
    if faults and (not rows or len(faults) > _MOST_DAMAGED_ROWS):
        raise faults[0]
    return rows


def store_batch(connection: sqlite3.Connection, checked: CheckedBatch, now_s: float) -> dict[Stream, int]:
    """Store inside the caller's transaction. Returns the streams that lack earlier rows, and from where."""
    site, batch, rows, _ = checked
    connection.execute(
        """INSERT INTO sites (name, profile, contact_s, status) VALUES (?, ?, ?, ?) ON CONFLICT (name)
        DO UPDATE SET profile = excluded.profile, contact_s = excluded.contact_s, status = excluded.status""",
        (site, to_json(batch.profile), now_s, to_json(batch.status)),
    )
    (site_id,) = connection.execute("SELECT id FROM sites WHERE name = ?", (site,)).fetchone()
    key = (site_id, batch.origin)
    stored = dict(
        connection.execute("SELECT lane, through_seq FROM cursors WHERE site_id = ? AND origin = ?", key)
    )
    resend_after = {}
    for stream, part in batch.streams.items():
        connection.executemany(_INSERTS[stream], ((site_id, *row) for row in rows[stream]))
        through_seq = stored.get(stream, 0)
        if part.after_seq > through_seq:
            resend_after[stream] = through_seq
        elif part.through_seq > through_seq:
            connection.execute(
                "INSERT OR REPLACE INTO cursors VALUES (?, ?, ?, ?)", (*key, stream, part.through_seq)
            )
    return resend_after


def forget_progress(connection: sqlite3.Connection, site: str) -> bool:
    """Make a site send all that it still has, at its next contact. False if the site is unknown."""
    row = connection.execute("SELECT id FROM sites WHERE name = ?", (site,)).fetchone()
    if row:
        connection.execute("DELETE FROM cursors WHERE site_id = ?", row)
    return row is not None
