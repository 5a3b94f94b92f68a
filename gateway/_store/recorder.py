"""The daemon's store. Callers only queue; one thread commits, prunes and recovers."""

import logging
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import msgspec
from msgspec import Struct

from gateway._clock import Clock
from gateway._control.ledger import StepRecord
from gateway._errors import InputError
from gateway._site.site import Site
from gateway._store import retention, salvage
from gateway._store.database import (
    DATABASE_NAME,
    is_damage,
    is_disk_full,
    open_to_write,
    random_id,
    to_json,
    transaction,
    write_state,
)
from gateway._store.entries import Event, Level, Profile
from gateway._store.schema import LANES, Lane
from gateway._store.writer import Record, Sink, Writer
from gateway._time import DAY_S, HOUR_S

log = logging.getLogger(__name__)
T = TypeVar("T")

_MOST_QUEUED = 10_000  # Only a disk that hangs lets the queue grow this long.
_MOST_HELD_STEPS = 3600
_MOST_HELD_BYTES = 2_500_000
_EARLY_COMMIT_ROWS = 500
_PRUNE_ROUNDS = 50  # For each commit, so that new rows never wait long behind a lowered budget.
_AGE_CHECK_S = 600


class StoreHealth(Struct, frozen=True, kw_only=True):
    ok: bool
    error: str | None
    size_bytes: int
    budget_bytes: int
    queued_rows: int  # In memory, not yet committed.
    backlog_rows: int  # Committed steps and records that the host has not confirmed; 0 without an uplink.
    coarsened_rows: int  # Steps that the host gets only as quarter-hours. This and the next count for ever.
    dropped_rows: int
    set_aside: tuple[str, ...]  # Damaged databases in the state folder.


class Marks(Struct, frozen=True):
    """How far each lane of one database has got."""

    origin: int = 0  # The database's id; 0 while none is open.
    committed: dict[Lane, int] = msgspec.field(default_factory=lambda: dict.fromkeys(LANES, 0))
    delivered: dict[Lane, int] = msgspec.field(default_factory=lambda: dict.fromkeys(LANES, 0))


class Recorder(Sink):
    """Writes DIR/gateway.db. After `start`, no method but `flush` and `stop` touches the disk or waits."""

    def __init__(
        self, site: Site, state_dir: Path, clock: Clock, clock_trusted: Callable[[], bool] = lambda: False
    ) -> None:
        self.path = state_dir / DATABASE_NAME
        self.profile = Profile.of(site, shadow=site.control.mode == "shadow")
        self.marks = Marks()
        self._site, self._clock, self._clock_trusted = site, clock, clock_trusted
        self._writer = Writer(site.name, self.profile)
        self._connection: sqlite3.Connection | None = None
        self._queue: deque[StepRecord | Record | threading.Event] = deque()
        self._lock = threading.RLock()  # Guards marks and state; never held over a disk access.
        self._state: dict[str, str] = {}
        self._changed: set[str] = set()
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._run, name="store", daemon=True)
        self._stopping = self._damaged = self._is_named = False
        self._to_salvage: Path | None = None
        self._error: str | None = None
        self._size_bytes = 0
        self._set_aside: tuple[str, ...] = ()
        self._age_check_s = self._loss_report_s = float("-inf")

    def start(self) -> None:
        """Open the database and load the state. Only one of another kind or a newer format raises."""
        self._attempt(self._open)
        self._thread.start()

    def stop(self) -> None:
        self._stopping = True
        self._wake.set()
        if self._thread.is_alive():
            self._thread.join(20)

    def flush(self, timeout_s: float = 20.0) -> bool:
        """Wait for a commit of all that is queued, and say whether it worked. Not for the control thread."""
        done = threading.Event()
        self._queue.append(done)
        self._wake.set()
        return done.wait(timeout_s) and self._error is None

    def health(self) -> StoreHealth:
        marks = self.marks
        backlog = sum(marks.committed[lane] - marks.delivered[lane] for lane in LANES if lane != "quarters")
        return StoreHealth(
            ok=self._error is None,
            error=self._error,
            size_bytes=self._size_bytes,
            budget_bytes=int(self._site.store.budget_mb * 1e6),
            queued_rows=len(self._queue) + self._writer.waiting_rows,
            backlog_rows=max(backlog, 0) if self._site.uplink.url else 0,
            coarsened_rows=self.recall("lost.coarsened_rows", int) or 0,
            dropped_rows=self.recall("lost.dropped_rows", int) or 0,
            set_aside=self._set_aside,
        )

    def remember(self, key: str, value: object, *, soon: bool = False) -> None:
        """Keep a small JSON value across restarts, from the next commit on. `soon` commits now."""
        text = to_json(value)
        with self._lock:
            if self._state.get(key) != text:
                self._state[key] = text
                self._changed.add(key)
        if soon:
            self._wake.set()

    def recall(self, key: str, kind: type[T]) -> T | None:
        """What was remembered; None if nothing was, or if it no longer fits `kind`."""
        try:
            return msgspec.json.decode(self._state.get(key, ""), type=kind)
        except (msgspec.DecodeError, TypeError):
            return None

    def mark_delivered(self, origin: int, delivered: dict[Lane, int]) -> None:
        """Note how far the host has stored each lane. It goes back for a host that was restored."""
        with self._lock:
            if origin == self.marks.origin:
                self.marks = Marks(origin, self.marks.committed, delivered)
                self.remember("store.delivered", delivered)

    def report_damage(self, origin: int) -> None:
        """For a reader that met a corrupt page."""
        if origin == self.marks.origin:
            self._damaged = True
            self._wake.set()

    def _add(self, entry: StepRecord | Record) -> None:
        if len(self._queue) >= _MOST_QUEUED:
            self._count_loss(0, 1)
            return
        self._queue.append(entry)
        # The planner's process reads issues from the database, so they do not wait.
        is_awaited = isinstance(entry, Record) and entry.kind != "event"
        if self._error is None and (is_awaited or len(self._queue) >= _EARLY_COMMIT_ROWS):
            self._wake.set()

    def _run(self) -> None:
        due_s = time.monotonic() + min(self._site.store.commit_s, 1.0)  # Show the first rows early.
        stopping = False
        while not stopping:
            self._wake.wait(max(due_s - time.monotonic(), 0.0))
            self._wake.clear()
            due_s = time.monotonic() + self._site.store.commit_s
            stopping = self._stopping
            self._tick()
        self._close()

    def _tick(self) -> None:
        waiting = []
        for _ in range(len(self._queue)):
            entry = self._queue.popleft()
            if isinstance(entry, threading.Event):
                waiting.append(entry)
            elif not self._writer.add(entry):
                self._count_loss(0, 1)
        try:
            self._attempt(self._commit)
        except Exception as error:  # Whatever it is, the next commit may work.
            self._fail(error)
        if self._error is not None:
            self._count_loss(*self._writer.shed(_MOST_HELD_STEPS, _MOST_HELD_BYTES))
        for done in waiting:
            done.set()

    def _attempt(self, work: Callable[[], object]) -> None:
        """Do the work; if it fails in a way that has a cure, cure it and try once more."""
        for is_last in (False, True):
            try:
                work()
            except (sqlite3.Error, OSError) as error:
                self._damaged = self._damaged or is_damage(error)
                if is_last or not (self._damaged or (is_disk_full(error) and self._free_pages())):
                    self._fail(error)
                    return
            else:
                if self._error is not None:
                    self._error = None
                    self._tell("store_recovered", "The database can be written again.", "info")
                return

    def _fail(self, error: Exception) -> None:
        message = str(error) if isinstance(error, InputError) else f"{self.path}: {error}"
        is_news, self._error = self._error is None, message
        if is_news:
            self._tell("store_failed", f"{message}. Control goes on; rows wait in memory.", "alarm")

    def _tell(self, name: str, message: str, level: Level) -> None:
        log.log(logging.INFO if level == "info" else logging.WARNING, "%s", message)
        self.add_event(Event(time_s=self._clock.now_s(), name=name, message=message, level=level))

    def _close(self) -> None:
        with self._lock:
            self.marks = Marks(0, self.marks.committed, self.marks.delivered)
        if self._connection:
            self._connection.close()
            self._connection = None

    def _open(self) -> sqlite3.Connection:
        if self._damaged:
            self._replace_damaged()
        if self._connection:
            return self._connection
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self._connection = connection = open_to_write(self.path, "gateway")
        try:
            connection.execute("PRAGMA cache_size = -512")
            if not salvage.is_intact(connection, self.path):
                self._damaged = True
                raise sqlite3.DatabaseError("the database failed its check")
            stored = dict(connection.execute("SELECT key, value FROM state"))
            committed = self._last_seqs(connection)
        except sqlite3.Error:
            self._close()
            raise
        with self._lock:
            self._state = stored | {key: self._state[key] for key in self._changed}
            delivered = self.recall("store.delivered", dict[Lane, int]) or {}
            delivered = {lane: min(delivered.get(lane, 0), committed[lane]) for lane in LANES}
            self.marks = Marks(self.recall("store.origin", int) or random_id(), committed, delivered)
        self._is_named = False
        self._set_aside = tuple(
            sorted(p.name for p in self.path.parent.glob(f"{DATABASE_NAME}.corrupt-*[0-9]"))
        )
        return connection

    def _replace_damaged(self) -> None:
        self._close()
        self._to_salvage = aside = salvage.set_aside(self.path)
        self._damaged = False
        saved = salvage.salvage_state(aside)
        with self._lock:
            self._state = saved | {k: v for k, v in self._state.items() if not k.startswith("store.")}
            self._changed = set(self._state)
        self._tell("store_corrupt", f"{self.path} was damaged, and is set aside as {aside.name}.", "alarm")

    def _commit(self) -> None:
        connection = self._open()
        if aside := self._to_salvage:
            self._to_salvage = None
            rows = salvage.salvage_rows(aside, connection)
            self._tell("store_salvaged", f"{rows} rows were carried over from {aside.name}.", "info")
        with self._lock:
            state = {key: self._state[key] for key in self._changed}
        with transaction(connection):
            if not self._is_named:
                self._writer.name_site(connection)
            self._writer.write(connection)
            for key, text in state.items():
                write_state(connection, key, msgspec.Raw(text))
        self._writer.clear()
        self._is_named = True
        committed = self._last_seqs(connection)
        with self._lock:
            self._changed -= {key for key, text in state.items() if self._state[key] == text}
            self.marks = Marks(self.marks.origin, committed, self.marks.delivered)
        self._prune(connection)
        self._size_bytes = sum(retention.page_bytes(connection))

    @staticmethod
    def _last_seqs(connection: sqlite3.Connection) -> dict[Lane, int]:
        return {lane: connection.execute(f"SELECT max(seq) FROM {lane}").fetchone()[0] or 0 for lane in LANES}

    def _delivered(self) -> dict[Lane, int] | None:
        return self.marks.delivered if self._site.uplink.url else None

    def _prune(self, connection: sqlite3.Connection) -> None:
        store = self._site.store
        for _ in range(_PRUNE_ROUNDS):
            if not retention.is_over_budget(connection, store.budget_mb * 1e6) or not self._make_room(
                connection
            ):
                break
        if self._clock.monotonic_s() >= self._age_check_s and self._clock_trusted():
            before_s = self._clock.now_s() - store.keep_days * DAY_S
            with transaction(connection):
                removed = retention.prune_by_age(connection, before_s, self._delivered())
            if removed.rows < 1000:
                self._age_check_s = self._clock.monotonic_s() + _AGE_CHECK_S

    def _make_room(self, connection: sqlite3.Connection) -> bool:
        with transaction(connection):
            removed = retention.make_room(connection, self._delivered())
        self._count_loss(removed.coarsened_rows, removed.dropped_rows)
        return removed.rows > 0

    def _free_pages(self) -> bool:
        """On a full disk, go on inside the space that the file already has."""
        if connection := self._connection:
            with suppress(sqlite3.Error):
                connection.execute("PRAGMA wal_checkpoint(RESTART)")
            with suppress(sqlite3.Error):
                # With pages to spare the file is not what lacks room, and deleting more would only lose rows.
                if retention.page_bytes(connection)[1] < 1_000_000:
                    self._make_room(connection)
                return True
        return False

    def _count_loss(self, coarsened_rows: int, dropped_rows: int) -> None:
        if not (coarsened_rows or dropped_rows):
            return
        with self._lock:
            health = self.health()
            coarsened_rows += health.coarsened_rows
            dropped_rows += health.dropped_rows
            self.remember("lost.coarsened_rows", coarsened_rows)
            self.remember("lost.dropped_rows", dropped_rows)
        if threading.current_thread() is self._thread and self._clock.monotonic_s() >= self._loss_report_s:
            self._loss_report_s = self._clock.monotonic_s() + HOUR_S
            message = (
                f"So far {coarsened_rows} undelivered steps are kept only as quarter-hours, and {dropped_rows} "
                "other rows were dropped. Restore the uplink, free the disk or raise [store] budget_mb."
            )
            self._tell("rows_coarsened", message, "warning")
