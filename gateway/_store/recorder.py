"""The daemon's store. Callers only queue; one thread commits, prunes and recovers."""

import logging
import sqlite3
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import msgspec
from msgspec.structs import replace

from gateway._core.clock import Clock
from gateway._core.errors import InputError
from gateway._core.time import DAY_S, HOUR_S
from gateway._site.site import Site
from gateway._store import retention, salvage
from gateway._store.database import (
    DATABASE_NAME,
    is_damage,
    is_disk_full,
    open_to_write,
    random_id,
    transaction,
    write_state,
)
from gateway._store.entries import STORE_CORRUPT, STORE_MISSING, Event, Level, Profile
from gateway._store.health import StoreHealth, Watermarks
from gateway._store.pace import Pace
from gateway._store.schema import STREAMS, Stream
from gateway._store.state import State
from gateway._store.writer import Entry, Record, Sink, Writer

log = logging.getLogger(__name__)
T = TypeVar("T")

_MOST_QUEUED = 10_000  # Only a disk that hangs lets the queue grow this long.
_MOST_HELD_STEPS = 3600
_MOST_HELD_BYTES = 2_500_000
_EARLY_COMMIT_ROWS = 500
_KEEP_DAYS = 60
_KEEP_RESERVE_DAYS = 190  # Grid operators ask for six months of records.
_AGE_CHECK_S = 600


class Recorder(Sink):
    """Writes DIR/gateway.db. After `start`, no method but `flush` and `stop` touches the disk or waits."""

    def __init__(
        self, site: Site, state_dir: Path, clock: Clock, clock_trusted: Callable[[], bool] = lambda: False
    ) -> None:
        self.path = state_dir / DATABASE_NAME
        self.profile = Profile.of(site, shadow=site.control.mode == "shadow")
        self.watermarks = Watermarks()
        self._site, self._clock, self._clock_trusted = site, clock, clock_trusted
        self._writer = Writer(site.name, self.profile)
        self._connection: sqlite3.Connection | None = None
        self._queue: deque[Entry | threading.Event] = deque()
        self._lock = threading.Lock()  # Guards `watermarks`; never held over a disk access.
        self._state = State()
        self._losses: Counter[str] = Counter()  # Not yet added to the totals in the state.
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
        if self._connection is None:
            self._state.load(salvage.salvage_state(self.path))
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
        watermarks = self.watermarks
        return StoreHealth(
            ok=self._error is None,
            error=self._error,
            size_bytes=self._size_bytes,
            budget_bytes=int(self._site.store.budget_mb * 1e6),
            queued_rows=len(self._queue) + self._writer.waiting_rows,
            backlog_rows=watermarks.rows_after(watermarks.delivered) if self._site.uplink.url else 0,
            coarsened_rows=self._lost("lost.coarsened_rows"),
            dropped_rows=self._lost("lost.dropped_rows"),
            set_aside=self._set_aside,
        )

    def remember(self, key: str, value: object, *, soon: bool = False) -> None:
        """Keep a small JSON value across restarts, from the next commit on. `soon` commits now."""
        self._state.set(key, value)
        if soon:
            self._wake.set()

    def recall(self, key: str, kind: type[T]) -> T | None:
        """What was remembered; None if nothing was, or if it no longer fits `kind`."""
        return self._state.get(key, kind)

    def mark_delivered(self, origin: int, delivered: dict[Stream, int]) -> None:
        """Note how far the host has stored each stream. It goes back for a host that was restored."""
        with self._lock:
            if origin == self.watermarks.origin:
                self.watermarks = replace(self.watermarks, delivered=delivered)
                self.remember("store.delivered", delivered)

    def report_damage(self, origin: int) -> None:
        """For a reader that met a corrupt page."""
        if origin == self.watermarks.origin:
            self._damaged = True
            self._wake.set()

    def _add(self, entry: Entry) -> None:
        if len(self._queue) >= _MOST_QUEUED:
            self._count_loss(0, 1)
            return
        self._queue.append(entry)
        # The planner's process reads issues from the database, so they do not wait.
        is_awaited = isinstance(entry, Record) and entry.kind != "event"
        if self._error is None and (is_awaited or len(self._queue) >= _EARLY_COMMIT_ROWS):
            self._wake.set()

    def _run(self) -> None:
        pace = Pace(self._site.store.commit_s, time.monotonic())
        stopping = False
        while not stopping:
            if self._wake.wait(pace.poll_s) or pace.is_due(len(self._queue), time.monotonic()):
                self._wake.clear()
                pace.committing(time.monotonic())
                stopping = self._stopping
                self._tick()
        if self._queue or self._losses:  # What the last commit had to report.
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
                    self._record_event("store_recovered", "The database can be written again.", "info")
                return

    def _fail(self, error: Exception) -> None:
        message = str(error) if isinstance(error, InputError) else f"{self.path}: {error}"
        is_news, self._error = self._error is None, message
        if is_news:
            self._record_event("store_failed", f"{message}. Control goes on; rows wait in memory.", "alarm")

    def _record_event(self, name: str, message: str, level: Level) -> None:
        log.log(logging.INFO if level == "info" else logging.WARNING, "%s", message)
        self.add_event(Event(time_s=self._clock.now_s(), name=name, message=message, level=level))

    def _close(self) -> None:
        with self._lock:
            self.watermarks = replace(self.watermarks, origin=0)
        if self._connection:
            self._connection.close()
            self._connection = None

    def _open(self) -> sqlite3.Connection:
        if self._connection and not self.path.exists():  # Or rows would go to a file that nobody can read.
            self._close()
            self._state.carry_over({})
            self._record_event(STORE_MISSING, f"{self.path} was removed, and is begun anew.", "alarm")
        elif self._damaged:
            self._replace_damaged()
        if self._connection:
            return self._connection
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self._connection = connection = open_to_write(self.path, "gateway")
        try:
            connection.execute("PRAGMA cache_size = -512")
            connection.execute("PRAGMA wal_autocheckpoint = 1600")
            if not salvage.is_intact(connection, self.path):
                self._damaged = True
                raise sqlite3.DatabaseError("the database failed its check")
            stored = dict(connection.execute("SELECT key, value FROM state"))
            self._note_progress(connection)
        except sqlite3.Error:
            self._close()
            raise
        self._state.load(stored)
        delivered = self.recall("store.delivered", dict[Stream, int]) or {}
        delivered = {
            stream: min(delivered.get(stream, 0), self.watermarks.committed[stream]) for stream in STREAMS
        }
        origin = self.recall("store.origin", int) or random_id()
        with self._lock:
            self.watermarks = replace(self.watermarks, origin=origin, delivered=delivered)
        self._is_named = False
        self._set_aside = tuple(
            sorted(p.name for p in self.path.parent.glob(f"{DATABASE_NAME}.corrupt-*[0-9]"))
        )
        return connection

    def _replace_damaged(self) -> None:
        self._close()
        self._to_salvage = aside = salvage.set_aside(self.path)
        self._damaged = False
        self._state.carry_over(salvage.salvage_state(aside))
        self._record_event(
            STORE_CORRUPT, f"{self.path} was damaged, and is set aside as {aside.name}.", "alarm"
        )

    def _commit(self) -> None:
        connection = self._open()
        if aside := self._to_salvage:
            self._to_salvage = None
            rows = salvage.salvage_rows(aside, connection)
            self._record_event("store_salvaged", f"{rows} rows were carried over from {aside.name}.", "info")
        self._book_losses()
        state = self._state.unsaved()
        with transaction(connection):
            if not self._is_named:
                self._writer.name_site(connection)
            self._writer.write(connection)
            for key, text in state.items():
                write_state(connection, key, msgspec.Raw(text))
        self._writer.clear()
        self._is_named = True
        self._state.mark_saved(state)
        self._prune(connection)
        self._note_progress(connection)

    def _note_progress(self, connection: sqlite3.Connection) -> None:
        last = {
            stream: connection.execute(f"SELECT max(seq) FROM {stream}").fetchone()[0] or 0
            for stream in STREAMS
        }
        first_step = connection.execute("SELECT min(seq) FROM steps").fetchone()[0] or 1
        self._size_bytes = sum(retention.page_bytes(connection))
        with self._lock:
            self.watermarks = replace(self.watermarks, committed=last, first_step=first_step)

    def _prune(self, connection: sqlite3.Connection) -> None:
        store, delivered = self._site.store, self._delivered()
        self._count_loss(*retention.keep_budget(connection, store.budget_mb * 1e6, delivered))
        if self._clock.monotonic_s() >= self._age_check_s and self._clock_trusted():
            keep_days = store.keep_days or (_KEEP_RESERVE_DAYS if self._site.fcr else _KEEP_DAYS)
            if retention.prune_by_age(connection, self._clock.now_s() - keep_days * DAY_S, delivered):
                self._age_check_s = self._clock.monotonic_s() + _AGE_CHECK_S

    def _delivered(self) -> dict[Stream, int] | None:
        return self.watermarks.delivered if self._site.uplink.url else None

    def _free_pages(self) -> bool:
        if self._connection:
            self._count_loss(*retention.reuse_pages(self._connection, self._delivered()))
        return self._connection is not None

    def _count_loss(self, coarsened_rows: int, dropped_rows: int) -> None:
        with self._lock:
            self._losses += Counter(
                {"lost.coarsened_rows": coarsened_rows, "lost.dropped_rows": dropped_rows}
            )

    def _lost(self, key: str) -> int:
        return (self.recall(key, int) or 0) + self._losses[key]

    def _book_losses(self) -> None:
        if not self._losses:
            return
        with self._lock:
            for key in list(self._losses):
                self._state.set(key, (self.recall(key, int) or 0) + self._losses.pop(key))
        if self._clock.monotonic_s() >= self._loss_report_s:
            self._loss_report_s = self._clock.monotonic_s() + HOUR_S
            health = self.health()
            message = (
                f"So far {health.coarsened_rows} undelivered steps are kept only as quarter-hours, and "
                f"{health.dropped_rows} other rows were dropped. Restore the uplink, free the disk or raise "
                "[store] budget_mb."
            )
            self._record_event("rows_coarsened", message, "warning")
