"""A connection that the broker still thinks alive must not send its will after the next one has spoken."""

import socket

import pytest

from gateway._daemon.devices import site_bridge
from gateway._ui.web.home_assistant import HomeAssistant
from tests.support.plants import SkippingClock, connected, running
from tests.support.servers import wait_until
from tests.support.sites import factory, wind_farm


@pytest.fixture
def listener(broker):
    with connected(broker.url) as client:
        client.heard = []
        for topic in ("set", "gridkeel/+/up/availability", "end"):
            client.subscribe(topic, lambda message: client.heard.append(message.payload))
        assert client.wait_connected(30)
        yield client


def cut_power(client):
    """Fall silent with no goodbye. The socket that is returned is all that the broker sees of it."""
    left_open = client.paho.socket().dup()
    client.paho._packet_queue = lambda *_, **__: 0
    client.paho._sock_recv = client.paho._sock_send = _no_network
    client.paho._thread_terminate = True
    return left_open


def _no_network(_):
    raise ConnectionError


def last_word_after_keepalive(left_open, listener):
    """Let the broker drop the old connection, as it does when the keep-alive runs out."""
    with left_open:
        left_open.settimeout(30)
        left_open.shutdown(socket.SHUT_WR)
        while left_open.recv(4096):
            pass
    listener.publish("end", "end")
    wait_until(lambda: b"end" in listener.heard)
    return listener.heard[listener.heard.index(b"end") - 1]


def test_a_setpoint_outlasts_the_connection_before_a_power_cut(broker, listener):
    site = wind_farm(
        links={"scada": {"url": broker.url}}, points={"setpoint_kw": {"link": "scada", "topic": "set"}}
    )
    with running(site_bridge(site, SkippingClock(), read_only=False)) as before:
        wait_until(lambda: listener.heard)
        left_open = cut_power(before._links["scada"]._clients[0])
    with running(site_bridge(site, SkippingClock(), read_only=False)) as after:
        assert after._links["scada"]._clients[0].wait_connected(30)
        after.take_control()
        after.write_setpoint(7)
        wait_until(lambda: b"7" in listener.heard)
        assert last_word_after_keepalive(left_open, listener) == b"7"


def test_home_assistant_stays_available_after_a_power_cut(broker, listener, tmp_path):
    def gateway():
        site = factory(web={"home_assistant_url": broker.url})
        return HomeAssistant(site, tmp_path, site.web, lambda: None, lambda *_: None)

    with running(gateway()) as before:
        wait_until(lambda: listener.heard)
        left_open = cut_power(before._client)
    with running(gateway()):
        wait_until(lambda: listener.heard.count(b"online") == 2)
        assert last_word_after_keepalive(left_open, listener) == b"online"


def test_gateways_and_a_check_share_a_broker_in_peace(broker, listener):
    def bridge(topic, read_only):
        points = {"setpoint_kw": {"link": "scada", "topic": topic}, "soc": {"link": "scada", "topic": "soc"}}
        site = wind_farm(links={"scada": {"url": broker.url}}, points=points)
        return running(site_bridge(site, SkippingClock(), read_only=read_only))

    with bridge("set", False) as one, bridge("other", False) as two, bridge("set", True) as check:
        bridges = (one, two, check)
        wait_until(lambda: listener.publish("soc", "0.5") and all(each.value("soc", 60) for each in bridges))
        assert [each.health().links["scada"].errors for each in bridges] == [0, 0, 0]
