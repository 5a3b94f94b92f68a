"""A gateway's model service with its keys, on its own or behind a broker."""

import hashlib
from contextlib import contextmanager

from firmware_bridge._mqtt.client import MqttClient
from gateway._core.clock import Clock
from gateway._updates.checks import CheckRequest
from gateway._updates.envelope import Manifest
from gateway._updates.protocol import TO_GATEWAY, TO_HOST
from gateway._updates.service import ModelService
from gateway._updates.slots import Slots
from gateway._uplink.topics import topic
from tests.support.sites import wind_farm, write_site
from training._fleet.keys import generate_keys, load_key, sign


def sha256(content):
    return hashlib.sha256(content).hexdigest()


class Box:
    """A site file that trusts a new key by a relative path, and a state folder."""

    def __init__(self, folder, name="wind-farm", **sections):
        self.folder, self.name, self.state = folder, name, folder / "state"
        self.key_file, _ = generate_keys(folder / "keys")
        self.key = load_key(self.key_file)
        sections["uplink"] = sections.get("uplink", {}) | {"trusted_keys": ["keys/signing.pub"]}
        self.site = wind_farm(site={"name": name}, **sections)
        self.site_file = write_site(self.site, folder / "site.toml")
        self.slots = Slots(self.state)
        self.events = []

    @property
    def active(self):
        slot = self.slots.read().active
        return slot and slot.sha256

    def signed(self, model, version, site=None, key=None):
        return sign(model, site or self.name, key or self.key, version) + model

    def place(self, model, version):
        """Activate a model with no checks."""
        self.slots.activate(Manifest(self.name, version, len(model), sha256(model)), "", model, 0.0)

    def request(self, **fields):
        keys = [str(self.folder / "keys/signing.pub")]
        return CheckRequest(
            **{"site": self.site, "state_dir": str(self.state), "trusted_keys": keys} | fields
        )

    @contextmanager
    def running(self, **callbacks):
        service = ModelService(
            self.site, self.folder, self.state, Clock(),
            on_event=lambda code, text, level: self.events.append((code, text)), **callbacks,
        )  # fmt: skip
        service.start()
        try:
            yield service
        finally:
            service.stop()

    @contextmanager
    def online(self, broker_url, lets_in=lambda payload: True):
        client = MqttClient(broker_url)
        with self.running() as service:
            service.reply_through(lambda payload: client.publish(topic(self.name, TO_HOST), payload))
            client.subscribe(
                topic(self.name, TO_GATEWAY),
                lambda got: lets_in(got.payload) and service.receive(got.payload),
            )
            client.start()
            try:
                yield service
            finally:
                client.stop()
