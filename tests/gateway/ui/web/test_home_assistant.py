"""Discovery, against a real broker."""

import json
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge._mqtt.client import MqttClient
from gateway._core.errors import InputError
from gateway._ui.web.home_assistant import node_id
from tests.support.pages import Gateway
from tests.support.servers import wait_until

AVAILABILITY = "gridkeel/factory/up/availability"
GRID_CONFIG = "homeassistant/sensor/gridkeel_factory/grid_kw/config"


@pytest.fixture
def listener(broker):
    client = MqttClient(broker.url)
    client.heard = {}
    client.subscribe("#", lambda message: client.heard.update({message.topic: message}))
    yield client
    client.stop()


def test_a_late_listener_finds_every_sensor_and_its_state(tmp_path, broker, listener):
    gateway = Gateway(tmp_path, home_assistant_url=broker.url)
    gateway.set(grid_kw=12.34567, soc=0.5)
    with gateway:
        wait_until(lambda: gateway.service.health().home_assistant_connected)
        listener.start()
        assert listener.wait_connected(60)
        listener.publish("homeassistant/status", "online")
        state = json.loads(wait_until(lambda: listener.heard.get("gridkeel/factory/up/state")).payload)
        assert listener.heard[AVAILABILITY].payload == b"online"
    announced = [each.payload for name, each in listener.heard.items() if name.endswith("/config")]
    configs = [json.loads(payload) for payload in announced if payload]
    assert {re.fullmatch(r"{{ value_json\.(\w+) }}", each["value_template"])[1] for each in configs} == set(
        state
    )
    assert len({config["unique_id"] for config in configs}) == len(state)
    assert not any("command_topic" in config for config in configs)
    assert (state["grid_kw"], state["soc_percent"], state["battery_kw"]) == (12.346, 50, None)
    assert json.loads(listener.heard[GRID_CONFIG].payload)["unit_of_measurement"] == "kW"
    wait_until(lambda: listener.heard[AVAILABILITY].payload == b"offline")


def test_it_announces_again_after_either_side_restarts(tmp_path, broker, listener):
    listener.start()
    assert listener.wait_connected(60)
    with Gateway(tmp_path, home_assistant_url=broker.url):
        for restart in (lambda: listener.publish("homeassistant/status", "online"), broker.kill):
            wait_until(lambda: AVAILABILITY in listener.heard)
            listener.heard.clear()
            restart()
        broker.start()
        wait_until(lambda: GRID_CONFIG in listener.heard)


def test_a_bad_broker_url_names_its_key(tmp_path):
    with pytest.raises(InputError, match="home_assistant_url"):
        Gateway(tmp_path, home_assistant_url="mqtt://127.0.0.1?colour=red").service.start()


@given(st.text("a_ /+#ü", min_size=1), st.text("a_ /+#ü", min_size=1))
def test_ids_are_legal_and_tell_sites_apart(name, other):
    assert re.fullmatch(r"[A-Za-z0-9_-]+", node_id(name))
    assert (node_id(name) == node_id(other)) == (name == other)
