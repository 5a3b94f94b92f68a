"""One simulated MQTT link: the plant's readings as messages, and messages as its setpoint."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from firmware_bridge._errors import NoValueError
from firmware_bridge._layout import Layout
from firmware_bridge._mqtt.client import Message, MqttClient
from firmware_bridge._payload import format_payload, parse_payload
from firmware_bridge._settings import SETPOINT, SIGNALS, Point, quantity, several
from firmware_bridge._twin.plant import Plants


class Publisher:
    def __init__(
        self, layout: Layout, link: str, plants: Plants, command: Callable[[str, float], None]
    ) -> None:
        self._plants = plants
        self._command = command
        self._signals: dict[str, Message] = {}  # By topic: the last that was sent.
        self._parts: dict[str, float] = {}
        # The meter comes last, so that its control step finds the other readings fresh.
        self._points = sorted(layout.measured_on(link).items(), key=lambda item: item[0] == "grid_kw")
        self.client = MqttClient(
            layout.links[link].url, name=f"twin {link}", folder=layout.folder, on_connect=self._forget_signal
        )
        for name, point in layout.outputs_on(link).items():
            for topic in several(point.topic) if quantity(name) == SETPOINT else ():
                self.client.subscribe(topic, partial(self._receive, name, point), qos=0)

    def messages(self) -> list[Message]:
        """One sample of every point. Points that share a topic share one JSON object."""
        by_topic: dict[str, list[tuple[Point, float | None, float]]] = {}
        signal_topics: tuple[str, ...] = ()
        for name, point in self._points:
            value, plant = self._plants.read(name, point), self._plants.of(name)
            if value is None:
                continue
            if quantity(name) in SIGNALS:
                signal_topics += several(point.topic)
            time_s = plant.metered_s if name == "grid_kw" else plant.time_s
            for topic in several(point.topic):
                by_topic.setdefault(topic, []).append((point, None if math.isinf(value) else value, time_s))
            for topic in several(point.minus_topic):
                by_topic.setdefault(topic, []).append((point, point.offset, time_s))
        return [Message(topic, _joined(parts), topic in signal_topics) for topic, parts in by_topic.items()]

    def publish(self, messages: list[Message]) -> None:
        """The curtailment signal goes out retained, and only when it changes."""
        for message in messages:
            if message != self._signals.get(message.topic):
                sent = self.client.publish(message.topic, message.payload, retain=message.retained)
                if sent and message.retained:
                    self._signals[message.topic] = message

    def _forget_signal(self) -> None:
        self._signals.clear()

    def _receive(self, name: str, point: Point, message: Message) -> None:
        if message.retained:
            return
        with suppress(NoValueError):
            self._parts[message.topic] = parse_payload(SETPOINT, point, message.payload)[0] or 0.0
            raw = sum(self._parts.get(topic, 0.0) for topic in several(point.topic))
            self._command(name, raw * point.scale + point.offset)


def _joined(parts: list[tuple[Point, float | None, float]]) -> bytes:
    document: dict[str, object] = {}
    return [format_payload(point, value, time_s, document) for point, value, time_s in parts][-1]
