"""Which rows go, and in what order. Steps are already summed in their quarter-hours, so those stay."""

import sqlite3
from collections.abc import Mapping
from typing import NamedTuple

from gateway._store.schema import OWN_SITE_ID, Lane

_LOG_BYTES = 1_500_000  # Of the budget, for SQLite's write-ahead log and for growth between two checks.
_RECORDS_SHARE = 0.25
_EVERYTHING = 2**62


class Removed(NamedTuple):
    """What one round took. Only undelivered rows count as coarsened or dropped."""

    rows: int = 0
    coarsened_rows: int = 0  # Steps that the host will get only as quarter-hours.
    dropped_rows: int = 0  # Records and quarter-hours that it will never get.


def page_bytes(connection: sqlite3.Connection) -> tuple[int, int]:
    """The bytes in use, and those free for reuse inside the file."""
    size, pages, free = connection.execute(
        "SELECT * FROM pragma_page_size, pragma_page_count, pragma_freelist_count"
    ).fetchone()
    return (pages - free) * size, free * size


def is_over_budget(connection: sqlite3.Connection, budget_bytes: float) -> bool:
    return page_bytes(connection)[0] > budget_bytes - _LOG_BYTES


def prune_by_age(
    connection: sqlite3.Connection, before_s: float, delivered: Mapping[Lane, int] | None
) -> Removed:
    """One round of delivered steps and plans older than `before_s`. `delivered` is None without an uplink."""
    old = f"site_id = {OWN_SITE_ID} AND time_s < {float(before_s)}"
    steps = _delete(connection, "steps", _through(delivered, "steps"), 2000, old, order="time_s")
    plans = _delete(connection, "records", _through(delivered, "records"), 20, f"kind = 'plan' AND {old}")
    return Removed(steps + plans)


def make_room(connection: sqlite3.Connection, delivered: Mapping[Lane, int] | None) -> Removed:
    """One round of the rows that are missed least. It goes by seq and reads no clock."""
    used_bytes = page_bytes(connection)[0]
    chunk = min(max(used_bytes // 10_000, 200), 2000)
    record_bytes = connection.execute("SELECT total(bytes + 100) FROM records").fetchone()[0]
    # Left alone, years of weather would crowd out the steps.
    crowding = record_bytes > _RECORDS_SHARE * used_bytes
    plans: tuple[Lane, int, str] = ("records", 1 + chunk // 500, "kind = 'plan'")
    records: tuple[Lane, int, str] = ("records", chunk // 50, "1")
    steps: tuple[Lane, int, str] = ("steps", chunk, "1")
    first = [plans, records, steps] if crowding else [steps, plans]
    for lane, rows, where in first:
        if count := _delete(connection, lane, _through(delivered, lane), rows, where):
            return Removed(count)
    last: list[tuple[Lane, int, str]] = [records, ("quarters", chunk // 4, "1")]
    for lane, rows, where in [*([plans] if crowding else []), steps, plans, *last]:
        if count := _delete(connection, lane, _through(delivered, lane), rows, where):
            return Removed(count)
        if count := _delete(connection, lane, _EVERYTHING, rows, where):
            return Removed(count, count, 0) if lane == "steps" else Removed(count, 0, count)
    return Removed()


def _through(delivered: Mapping[Lane, int] | None, lane: Lane) -> int:
    return _EVERYTHING if delivered is None else delivered[lane]


def _delete(
    connection: sqlite3.Connection,
    lane: Lane,
    through_seq: int,
    rows: int,
    where: str,
    order: str = "seq",
) -> int:
    """Delete the first matches. A lane's last row stays, so that seq goes on; so does the last plan."""
    if lane == "records":
        where += f""" AND seq IS NOT (SELECT max(seq) FROM records INDEXED BY records_by_time
            WHERE site_id = {OWN_SITE_ID} AND kind = 'plan')"""
    return connection.execute(
        f"""DELETE FROM {lane} WHERE seq IN (SELECT seq FROM {lane} WHERE {where}
            AND seq <= min(?, (SELECT max(seq) FROM {lane}) - 1)
            ORDER BY {order} LIMIT ?)""",
        (through_seq, rows),
    ).rowcount
