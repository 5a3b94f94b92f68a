"""A meter and a battery on MQTT, which time how soon each sample is answered."""

import random
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from firmware_bridge._mqtt.client import Message, MqttClient


class Meter:
    def __init__(self, client: MqttClient) -> None:
        self._client = client
        self._answered = threading.Event()
        self._battery_kw = 0.0
        client.subscribe("setpoint", self._follow, qos=0)

    def _follow(self, message: Message) -> None:
        self._battery_kw = float(message.payload)
        self._answered.set()

    def sample(self, period_s: float) -> float | None:
        """Publish, and wait out the period. Returns the time until the setpoint, or None if none came."""
        self._client.publish("soc", "0.5")
        self._client.publish("battery", str(self._battery_kw))
        time.sleep(period_s / 2)
        self._answered.clear()
        sent_s = time.monotonic()
        self._client.publish("grid", str(random.uniform(-20, 20) - self._battery_kw))
        delay_s = time.monotonic() - sent_s if self._answered.wait(1.0) else None
        time.sleep(max(sent_s + period_s / 2 - time.monotonic(), 0.0))
        return delay_s


@contextmanager
def meter_on(port: int) -> Iterator[Meter]:
    client = MqttClient(f"mqtt://127.0.0.1:{port}")
    meter = Meter(client)
    client.start()
    try:
        yield meter
    finally:
        client.stop()
