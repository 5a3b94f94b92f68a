"""Which rows go, and in what order. Steps are already summed in their quarter-hours, so those stay.

`delivered` is the last seq of each stream that the host has stored, or None where there is no uplink.
"""

import sqlite3
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from gateway._store.database import transaction
from gateway._store.schema import OWN_SITE_ID, Stream

Delivered = Mapping[Stream, int] | None

_LOG_BYTES = 1_500_000  # Of the budget, for SQLite's write-ahead log and for growth between two checks.
_RECORDS_SHARE = 0.25
_ROUNDS = 50  # For each commit, so that new rows never wait long behind a lowered budget.
_EVERYTHING = 2**62
_PLANS = "kind = 'plan'"


class Lost(NamedTuple):
    """Undelivered rows that had to go."""

    coarsened_rows: int = 0  # Steps that the host will get only as quarter-hours.
    dropped_rows: int = 0  # Records and quarter-hours that it will never get.


def page_bytes(connection: sqlite3.Connection) -> tuple[int, int]:
    """The bytes in use, and those free for reuse inside the file."""
    size, pages, free = connection.execute(
        "SELECT * FROM pragma_page_size, pragma_page_count, pragma_freelist_count"
    ).fetchone()
    return (pages - free) * size, free * size


def prune_by_age(connection: sqlite3.Connection, before_s: float, delivered: Delivered) -> bool:
    """Take some delivered steps and plans older than `before_s`, and say whether that was all."""
    old = f"site_id = {OWN_SITE_ID} AND time_s < {float(before_s)}"
    with transaction(connection):
        steps = _delete(connection, "steps", _through(delivered, "steps"), 2000, old, order="time_s")
        plans = _delete(connection, "records", _through(delivered, "records"), 20, f"{_PLANS} AND {old}")
    return steps < 2000 and plans < 20


def keep_budget(connection: sqlite3.Connection, budget_bytes: float, delivered: Delivered) -> Lost:
    """It goes by seq and reads no clock."""
    total = Lost()
    for _ in range(_ROUNDS):
        if page_bytes(connection)[0] <= budget_bytes - _LOG_BYTES:
            break
        with transaction(connection):
            lost = _make_room(connection, delivered, may_take_history=True)
        total = Lost(total.coarsened_rows + lost.coarsened_rows, total.dropped_rows + lost.dropped_rows)
    return total


def reuse_pages(connection: sqlite3.Connection, delivered: Delivered) -> Lost:
    """On a full disk, make room inside the space that the files already have."""
    with suppress(sqlite3.Error):
        connection.execute("PRAGMA wal_checkpoint(RESTART)")
    with suppress(sqlite3.Error):
        used_bytes, free_bytes = page_bytes(connection)
        # With pages to spare it is the log that lacks room, and deleting more would only lose rows.
        if free_bytes < min(1_000_000, used_bytes / 4):
            with transaction(connection):
                return _make_room(connection, delivered, may_take_history=False)
    return Lost()


def _make_room(connection: sqlite3.Connection, delivered: Delivered, *, may_take_history: bool) -> Lost:
    """Delete one chunk of the rows that are missed least."""
    used_bytes = page_bytes(connection)[0]
    chunk = min(max(used_bytes // 10_000, 200), 2000)
    steps: tuple[Stream, int, str] = ("steps", chunk, "1")
    plans: tuple[Stream, int, str] = ("records", 1 + chunk // 500, _PLANS)
    records: tuple[Stream, int, str] = ("records", chunk // 10, "1")
    quarters: tuple[Stream, int, str] = ("quarters", chunk // 4, "1")
    order = [(steps, True), (plans, True), (steps, False), (plans, False)]  # With: delivered rows only.
    # Left alone, years of plans and weather would crowd out the steps.
    record_bytes = connection.execute("SELECT total(bytes + 100) FROM records").fetchone()[0]
    if record_bytes > _RECORDS_SHARE * used_bytes:
        weather = [(records, True)] if may_take_history else []
        order = [(plans, True), *weather, (steps, True), (plans, False), (steps, False)]
    if may_take_history:
        order += [(records, True), (quarters, True), (records, False), (quarters, False)]
    for (stream, rows, where), is_delivered in order:
        through_seq = _through(delivered, stream) if is_delivered else _EVERYTHING
        if count := _delete(connection, stream, through_seq, rows, where):
            return Lost() if is_delivered else Lost(count, 0) if stream == "steps" else Lost(0, count)
    return Lost()


def _through(delivered: Delivered, stream: Stream) -> int:
    return _EVERYTHING if delivered is None else delivered[stream]


def _delete(
    connection: sqlite3.Connection,
    stream: Stream,
    through_seq: int,
    rows: int,
    where: str,
    order: str = "seq",
) -> int:
    """Delete the first matches. A stream's last row stays, so that seq goes on; so does the last plan."""
    if stream == "records":
        where += f" AND seq IS NOT (SELECT max(seq) FROM records WHERE site_id = {OWN_SITE_ID} AND {_PLANS})"
    return connection.execute(
        f"""DELETE FROM {stream} WHERE seq IN (SELECT seq FROM {stream} WHERE {where}
            AND seq <= min(?, (SELECT max(seq) FROM {stream}) - 1) ORDER BY {order} LIMIT ?)""",
        (through_seq, rows),
    ).rowcount
