"""The collector: it stores each site's batches, and confirms them only once they are on disk.

One thread on one connection does all the writing. In SQLite before 3.51.3, two connections that write and
checkpoint a WAL database at the same instant can lose a committed transaction (the "WAL-reset bug").
"""

import logging
import threading
import time
from collections.abc import Sequence
from pathlib import Path

from msgspec import Struct

from firmware_bridge._errors import BridgeError
from firmware_bridge._mqtt.client import Message, MqttClient
from gateway._core.clock import Clock
from gateway._core.errors import InputError
from gateway._core.time import DAY_S
from gateway._store.database import explained, open_to_write, transaction, write_state
from gateway._uplink.messages import MAX_MESSAGE_BYTES, Ack, MessageError, pack
from gateway._uplink.topics import ACK, ROWS, every_site, site_of, topic
from training._fleet.collect.influx import Influx, InfluxCopier
from training._fleet.collect.intake import check_batch, forget_progress, store_batch

log = logging.getLogger(__name__)

_MOST_WAITING_BYTES = 200_000_000
_ENTRY_BYTES = 1000  # Counted for each waiting site beside its payload.
_LONGEST_COMMIT_S = 0.5
_GATHER_S = 0.05  # With many sites about, wait this long so that they share a commit.
_WARN_EVERY_S = 60.0
_PRUNE_EVERY_S = 60.0
_PRUNED_ROWS = 50_000  # In one commit: more than it can add, so that pruning keeps up.


class CollectorHealth(Struct, frozen=True, kw_only=True):
    connected: bool
    batches: int
    steps: int  # Repeats included.
    refused: int
    error: str | None
    influx_error: str | None


class Collector:
    def __init__(
        self,
        broker_url: str,
        path: Path,
        *,
        influx: Influx | None = None,
        influx_from_start: bool = False,
        resend: Sequence[str] = (),
        keep_days: float | None = None,
        clock: Clock | None = None,
    ) -> None:
        self._path, self._clock, self._keep_days = path, clock or Clock(), keep_days
        self._arrival = threading.Condition()
        self._unsaved_state: dict[str, object] = {}
        self._prune_s = 0.0  # When old steps are next looked for, in monotonic time.
        try:
            self._client = MqttClient(broker_url, name="Broker", max_payload_bytes=MAX_MESSAGE_BYTES)
        except BridgeError as error:
            raise InputError(f"--broker: {error}") from None
        self._client.subscribe(every_site(ROWS), self._receive, qos=0)
        path.parent.mkdir(parents=True, exist_ok=True)
        with explained(path):
            self._connection = open_to_write(path, "host")
            self._connection.executescript(
                "PRAGMA cache_size = -16000; PRAGMA wal_autocheckpoint = 20000;"
                "PRAGMA journal_size_limit = 100000000"
            )
            for site in resend:
                if not forget_progress(self._connection, site):
                    log.warning("--resend: %r is not in %s. A new site sends all it has anyway.", site, path)
            self._copier = influx and InfluxCopier(path, influx, self._remember, from_start=influx_from_start)
        # A gateway has one batch under way, so a newer message replaces the older: none crowds others out.
        self._waiting: dict[str, bytes] = {}
        self._waiting_bytes = 0
        self._thread = threading.Thread(target=self._run, name="collect", daemon=True)
        self._stopping = False
        self._batches = self._steps = self._refused = 0
        self._warned_s: dict[str, float] = {}
        self._error: str | None = None

    def start(self) -> None:
        self._thread.start()
        self._client.start()
        if self._copier:
            self._copier.start()

    def stop(self) -> None:
        if self._copier:  # First, so that its last place is stored.
            self._copier.stop()
        with self._arrival:
            self._stopping = True
            self._arrival.notify()
        self._thread.join()
        self._client.stop()
        self._connection.close()

    def wait_connected(self, timeout_s: float) -> bool:
        return self._client.wait_connected(timeout_s)

    def health(self) -> CollectorHealth:
        return CollectorHealth(
            connected=self._client.connected,
            batches=self._batches,
            steps=self._steps,
            refused=self._refused,
            error=self._client.problem or self._error,
            influx_error=self._copier.error if self._copier else None,
        )

    def _receive(self, message: Message) -> None:
        site = site_of(message.topic)
        if site is None or message.retained:
            return
        with self._arrival:
            older = self._waiting.get(site)
            growth = len(message.payload) + (_ENTRY_BYTES if older is None else -len(older))
            if self._waiting_bytes + growth <= _MOST_WAITING_BYTES:  # Otherwise its gateway tries again.
                self._waiting[site] = message.payload
                self._waiting_bytes += growth
                self._arrival.notify()

    def _remember(self, key: str, value: object) -> None:
        """With the next commit. After a kill before it, InfluxDB only gets some points again."""
        with self._arrival:
            self._unsaved_state[key] = value
            self._arrival.notify()

    def _take(self) -> tuple[str, bytes] | None:
        with self._arrival:
            if (site := next(iter(self._waiting), None)) is None:
                return None
            payload = self._waiting.pop(site)
            self._waiting_bytes -= len(payload) + _ENTRY_BYTES
            return site, payload

    def _run(self) -> None:
        while True:
            with self._arrival:
                self._arrival.wait_for(lambda: self._waiting or self._unsaved_state or self._stopping)
                state, self._unsaved_state = self._unsaved_state, {}
            if self._stopping and not state:
                return
            try:
                acks = self._store_waiting(state)
            except Exception as error:  # Nothing was confirmed, so the gateways keep these rows.
                self._error = f"{self._path}: {error}"
                self._warn("", f"Cannot store rows in {self._error}. They wait on the gateways.")
                continue
            self._error = None
            for site, ack in acks:
                self._client.publish(topic(site, ACK), pack(ack))
            if len(acks) > 1 and not self._waiting:
                time.sleep(_GATHER_S)

    def _store_waiting(self, state: dict[str, object]) -> list[tuple[str, Ack]]:
        acks, steps = [], 0
        until_s = time.monotonic() + _LONGEST_COMMIT_S
        waiting = self._take()  # Before the transaction: if that cannot begin, the queue still moves.
        with transaction(self._connection):
            for key, value in state.items():
                write_state(self._connection, key, value)
            if self._keep_days is not None and time.monotonic() >= self._prune_s:
                self._prune(self._keep_days)
            while waiting:
                try:
                    delivery = check_batch(*waiting)
                except MessageError as error:
                    self._refused += 1
                    self._warn(waiting[0], f"Refused a message from {waiting[0]!r}: {error}")
                else:
                    now_s = self._clock.now_s()
                    resend_after = store_batch(self._connection, delivery, now_s)
                    ack = Ack(nonce=delivery.batch.nonce, host_s=now_s, resend_after=resend_after)
                    acks.append((delivery.site, ack))
                    if delivery.damaged_rows:
                        message = f"Left out {delivery.damaged_rows} garbled rows from {delivery.site!r}."
                        self._warn(delivery.site, f"{message} Its card may be worn.")
                    steps += len(delivery.rows.get("steps", ()))
                waiting = self._take() if time.monotonic() < until_s else None
        self._batches += len(acks)
        self._steps += steps
        return acks

    def _prune(self, keep_days: float) -> None:
        """Delete some old steps. Those that InfluxDB still lacks stay."""
        before_s = self._clock.now_s() - keep_days * DAY_S
        through_id = self._copier.last_step_id if self._copier else 2**62
        deleted = self._connection.execute(
            """DELETE FROM steps WHERE id IN (
            SELECT steps.id FROM sites CROSS JOIN steps ON site_id = sites.id
            WHERE time_s < ? AND +steps.id <= ? LIMIT ?)""",
            (before_s, through_id, _PRUNED_ROWS),
        ).rowcount
        if deleted < _PRUNED_ROWS:
            self._prune_s = time.monotonic() + _PRUNE_EVERY_S

    def _warn(self, subject: str, message: str) -> None:
        now_s = time.monotonic()
        self._warned_s = {key: at_s for key, at_s in self._warned_s.items() if now_s - at_s < _WARN_EVERY_S}
        if subject not in self._warned_s and len(self._warned_s) < 100:
            self._warned_s[subject] = now_s
            log.warning("%s", message)
