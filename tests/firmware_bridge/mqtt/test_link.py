import math
import socket
from contextlib import contextmanager

from gateway._daemon.devices import site_bridge
from tests.support.plants import SkippingClock, connected, running, wait_for_value
from tests.support.servers import wait_until
from tests.support.sites import wind_farm


@contextmanager
def bridge_to(broker, points, clock=None, **callbacks):
    points = {name: {"link": "scada"} | keys for name, keys in points.items()}
    site = wind_farm(links={"scada": {"url": broker.url}}, points=points)
    with running(site_bridge(site, clock or SkippingClock(), read_only=False, **callbacks)) as bridge:
        assert client_of(bridge).wait_connected(30)
        yield bridge


def client_of(bridge):
    return bridge._links["scada"]._clients[0]


def test_a_retained_measurement_is_not_fresh_but_a_retained_signal_counts(broker):
    samples, points = [], {"grid_kw": {"topic": "kw", "scale": -1}, "export_limit_kw": {"topic": "limit"}}
    with connected(broker.url) as scada:
        for topic in ("kw", "limit"):
            assert scada.publish(topic, "300", qos=1, retain=True, wait_s=30)
        with bridge_to(broker, points, on_grid=samples.append) as bridge:
            wait_for_value(bridge, "export_limit_kw", 300)
            wait_until(lambda: "retained" in bridge.health().problems.get("grid_kw", ""))
            assert (samples, bridge.age_s("grid_kw")) == ([], math.inf)
            scada.publish("kw", "40", retain=True)  # Sent live, it is fresh.
            scada.publish("limit", "", retain=True)
            wait_for_value(bridge, "export_limit_kw", math.inf)
    assert [sample.value for sample in samples] == [-40]


def test_after_a_broker_restart_values_go_stale_and_then_resume(broker):
    clock = SkippingClock()
    with bridge_to(broker, {"grid_kw": {"topic": "kw"}}, clock) as bridge, connected(broker.url) as scada:
        scada.publish("kw", "1")
        wait_for_value(bridge, "grid_kw", 1)
        broker.kill()
        wait_until(lambda: not bridge.health().links["scada"].connected)
        clock.skipped_s += 6
        assert bridge.value("grid_kw", 5) is None
        broker.start()
        wait_until(lambda: scada.publish("kw", "2") and bridge.value("grid_kw", 5) == 2)


def test_garbage_and_a_frozen_timestamp_give_no_value(broker):
    clock, samples = SkippingClock(), []
    point = {"topic": "kw", "path": "p", "time_path": "t"}
    with bridge_to(broker, {"grid_kw": point}, clock, on_grid=samples.append), connected(broker.url) as scada:
        for payload in ('{"p":1,"t":9}', '{"p":1,"t":9}', "oops", '{"p":1e9,"t":10}', '{"p":2,"t":11}'):
            count, clock.skipped_s = len(samples), clock.skipped_s + 3
            scada.publish("kw", payload)
            wait_until(lambda count=count: len(samples) > count)
    assert [sample.value for sample in samples] == [1, None, None, None, 2]
    assert samples[-1].time_s == 11


def test_phases_on_their_own_topics_give_one_sample_a_round(broker):
    samples, points = [], {"grid_kw": {"topic": ["l1", "l2", "l3"]}}
    with bridge_to(broker, points, on_grid=samples.append), connected(broker.url) as scada:
        for value, topic in enumerate(["l1", "l2", "l3"] * 2):
            scada.publish(topic, str(value))
        wait_until(lambda: len(samples) == 2)
    assert [sample.value for sample in samples] == [0 + 1 + 2, 3 + 4 + 5]


def test_setpoints_go_out_and_the_broker_sends_zero_for_a_dead_gateway(broker):
    heard = []
    with connected(broker.url) as battery:
        battery.subscribe("set", lambda message: heard.append(message.payload))
        assert battery.wait_connected(30)
        with bridge_to(broker, {"setpoint_kw": {"topic": "set", "scale": 0.001}}) as bridge:
            wait_until(lambda: heard)
            bridge.take_control()
            bridge.write_setpoint(1.5)
            wait_until(lambda: len(heard) == 2)
            client_of(bridge).paho.socket().shutdown(socket.SHUT_RDWR)
            wait_until(lambda: len(heard) == 3)
            wait_until(
                lambda: bridge.health().links["scada"].errors and bridge.health().links["scada"].connected
            )
            bridge.write_setpoint(2)
        wait_until(lambda: len(heard) == 5)
    assert heard == [b"0", b"1500", b"0", b"2000", b"0"]


def test_a_retained_bms_limit_counts(broker):
    with connected(broker.url) as bms:
        assert bms.publish("limit", "0", qos=1, retain=True, wait_s=30)
        with bridge_to(broker, {"max_charge_kw": {"topic": "limit"}}) as bridge:
            wait_for_value(bridge, "max_charge_kw", 0)


def test_a_timestamp_without_a_zone_vouches_for_no_clock(broker):
    samples, points = [], {"grid_kw": {"topic": "kw", "path": "p", "time_path": "t"}}
    with bridge_to(broker, points, on_grid=samples.append), connected(broker.url) as meter:
        meter.publish("kw", '{"p": 1, "t": "1970-01-01T00:00:07"}')
        meter.publish("kw", '{"p": 1, "t": "1970-01-01T00:00:08Z"}')
        wait_until(lambda: len(samples) == 2)
    assert [(sample.time_s, sample.utc_s) for sample in samples] == [(7, None), (8, 8)]


def test_a_missing_login_is_a_problem_of_its_link_until_it_is_there(broker, tmp_path):
    links = {"scada": {"url": f"{broker.url}?credentials=scada.login"}}
    site = wind_farm(links=links, points={"grid_kw": {"link": "scada", "topic": "kw"}})
    with running(site_bridge(site, SkippingClock(), read_only=False, folder=tmp_path)) as bridge:
        wait_until(lambda: "scada.login: No such file" in (bridge.health().links["scada"].problem or ""))
        (tmp_path / "scada.login").write_text("user:password")
        wait_until(lambda: bridge.health().links["scada"].connected)


def test_import_less_export_on_topics_and_in_one_payload(broker):
    points = {
        "grid_kw": {"topic": "in", "minus_topic": "out"},
        "battery_kw": {
            "topic": "both",
            "path": ["l1", "l2"],
            "minus_path": "charge",
            "missing_as_zero": True,
        },
    }
    with bridge_to(broker, points) as bridge, connected(broker.url) as meter:
        for topic, payload in (("in", "1"), ("out", "4"), ("both", '{"l1": 2, "l2": null, "charge": 7}')):
            meter.publish(topic, payload)
        wait_for_value(bridge, "grid_kw", -3)
        wait_for_value(bridge, "battery_kw", -5)
        meter.publish("both", "{}")
        wait_until(lambda: bridge.value("battery_kw", 60) is None)


def test_a_silent_phase_counts_as_zero_only_if_asked(broker):
    clock, phases = SkippingClock(), {"topic": ["l1", "l2"]}
    points = {"battery_kw": phases, "grid_kw": phases | {"missing_as_zero": True}}
    with bridge_to(broker, points, clock) as bridge, connected(broker.url) as meter:

        def is_summed():
            clock.skipped_s += 1
            return meter.publish("l1", "2") and bridge.value("grid_kw", 60) == 2

        wait_until(is_summed)
        assert bridge.latest("battery_kw") is None
