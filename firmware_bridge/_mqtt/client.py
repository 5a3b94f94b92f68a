"""An MQTT client that is set up by its URL and reconnects for ever."""

import hashlib
import os
import socket
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from msgspec import Struct
from paho.mqtt.client import Client, MQTTMessage, topic_matches_sub
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from firmware_bridge._errors import BridgeError
from firmware_bridge._fault_log import FaultLog, LinkHealth
from firmware_bridge._tls import tls_context
from firmware_bridge._url import Broker, parse_broker

_RETRY_S = (0.5, 5.0)  # It doubles from the first to the second.
_LONGEST_HEADER_BYTES = 65540  # A topic with its length, and a packet identifier.
_STOP_WAIT_S = 1.0


class Message(Struct, frozen=True):
    topic: str
    payload: bytes
    retained: bool = False  # On receipt: the broker's stored copy, of unknown age.


Handler = Callable[[Message], None]


class _Paho(Client):
    """MQTT 3.1.1 cannot tell the broker a size limit, and paho would hold a packet of 256 MB."""

    max_packet_bytes = 0
    connect_error: OSError | None = None
    before_connect: Callable[[], None]

    def _sock_recv(self, bufsize: int) -> bytes:
        del self._in_packet["packet"][self.max_packet_bytes :]
        return super()._sock_recv(min(bufsize, 65536))

    def reconnect(self) -> MQTTErrorCode:
        try:
            self.before_connect()
            return super().reconnect()
        except OSError as error:
            self.connect_error = error
            raise

    def rename(self, client_id: str) -> None:
        self._client_id = client_id.encode()

    def halt(self) -> None:
        """Unlike `loop_stop`, do not sit out a connection attempt."""
        thread = self._thread
        self.disconnect()
        self._thread_terminate = True
        if thread and thread is not threading.current_thread():
            thread.join(_STOP_WAIT_S)


class MqttClient:
    """Handlers and `on_connect` run on the client's thread. Relative paths in the URL start at `folder`.

    An unreadable login or certificate raises BridgeError. With `defer_login` it is the client's `problem`
    instead, and is read again at each try to connect.
    """

    def __init__(
        self,
        url: str,
        *,
        name: str = "MQTT",
        folder: Path = Path(),
        client_id: str = "",
        clean_session: bool = True,
        will: Message | None = None,
        max_payload_bytes: int = 65536,
        keepalive_s: int = 30,
        on_connect: Callable[[], None] | None = None,
        defer_login: bool = False,
    ) -> None:
        self._broker = broker = parse_broker(url)
        self._max_payload_bytes = max_payload_bytes
        self._keepalive_s = keepalive_s
        self._on_connect = on_connect
        self._fault = FaultLog(f"{name} ({broker.host}:{broker.port})")
        self._message_fault = FaultLog(name)
        self._lock = threading.Lock()
        self._subscriptions: dict[str, tuple[int, list[Handler]]] = {}
        self._unconfirmed: dict[int | None, str] = {}
        self._ready = threading.Event()
        self._online = self._stopping = False
        self._folder = folder
        self._named_after = will.topic if will and not client_id else None
        self._has_login = False
        self.paho = _Paho(CallbackAPIVersion.VERSION2, client_id=client_id, clean_session=clean_session)
        self.paho.max_packet_bytes = max_payload_bytes + _LONGEST_HEADER_BYTES
        self.paho.reconnect_delay_set(*_RETRY_S)  # type: ignore[arg-type]
        self.paho.on_socket_open = _send_without_delay
        self.paho.on_connect = self._connected
        self.paho.on_connect_fail = self._failed
        self.paho.on_disconnect = self._disconnected
        self.paho.on_subscribe = self._subscribed
        self.paho.on_message = self._received
        self.paho.before_connect = self._read_deferred_login
        if not defer_login:
            self._read_login()
        if will:
            self.paho.will_set(will.topic, will.payload, qos=1, retain=will.retained)

    def start(self) -> None:
        self._stopping = False
        self.paho.connect_async(self._broker.host, self._broker.port, self._keepalive_s)
        self.paho.loop_start()

    def stop(self) -> None:
        """Send what is queued and disconnect; the will is not published."""
        self._stopping = True
        self.paho.halt()
        self._go_offline()

    @property
    def connected(self) -> bool:
        return self._online

    @property
    def problem(self) -> str | None:
        return self._fault.problem

    def health(self) -> LinkHealth:
        # Until its subscriptions are confirmed, a link still misses messages.
        return LinkHealth(self._ready.is_set(), self.problem, self._fault.count)

    def wait_connected(self, timeout_s: float) -> bool:
        """Wait until the broker has answered the connection and every subscription."""
        return self._ready.wait(timeout_s)

    def subscribe(self, topic_filter: str, handler: Handler, qos: int = 1) -> None:
        """Subscribe now if connected, and again at each reconnection."""
        with self._lock:
            handlers = self._subscriptions.get(topic_filter, (qos, []))[1]
            self._subscriptions = self._subscriptions | {topic_filter: (qos, [*handlers, handler])}
            if self._online:
                self._ready.clear()
                self._unconfirmed[self.paho.subscribe(topic_filter, qos)[1]] = topic_filter

    def publish(
        self, topic: str, payload: bytes | str, qos: int = 0, retain: bool = False, wait_s: float = 0
    ) -> bool:
        """False while offline, with nothing queued. With `wait_s`, True means that the broker has it."""
        if not self._online:
            return False
        sent = self.paho.publish(topic, payload, qos, retain)
        if sent.rc != MQTTErrorCode.MQTT_ERR_SUCCESS or not wait_s:
            return sent.rc == MQTTErrorCode.MQTT_ERR_SUCCESS
        try:
            sent.wait_for_publish(wait_s)
            return sent.is_published()
        except RuntimeError:  # The connection broke meanwhile.
            return False

    def _read_login(self) -> None:
        broker, credentials = self._broker, _credentials(self._broker, self._folder)
        if broker.tls:
            self.paho.tls_set_context(tls_context(self._folder, broker.ca, broker.cert, broker.key))
        if credentials:
            self.paho.username_pw_set(*credentials)
        if self._named_after:
            self.paho.rename(_lasting_id(credentials[0] if credentials else "", self._named_after))
        self._has_login = True

    def _read_deferred_login(self) -> None:
        try:
            if not self._has_login:
                self._read_login()
        except BridgeError as error:
            raise OSError(str(error)) from None  # paho tries again after this kind alone.

    def _connected(self, _client: Client, _data: Any, _flags: Any, reason: ReasonCode, _more: Any) -> None:
        if reason.is_failure:
            self._fault.report(f"the broker refused the connection ({reason}). Check the credentials")
            return
        self._fault.clear()
        with self._lock:
            self._online = True
            self._unconfirmed = {
                self.paho.subscribe(topic, qos)[1]: topic for topic, (qos, _) in self._subscriptions.items()
            }
            if not self._unconfirmed:
                self._ready.set()
        if self._on_connect:
            self._guarded(self._on_connect)

    def _subscribed(
        self, _client: Client, _data: Any, mid: int, reasons: list[ReasonCode], _more: Any
    ) -> None:
        with self._lock:
            topic = self._unconfirmed.pop(mid, "")
            if any(reason.is_failure for reason in reasons):
                self._fault.report(f"the broker refused the subscription to {topic}. Check its access list")
            if not self._unconfirmed:
                self._ready.set()

    def _failed(self, _client: Client, _data: Any) -> None:
        error = self.paho.connect_error
        self._fault.report(f"cannot connect: {error and (error.strerror or error)}")

    def _disconnected(self, *_: Any) -> None:
        was_online = self._online
        self._go_offline()
        if not self._stopping and (was_online or not self.problem):
            hint = "" if was_online else " before it was accepted. Check the port, TLS and certificates"
            self._fault.report(f"the connection was lost{hint}")

    def _go_offline(self) -> None:
        self._online = False
        self._ready.clear()

    def _received(self, _client: Client, _data: Any, received: MQTTMessage) -> None:
        try:
            message = Message(received.topic, bytes(received.payload), bool(received.retain))
        except UnicodeDecodeError:
            return
        if len(message.payload) > self._max_payload_bytes:
            self._message_fault.report(
                f"dropped a message of over {self._max_payload_bytes} bytes on {message.topic!r}"
            )
            return
        for topic_filter, (_, handlers) in self._subscriptions.items():
            if topic_filter == message.topic or (
                ("+" in topic_filter or "#" in topic_filter)
                and topic_matches_sub(topic_filter, message.topic)
            ):
                for handler in handlers:
                    self._guarded(handler, message)

    def _guarded(self, callback: Callable[..., None], *arguments: Message) -> None:
        try:
            callback(*arguments)
        except Exception as error:  # It would end paho's thread, and all reconnecting with it.
            self._message_fault.report(f"a handler failed: {error!r}")


def check_login(broker: Broker, folder: Path) -> None:
    """Raise BridgeError if the login or a certificate cannot be read."""
    _credentials(broker, folder)
    if broker.tls:
        tls_context(folder, broker.ca, broker.cert, broker.key)


def _lasting_id(user: str, will_topic: str) -> str:
    """The same after a restart, in the 23 letters and digits that every broker must accept.

    Under a new id, the broker would keep a dead connection until its keep-alive ran out, and then send its
    will over what the new one has said. Under the same id it ends the old connection first.
    """
    return "gridkeel" + hashlib.sha256(f"{user}:{will_topic}".encode()).hexdigest()[:15]


def _send_without_delay(_client: Client, _data: Any, connection: Any) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def _credentials(broker: Broker, folder: Path) -> tuple[str, str] | None:
    if broker.credentials:
        source = str(folder / broker.credentials)
        try:
            with Path(source).open(encoding="utf-8-sig", errors="replace") as file:
                line = file.readline(4096).rstrip("\r\n")
        except OSError as error:
            raise BridgeError(f"{source}: {error.strerror}. It should hold one line, user:password") from None
    elif broker.credentials_env:
        source = f"The variable {broker.credentials_env}"
        line = os.environ.get(broker.credentials_env, "")
    else:
        return None
    user, colon, password = line.partition(":")
    if not (user and colon):
        raise BridgeError(f"{source} must hold user:password")
    return user, password
