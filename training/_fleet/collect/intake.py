"""Checking a site's batch and storing it in the host's database."""

import sqlite3
from itertools import zip_longest
from typing import Annotated, Any, NamedTuple

import msgspec
from msgspec import Meta, Raw
from msgspec.structs import astuple

from gateway._site.plant import check_zone
from gateway._store.database import to_json
from gateway._store.schema import (
    ADDED_COLUMNS,
    FIRST_COLUMNS,
    INTEGER_COLUMNS,
    LATEST_S,
    MAX_BODY_BYTES,
    STREAMS,
    Stream,
    insert_sql,
)
from gateway._uplink.messages import MAX_ROWS, Batch, Count, MessageError, Slice, pack_rows, unpack

_Word = Annotated[str, Meta(max_length=100)]
_SPECIAL: dict[str, Any] = {
    "time_s": Annotated[float, Meta(ge=0, le=LATEST_S + 100_000)],
    "reason": _Word,
    "kind": _Word,
    "body": Annotated[str, Meta(max_length=MAX_BODY_BYTES)],
    "batteries": Annotated[str, Meta(max_length=10_000)],
} | dict.fromkeys(INTEGER_COLUMNS, Count)
_MOST_STATUS_BYTES = 32_000  # Every alarm at once fits.
_MOST_DAMAGED_ROWS = 40


def _row_type(stream: Stream) -> Any:
    generic: Any = tuple
    return generic[(Count, Count, *(_SPECIAL.get(name, float | None) for name in FIRST_COLUMNS[stream]))]


def _added_type(stream: Stream) -> Any:
    """Columns that an older gateway leaves off are None, and those of a newer one are passed over."""
    fields = [(name, _SPECIAL.get(name, float) | None, None) for name in ADDED_COLUMNS[stream]]
    return msgspec.defstruct(f"added_{stream}", fields, array_like=True)


def _upsert(stream: Stream, key: str, condition: str) -> str:
    """A row that is stored again takes a new id, which sends it to InfluxDB again."""
    changes = ", ".join(f"{name} = excluded.{name}" for name in ("id", "seq", *STREAMS[stream]))
    return f"{insert_sql(stream)} ON CONFLICT (site_id, {key}) DO UPDATE SET {changes} WHERE {condition}"


_ROWS = msgspec.msgpack.Decoder(Annotated[list[Raw], Meta(max_length=MAX_ROWS)])
_ROW = {stream: msgspec.msgpack.Decoder(_row_type(stream)) for stream in STREAMS}
_ADDED = {stream: msgspec.msgpack.Decoder(_added_type(stream)) for stream in STREAMS}
# A row that this host stored under release 1.0 lacks the added columns, and gets them if it is sent again.
_IS_FULLER = "feed_in_without_battery_eur IS NULL AND excluded.feed_in_without_battery_eur IS NOT NULL"
_INSERTS: dict[Stream, str] = {
    "steps": _upsert("steps", "run, seq", _IS_FULLER),
    "records": insert_sql("records", "INSERT OR IGNORE"),
    # A running quarter-hour arrives again and again, fuller each time.
    "quarters": _upsert(
        "quarters", "time_s, run", f"excluded.seq > seq OR excluded.seq = seq AND {_IS_FULLER}"
    ),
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
        packed = {stream: _packed_rows(part) for stream, part in batch.streams.items()}
        rows = {stream: _sound_rows(stream, stream_rows) for stream, stream_rows in packed.items()}
    except (msgspec.DecodeError, ValueError) as error:
        raise MessageError(str(error)) from None
    if len(to_json(batch.status)) > _MOST_STATUS_BYTES:
        raise MessageError(f"its status is over {_MOST_STATUS_BYTES} bytes")
    return CheckedBatch(site, batch, rows, sum(len(packed[stream]) - len(rows[stream]) for stream in rows))


def _packed_rows(part: Slice) -> list[tuple[Raw, Raw]]:
    """Each row's first columns and its added ones. A gateway of release 1.0 sends none of those."""
    rows, added = _ROWS.decode(part.rows), _ROWS.decode(part.added)
    if added and len(added) != len(rows):
        raise ValueError(f"it has {len(rows)} rows, but added columns for {len(added)}")
    return list(zip_longest(rows, added, fillvalue=pack_rows(())))


def _sound_rows(stream: Stream, packed: list[tuple[Raw, Raw]]) -> list[tuple[Any, ...]]:
    """A few rows that a worn card has garbled are left out, or they would block all behind them for ever."""
    rows, faults = [], []
    for row, added in packed:
        try:
            rows.append(_ROW[stream].decode(row) + astuple(_ADDED[stream].decode(added)))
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
