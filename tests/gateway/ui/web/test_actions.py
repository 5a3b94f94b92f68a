"""No action works while switched off, without the password, or from another origin."""

import json

import pytest

from firmware_bridge._mqtt.client import MqttClient
from gateway._ui.actions import Action
from tests.support.pages import Gateway, ask, basic
from tests.support.servers import wait_until
from tests.support.sites import factory

ACTIONS = ("pause", "resume", "charge", "hold", "discharge")
TOPIC = "gridkeel/factory/local/action"


@pytest.fixture
def gateway(tmp_path):
    (tmp_path / "secret").write_text("right\n")
    with Gateway(tmp_path, password_file="secret", actions=True) as gateway:
        yield gateway


def post(gateway, body, **headers):
    headers = {"Authorization": basic("right"), "Content_Type": "application/json"} | headers
    body = json.dumps({"action": body}) if body in ACTIONS else body
    return ask(gateway, "/api/action", "POST", body, **{k: v for k, v in headers.items() if v})[0]


def test_each_action_works_from_the_page_itself_and_from_a_program(gateway):
    own = {"Origin": gateway.url.rstrip("/"), "Sec_Fetch_Site": "same-origin"}
    assert [post(gateway, action, **own) for action in ACTIONS] == [200] * 5
    assert post(gateway, '{"action": "charge", "power_kw": 2.5, "duration_min": 30}') == 200
    assert gateway.actions[-1] == (
        Action(action="charge", power_kw=2.5, duration_min=30),
        "the page at 127.0.0.1",
    )


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        ({"Authorization": None}, 401),
        ({"Authorization": basic("wrong")}, 401),
        ({"Origin": "http://example.org"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://["}, 403),
        ({"Sec_Fetch_Site": "cross-site"}, 403),
        ({"Sec_Fetch_Site": "same-site"}, 403),
        ({"Content_Type": "text/plain"}, 415),
        ({"Content_Type": "application/x-www-form-urlencoded"}, 415),
    ],
)
def test_no_action_works_without_the_password_or_from_another_origin(gateway, headers, code):
    assert {post(gateway, action, **headers) for action in ACTIONS} == {code}
    assert ask(gateway, "/api/action?action=pause", Authorization=basic("right"))[0] == 405
    assert gateway.actions == []


def test_no_action_works_while_switched_off(tmp_path):
    (tmp_path / "secret").write_text("right\n")
    for web in ({}, {"password_file": "secret"}):
        with Gateway(tmp_path, **web) as gateway:
            assert {post(gateway, action) for action in ACTIONS} == {404}
            assert gateway.actions == []


def test_guessing_is_slowed(gateway):
    codes = [post(gateway, "pause", Authorization=basic(f"guess {n}")) for n in range(7)]
    assert codes == [401] * 5 + [429] * 2
    assert post(gateway, "pause") == 429 and gateway.actions == []


def test_bad_values_are_refused(gateway):
    for body in (
        "",
        '{"action": "explode"}',
        '{"action": "charge", "power_kw": -1}',
        '{"action": "charge", "duration_min": 1441}',
        '{"action": "charge", "minutes": 5}',
        '{"action": "pause", "duration_min": 5}',
    ):
        assert post(gateway, body) == 400
    assert gateway.actions == []


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"web": {"actions": True}}, "password_file"),
        ({"web": {"home_assistant_actions": True}}, "home_assistant_url"),
        (
            {
                "web": {"home_assistant_url": "mqtt://127.0.0.1", "home_assistant_actions": True},
                "uplink": {"url": "mqtt://127.0.0.1:1883"},
            },
            "broker of .uplink",
        ),
    ],
)
def test_unsafe_settings_are_refused(sections, words):
    with pytest.raises(ValueError, match=words):
        factory(**sections)


@pytest.mark.parametrize("allowed", [False, True])
def test_home_assistant_steers_only_if_allowed_and_never_by_a_retained_message(tmp_path, broker, allowed):
    heard, client = {}, MqttClient(broker.url)
    client.subscribe("#", lambda message: heard.update({message.topic: message.payload}))
    client.start()
    assert client.wait_connected(60)
    client.publish(TOPIC, '{"action": "discharge"}', qos=1, retain=True, wait_s=10)
    with Gateway(tmp_path, home_assistant_url=broker.url, home_assistant_actions=allowed) as gateway:
        wait_until(lambda: "gridkeel/factory/up/availability" in heard)
        button = heard.pop("homeassistant/button/gridkeel_factory/hold/config")
        press = (
            json.loads(button) if allowed else {"command_topic": TOPIC, "payload_press": '{"action": "hold"}'}
        )
        client.publish(TOPIC, "nonsense")
        client.publish(press["command_topic"], press["payload_press"])
        client.publish("homeassistant/status", "online")  # It is answered only after the two before it.
        wait_until(lambda: "homeassistant/button/gridkeel_factory/hold/config" in heard)
    client.stop()
    assert bool(button) == allowed
    assert gateway.actions == [(Action(action="hold"), "Home Assistant")] * allowed
