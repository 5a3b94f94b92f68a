"""The gateway's connection to the host: rows go up on it, and models and blocks share it."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path

from msgspec import Struct

from firmware_bridge._errors import BridgeError
from firmware_bridge._mqtt.client import Message, MqttClient
from gateway import __version__
from gateway._core.clock import Clock
from gateway._core.errors import SiteKeyError
from gateway._site.site import Site
from gateway._store.database import is_damage
from gateway._store.entries import Condition, Status
from gateway._store.recorder import Recorder
from gateway._uplink.messages import Ack, MessageError, pack, unpack
from gateway._uplink.sender import Sender
from gateway._uplink.topics import ACK, ROWS, topic

log = logging.getLogger(__name__)

PATIENCE_S = 15.0
_LARGEST_INBOUND_BYTES = 262_144
_LARGEST_ACK_BYTES = 1000
_FRESH_S = 5.0  # The host's time is passed on only after a round trip this short.
_LAST_WORDS_S = 2.0


class UplinkHealth(Struct, frozen=True, kw_only=True):
    connected: bool  # To the broker.
    host_answers: bool
    last_ack_s: float | None
    backlog_rows: int
    error: str | None


class UplinkService:
    """Waits are in real seconds whatever the clock's speed, because the network's are."""

    def __init__(
        self,
        site: Site,
        site_dir: Path,
        recorder: Recorder,
        clock: Clock,
        *,
        active_model: Callable[[], tuple[str, int | None] | None] = lambda: None,
        on_host_time: Callable[[float], None] = lambda host_s: None,
        on_connect: Callable[[], None] = lambda: None,
        patience_s: float = PATIENCE_S,
    ) -> None:
        self.condition: Condition | None = None  # The daemon renews it.
        self._site, self._recorder, self._clock = site, recorder, clock
        self._active_model, self._on_host_time, self._on_connect = active_model, on_host_time, on_connect
        self._sender = Sender(recorder, self._status, site.uplink.interval_s, patience_s)
        self._patience_s = patience_s
        self._acks: deque[tuple[Ack, float]] = deque(maxlen=100)
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._run, name="uplink", daemon=True)
        self._is_new_connection = False
        self._connected_s = self._stop_s = float("inf")
        self._last_ack_s: float | None = None
        self._error: str | None = None
        try:
            self._client = MqttClient(
                site.uplink.url or "",
                name="Uplink",
                folder=site_dir,
                max_payload_bytes=_LARGEST_INBOUND_BYTES,
                on_connect=self._connected,
            )
        except BridgeError as error:
            raise SiteKeyError(f"[uplink] url: {error}") from None
        self.subscribe(ACK, self._receive_ack)

    def subscribe(self, leaf: str, callback: Callable[[bytes], object]) -> None:
        """Call back, on the connection's thread, with each message to this site's `down/...` topic."""

        def handle(message: Message) -> None:
            callback(message.payload)

        self._client.subscribe(topic(self._site.name, leaf), handle, qos=0)

    def publish(self, leaf: str, payload: bytes) -> bool:
        """Send once on this site's `up/...` topic. False, with nothing queued, while offline."""
        return self._client.publish(topic(self._site.name, leaf), payload)

    def start(self) -> None:
        self._thread.start()
        self._client.start()

    def stop(self) -> None:
        """If the host is answering, first give it a moment to take the last rows."""
        self._stop_s = time.monotonic() + _LAST_WORDS_S
        self._wake.set()
        if self._thread.is_alive():
            self._thread.join(2 * _LAST_WORDS_S)
        self._client.stop()

    def health(self) -> UplinkHealth:
        connected = self._client.connected
        answers = connected and self._sender.host_answers
        error = self._client.problem or self._error
        if (
            not error
            and connected
            and not answers
            and time.monotonic() - self._connected_s > self._patience_s
        ):
            error = (
                "The broker is there, but `gridkeel collect` does not answer. Check it and the access list."
            )
        return UplinkHealth(
            connected=connected,
            host_answers=answers,
            last_ack_s=self._last_ack_s,
            backlog_rows=self._recorder.health().backlog_rows,
            error=error,
        )

    def _status(self) -> Status:
        sha256, version = self._active_model() or (None, None)
        return Status(
            version=__version__,
            time_s=self._clock.now_s(),
            coarsened_rows=self._recorder.health().coarsened_rows,
            model_sha256=sha256,
            model_version=version,
            condition=self.condition,
        )

    def _connected(self) -> None:
        self._connected_s, self._is_new_connection = time.monotonic(), True
        self._wake.set()
        self._on_connect()

    def _receive_ack(self, payload: bytes) -> None:
        try:
            self._acks.append((unpack(payload, Ack, _LARGEST_ACK_BYTES), time.monotonic()))
        except MessageError as error:
            self._error = f"The host's answer cannot be read: {error}"
        self._wake.set()

    def _run(self) -> None:
        while not self._is_done():
            self._wake.wait(min(self._site.uplink.interval_s, 1.0))
            self._wake.clear()
            origin = self._recorder.watermarks.origin
            try:
                self._exchange()
            except Exception as error:  # Whatever it is, the rows are safe and the next try may work.
                if str(error) not in (self._error or ""):
                    log.warning("Uplink: cannot send rows: %s", error)
                self._error = f"Cannot send rows: {error}"
                self._sender.close()
                if is_damage(error):
                    self._recorder.report_damage(origin)
        self._sender.close()

    def _is_done(self) -> bool:
        if self._stop_s == float("inf"):
            return False
        watermarks = self._recorder.watermarks
        can_send = self._client.connected and self._sender.host_answers and watermarks.origin
        return not can_send or watermarks.committed == watermarks.delivered or time.monotonic() > self._stop_s

    def _exchange(self) -> None:
        while self._acks:
            ack, arrived_s = self._acks.popleft()
            if (round_trip_s := self._sender.acknowledge(ack, arrived_s)) is not None:
                self._last_ack_s, self._error = self._clock.now_s(), None
                if round_trip_s < _FRESH_S:
                    self._on_host_time(ack.host_s + time.monotonic() - arrived_s + round_trip_s / 2)
        if self._is_new_connection:
            self._is_new_connection = False
            self._sender.restart()
        if self._client.connected:
            batch = self._sender.next_batch(time.monotonic(), hurry=self._stop_s != float("inf"))
            if batch:
                self.publish(ROWS, pack(batch))
