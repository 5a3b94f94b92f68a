"""Hand a schedule to the plants' own control system, over MQTT."""

import msgspec

from firmware_bridge._errors import BridgeError
from firmware_bridge._mqtt.client import MqttClient
from gateway._core.errors import InputError
from gateway._hydro.output import Document
from gateway._uplink.topics import topic

_WAIT_S = 10.0
_MAX_TOPIC_BYTES = 1000


class Publisher:
    """Made before planning, so that a bad URL or topic is refused at once."""

    def __init__(self, url: str, cascade_name: str, topic_name: str | None) -> None:
        self.topic = topic(cascade_name, "hydro") if topic_name is None else topic_name
        if topic_name is not None and not _is_one_topic(topic_name):
            raise InputError(
                "--topic must name one topic, such as river/schedule, without +, # or a leading $."
            )
        try:
            self._client = MqttClient(url, name="broker")
        except BridgeError as error:
            raise InputError(f"--publish: {error}") from None

    def send(self, document: Document, wait_s: float = _WAIT_S) -> None:
        """Retained, so that a control system that connects later has it too. Raises ConnectionError."""
        self._client.start()
        try:
            if not self._client.wait_connected(wait_s):
                raise ConnectionError(self._client.problem or "the broker does not answer")
            payload = msgspec.json.encode(document)
            if not self._client.publish(self.topic, payload, qos=1, retain=True, wait_s=wait_s):
                raise ConnectionError("the broker did not acknowledge it")
        finally:
            self._client.stop()


def _is_one_topic(name: str) -> bool:
    plain = name.isprintable() and not name.startswith("$") and not set(name) & {"+", "#"}
    return plain and 0 < len(name.encode()) <= _MAX_TOPIC_BYTES
