import json

import pytest

from firmware_bridge._mqtt.client import MqttClient
from gateway._planning.fcr.history import report_blocks
from tests.support.rig import FREQUENCY, Rig, live_site
from tests.support.servers import wait_until
from tests.support.sites import factory

FCR = {"power_kw": 40, "blocks": "all"}


def test_a_frequency_step_reaches_the_register_with_no_meter_sample_between(broker, tmp_path):
    site = live_site(broker, factory, points={"frequency_hz": FREQUENCY}, fcr=FCR)
    meter = MqttClient(broker.url, name="meter")
    meter.start()
    try:
        with Rig(site, tmp_path) as rig:
            rig.run(3)
            wait_until(lambda: rig.loop.snapshot.measurement.frequency_hz == 50, "the first frequency")
            assert meter.wait_connected(30) and meter.publish(FREQUENCY["topic"], b"49.9", qos=1, wait_s=30)
            # The rig's clock stands still, so no timer and no later sample can have carried it.
            wait_until(lambda: rig.loop.bridge.health().written_kw == pytest.approx(20), "the response", 30)
            rig.pass_time(1)
            assert rig.battery_kw == pytest.approx(20)
    finally:
        meter.stop()


def test_missing_frequency_is_an_alarm_and_a_violation(broker, tmp_path):
    site = live_site(broker, factory, points={"frequency_hz": FREQUENCY | {"topic": "silent"}}, fcr=FCR)
    twin_site = live_site(broker, factory, bess=site.links["bess"].url)
    with Rig(site, tmp_path, twin_site=twin_site) as rig:
        rig.run(12)
        rig.wait_for_alarm("frequency_missing")
    (block,) = report_blocks(site, rig.state_dir, rig.clock.start_s + 2, None).blocks
    assert block.cause == "no frequency"


def test_an_award_over_the_uplink_starts_delivery_and_is_confirmed(broker, tmp_path):
    site = live_site(
        broker,
        factory,
        points={"frequency_hz": FREQUENCY},
        fcr=FCR | {"blocks": "awarded"},
        uplink={"url": broker.url},
    )
    host, heard = MqttClient(broker.url, name="host"), []
    host.subscribe("gridkeel/factory/up/blocks", lambda message: heard.append(json.loads(message.payload)))
    host.start()
    try:
        assert host.wait_connected(30)
        with Rig(site, tmp_path) as rig:
            wait_until(lambda: heard, "the gateway's first message")
            rig.frequency_hz = 50.1
            assert rig.run(2) == [0, 0]
            award = {"blocks": [{"day": "2026-02-10", "product": "NEGPOS_00_04", "power_kw": 30}]}
            host.publish("gridkeel/factory/down/blocks", json.dumps(award).encode(), qos=1, wait_s=30)
            wait_until(lambda: heard[-1]["blocks"], "the confirmation")
            assert rig.run(2)[-1] == pytest.approx(-15)
    finally:
        host.stop()
