"""The shipped broker configuration, with only its port and folder changed."""

import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from firmware_bridge._mqtt.client import MqttClient
from gateway._uplink.topics import site_level, topic
from tests.support.models import small_model
from tests.support.pushing import Box, sha256
from tests.support.servers import Mosquitto, require, wait_until
from tests.support.store import (
    collecting,
    linked_site,
    query,
    record,
    recording,
    running,
    seconds,
    uplinking,
    wait_delivered,
)
from training._fleet.push import PushError, push_model

SHIPPED = Path(__file__).parents[2] / "deploy" / "mosquitto"
ODD_NAME = "Süd/Hof #1+"
LOGINS = {"host": "host@gridkeel", "north": "north", "odd": site_level(ODD_NAME)}


def make_certificate(folder, name):
    """The command that the docs give."""
    options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 3650 -subj /CN=gridkeel"
    files = f"-addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.crt"
    subprocess.run(
        [require("openssl"), *options.split(), *files.split()], cwd=folder, check=True, capture_output=True
    )


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    folder = tmp_path_factory.mktemp("broker")
    for name in ("server", "other"):
        make_certificate(folder, name)
    (folder / "acl").write_text((SHIPPED / "acl").read_text())
    (folder / "passwords").touch()
    (folder / "wrong").write_text("north:mistyped\n")
    for name, user in LOGINS.items():
        subprocess.run(
            [require("mosquitto_passwd"), "-b", folder / "passwords", user, f"{name}-secret"], check=True
        )
        (folder / name).write_text(f"{user}:{name}-secret\n")
    settings = (SHIPPED / "gridkeel.conf").read_text().replace("/etc/mosquitto/gridkeel", str(folder))
    assert "listener 8883\n" in settings
    with Mosquitto(folder, settings.replace("listener 8883\n", "")) as broker:

        def url_of(login, ca="server"):
            credentials = f"&credentials={folder / login}" if login else ""
            return f"mqtts://127.0.0.1:{broker.port}?ca={folder / ca}.crt{credentials}"

        yield url_of


def test_sites_deliver_over_tls_with_their_own_logins(url, tmp_path):
    with collecting(url("host"), tmp_path / "host.db"):
        for name, login in (("north", "north"), (ODD_NAME, "odd")):
            site = linked_site(url(login), name)
            with recording(site, tmp_path / login) as recorder, uplinking(site, recorder):
                record(recorder, seconds(5))
                wait_delivered(recorder)
    assert dict(query(tmp_path / "host.db", "SELECT site, count(*) FROM results GROUP BY 1")) == {
        "north": 5,
        ODD_NAME: 5,
    }


def test_a_site_reaches_only_its_own_topics(url):
    heard = {"host": [], "north": [], "odd": []}
    with ExitStack() as stack:
        clients = {login: MqttClient(url(login)) for login in heard}
        for login, client in clients.items():
            client.subscribe("gridkeel/#", lambda message, to=heard[login]: to.append(message.topic))
            assert stack.enter_context(running(client)).wait_connected(60)
        for login, site, leaf in (
            ("north", ODD_NAME, "up/rows"),
            ("north", ODD_NAME, "down/model"),
            ("north", "north", "down/ack"),
            ("north", "north", "up/rows"),
            ("host", "north", "down/ack"),
            ("host", ODD_NAME, "down/ack"),
        ):
            # The broker confirms even what it drops, and keeps the order: the allowed ones come last.
            assert clients[login].publish(topic(site, leaf), b"", qos=1, wait_s=60)
        wait_until(lambda: all(heard.values()))
    assert heard == {
        "host": ["gridkeel/north/up/rows"],
        "north": ["gridkeel/north/down/ack"],
        "odd": [topic(ODD_NAME, "down/ack")],
    }


@pytest.mark.parametrize(
    ("login", "ca", "cause"),
    [("wrong", "server", "refused"), (None, "server", "refused"), ("north", "other", "certif")],
)
def test_a_wrong_login_or_certificate_is_named_and_the_rows_wait(url, tmp_path, login, ca, cause):
    site = linked_site(url(login, ca))
    with recording(site, tmp_path) as recorder, uplinking(site, recorder) as uplink:
        record(recorder, seconds(5))
        wait_until(lambda: cause in (uplink.health().error or ""))
        assert uplink.health().backlog_rows == 5


def test_a_card_with_another_sites_login_delivers_nothing_and_says_so(url, tmp_path):
    site = linked_site(url("north"), ODD_NAME)
    with (
        collecting(url("host"), tmp_path / "host.db"),
        recording(site, tmp_path) as recorder,
        uplinking(site, recorder) as uplink,
    ):
        record(recorder, seconds(5))
        wait_until(lambda: "access list" in (uplink.health().error or ""))
        assert uplink.health().backlog_rows == 5
    assert query(tmp_path / "host.db", "SELECT * FROM sites") == []


def test_only_the_host_can_push_a_model(url, tmp_path):
    box = Box(tmp_path, "north")
    with box.online(url("north")):
        with pytest.raises(PushError, match="did not answer"):
            push_model(small_model(), "north", box.key, url("odd"), wait_s=2)
        push_model(small_model(), "north", box.key, url("host"))
    assert box.active == sha256(small_model())
