"""Points on an MQTT broker."""

import math
import threading
from contextlib import suppress

from firmware_bridge._clock import Clock
from firmware_bridge._errors import LinkError, NoValueError
from firmware_bridge._fault_log import LinkHealth
from firmware_bridge._layout import Layout
from firmware_bridge._mqtt.client import Message, MqttClient
from firmware_bridge._outputs.commander import Commander
from firmware_bridge._payload import Timestamp, format_payload, parse_payload
from firmware_bridge._readings import Readings
from firmware_bridge._settings import BMS_LIMITS, SIGNALS, Point, quantity, several
from firmware_bridge._sums import signed_sum

_FROZEN_AFTER_S = 2.0  # Timestamps in whole seconds repeat for a while on a fast meter.
_PHASES_WITHIN_S = 5.0
_KEEPALIVE_S = 10


class _Listener:
    """Turns the messages of one point into samples."""

    def __init__(self, name: str, point: Point, readings: Readings, clock: Clock) -> None:
        self._name = name
        self._point = point
        self._readings = readings
        self._clock = clock
        self._stands = quantity(name) in (*SIGNALS, *BMS_LIMITS)  # It holds until it is changed.
        self.topics = {*several(point.topic), *several(point.minus_topic)}
        self._parts: dict[str, float | NoValueError] = {}  # By topic: the raw values of the current round.
        self._heard_s: dict[str, float] = {}
        self._stamps: dict[str, tuple[float, float]] = {}  # By topic: the timestamp, and when it changed.

    def receive(self, message: Message) -> None:
        name, point, now_s = self._name, self._point, self._clock.monotonic_s()
        self._heard_s = self._heard_s or dict.fromkeys(self.topics, now_s)
        is_signal = quantity(name) in SIGNALS
        if message.retained and not self._stands:
            self._readings.note(name, "only a retained value has come, which may be of any age")
            return
        try:
            raw, stamp = parse_payload(quantity(name), point, message.payload)
            if raw is None and not is_signal:
                raise NoValueError("the payload is empty or null")
            if stamp and not self._stands:
                self._check_not_frozen(message.topic, stamp.time_s, now_s)
        except NoValueError as error:
            if point.missing_as_zero:
                self._add_part(message.topic, error, None, now_s)
            else:
                self._parts.pop(message.topic, None)
                self._readings.put_missing(name, str(error))
            return
        if raw is None:
            self._readings.put(name, math.inf)
        else:
            self._add_part(message.topic, raw, stamp, now_s)

    def _check_not_frozen(self, topic: str, time_s: float, now_s: float) -> None:
        last_time_s, changed_s = self._stamps.get(topic, (None, now_s))
        if time_s != last_time_s:
            self._stamps[topic] = (time_s, now_s)
        elif now_s - changed_s > _FROZEN_AFTER_S:
            raise NoValueError("its timestamp stands still")

    def _add_part(self, topic: str, raw: float | NoValueError, stamp: Timestamp | None, now_s: float) -> None:
        """Give a sample each time that all topics have spoken anew. Limits need not be new."""
        point = self._point
        self._parts[topic], self._heard_s[topic] = raw, now_s
        awaited = set(self._heard_s)
        if not self._stands:
            recent = {
                topic for topic, heard_s in self._heard_s.items() if now_s - heard_s <= _PHASES_WITHIN_S
            }
            self._parts = {topic: part for topic, part in self._parts.items() if topic in recent}
            awaited = recent if point.missing_as_zero else awaited
        if not self._parts.keys() >= awaited:
            return
        try:
            total = signed_sum(
                self._part, several(point.topic), several(point.minus_topic), point.missing_as_zero
            )
        except NoValueError as error:
            self._readings.put_missing(self._name, str(error))
        else:
            self._readings.put(self._name, total * point.scale + point.offset, *(stamp or ()))
        if not self._stands:
            self._parts.clear()

    def _part(self, topic: str) -> float:
        part = self._parts.get(topic, NoValueError(f"nothing has come on {topic}"))
        if isinstance(part, NoValueError):
            raise part
        return part


class _Connection:
    """One client, with at most one output: a connection has only one will."""

    def __init__(self, link: str, layout: Layout, output: Point | None, commander: Commander | None) -> None:
        self._commander = commander
        self._lock = threading.Lock()
        will = None
        if output and commander:  # If this process dies, the broker sends the fallback.
            will = Message(several(output.topic)[0], format_payload(output, commander.fallback))
        self.client = MqttClient(
            layout.links[link].url,
            name=f"link {link}",
            folder=layout.folder,
            will=will,
            keepalive_s=_KEEPALIVE_S,
            on_connect=self._resume,
            defer_login=True,
        )

    def flush(self) -> None:
        # Publishing only queues, so the caller's thread can do it. What fails is sent on reconnection.
        with self._lock, suppress(LinkError):
            if self._commander and self._commander.has_work:
                self._commander.flush(self._write)

    def _resume(self) -> None:
        if self._commander:
            with self._lock:
                self._commander.forget_device()
            self.flush()

    def _write(self, point: Point, value: float) -> None:
        for topic in several(point.topic):
            if not self.client.publish(topic, format_payload(point, value)):
                raise LinkError("the broker is not connected")


class MqttLink:
    """Everything goes at QoS 0 in a clean session: a late measurement or setpoint is worse than none."""

    def __init__(
        self, name: str, layout: Layout, readings: Readings, commanders: dict[str, Commander], clock: Clock
    ) -> None:
        self._by_output = {
            output: _Connection(name, layout, layout.points[output], commander)
            for output, commander in commanders.items()
        }
        connections = list(self._by_output.values()) or [_Connection(name, layout, None, None)]
        self._clients = [connection.client for connection in connections]
        for point_name, point in layout.measured_on(name).items():
            listener = _Listener(point_name, point, readings, clock)
            for topic in listener.topics:
                self._clients[0].subscribe(topic, listener.receive, qos=0)

    def start(self) -> None:
        for client in self._clients:
            client.start()

    def stop(self) -> None:
        for client in self._clients:
            client.stop()

    def health(self) -> LinkHealth:
        healths = [client.health() for client in self._clients]
        return next((health for health in healths if not health.connected), healths[0])

    def reaches(self, output: str) -> bool:
        return self._by_output[output].client.health().connected

    def wake(self, output: str, urgent: bool = False) -> None:
        self._by_output[output].flush()
