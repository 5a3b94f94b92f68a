"""Sign a model and see it active on a gateway, through the broker alone."""

import queue
from collections.abc import Callable
from typing import Self

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from firmware_bridge._errors import BridgeError
from firmware_bridge._mqtt.client import MqttClient
from gateway._core.errors import InputError
from gateway._core.time import YEAR_S
from gateway._updates.envelope import Refusal
from gateway._updates.protocol import TO_GATEWAY, TO_HOST, Progress
from gateway._uplink.topics import topic
from training._fleet.keys import next_version, sign
from training._fleet.sender import ModelSender

DEFAULT_WAIT_S = 60.0
_FURTHEST_AHEAD_MS = 200 * YEAR_S * 1000


class PushError(Exception):
    """The gateway did not report the model active. With no `refusal`, it did not answer."""

    def __init__(self, message: str, refusal: Refusal | None = None) -> None:
        super().__init__(message)
        self.refusal = refusal


class BrokerChannel:
    """The two model topics of one site."""

    def __init__(self, broker_url: str, site_name: str) -> None:
        self._topic = topic(site_name, TO_GATEWAY)
        self._inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        try:
            self.client = MqttClient(broker_url, name="broker")
        except BridgeError as error:
            raise InputError(f"--broker: {error}") from None
        self.client.subscribe(
            topic(site_name, TO_HOST), lambda message: self._inbox.put(message.payload), qos=0
        )

    def __enter__(self) -> Self:
        self.client.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.client.stop()

    def send(self, payload: bytes) -> None:
        self.client.wait_connected(1)
        self.client.publish(self._topic, payload)

    def receive(self, timeout_s: float) -> bytes | None:
        try:
            return self._inbox.get(timeout=timeout_s)
        except queue.Empty:
            return None


def push_model(
    model: bytes,
    site_name: str,
    key: Ed25519PrivateKey,
    broker_url: str,
    *,
    wait_s: float = DEFAULT_WAIT_S,
    version: int | None = None,
    on_progress: Callable[[int], None] = lambda received: None,
) -> int:
    """Return the version once the gateway reports it active, or raise PushError."""
    with BrokerChannel(broker_url, site_name) as channel:

        def offer(version: int) -> Progress:
            sender = ModelSender(channel, sign(model, site_name, key, version), model, on_progress)
            if answer := sender.run(wait_s):
                return answer
            raise PushError(_silence_words(site_name, wait_s, sender.last, channel.client.problem))

        signed_as = version or next_version()
        answer = offer(signed_as)
        if version is None and _deserves_another_try(answer, signed_as):
            signed_as = max(signed_as, answer.highest_version) + 1
            answer = offer(signed_as)
    if answer.state == "active":
        return signed_as
    words = "".join(letter for letter in str(answer.refusal)[:1000] if letter.isprintable())
    raise PushError(f"{site_name!r} refused the model as {words}", answer.refusal)


def _deserves_another_try(answer: Progress, version: int) -> bool:
    """An earlier push came from a faster clock, or a power cut damaged the part already received."""
    curable = answer.refusal is not None and answer.refusal.cause in ("replayed", "altered")
    # Answers are not signed: the bound keeps a forged one from using up all versions.
    return curable and answer.highest_version < version + _FURTHEST_AHEAD_MS


def _silence_words(site_name: str, wait_s: float, last: Progress | None, problem: str | None) -> str:
    if last:
        return (
            f"The transfer to {site_name!r} stalled after {last.received} bytes, and the model is not "
            "known to be active. Push again to go on from there."
        )
    if problem:
        return f"The broker could not be used for {wait_s:g} s: {problem}. Check --broker."
    return (
        f"{site_name!r} did not answer in {wait_s:g} s. Check the name, the gateway's [uplink] and "
        "the broker's access list, or give a longer --wait."
    )
