import datetime
import ssl
import subprocess

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from firmware_bridge._errors import BridgeError
from firmware_bridge._mqtt.client import MqttClient
from tests.support.plants import connected, running
from tests.support.servers import Mosquitto, require, wait_until


def write_certificate(folder, name):
    """A self-signed certificate for localhost, which is its own authority."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    subject, day = x509.Name.from_rfc4514_string(f"CN={name}"), datetime.timedelta(days=1)
    certificate = (
        x509.CertificateBuilder(subject, subject, key.public_key(), 1, now - day, now + day)
        .add_extension(x509.SubjectAlternativeName([x509.DNSName("localhost")]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    (folder / f"{name}.pem").write_bytes(certificate.public_bytes(pem))
    (folder / f"{name}.key").write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain))


def problem_of(url, **options):
    with running(MqttClient(url, **options)) as client:
        problem = wait_until(lambda: client.problem)
        assert not client.connected
    return problem


def test_tls_checks_both_sides(tmp_path):
    for name in ("broker", "gateway"):
        write_certificate(tmp_path, name)
    settings = (
        f"allow_anonymous true\nrequire_certificate true\ncafile {tmp_path}/gateway.pem\n"
        f"certfile {tmp_path}/broker.pem\nkeyfile {tmp_path}/broker.key"
    )
    with Mosquitto(tmp_path, settings) as broker:
        ours = f":{broker.port}?cert=gateway.pem&key=gateway.key"
        with connected(f"mqtts://localhost{ours}&ca=broker.pem", folder=tmp_path) as client:
            assert client.publish("a", "1", qos=1, wait_s=30)
        assert "verify failed" in problem_of(f"mqtts://localhost{ours}&ca=gateway.pem", folder=tmp_path)
        assert "mismatch" in problem_of(f"mqtts://127.0.0.1{ours}&ca=broker.pem", folder=tmp_path)
        assert problem_of(f"mqtts://localhost:{broker.port}?ca=broker.pem", folder=tmp_path)


def test_a_home_made_authority_is_trusted_under_python_3_13s_strict_default(tmp_path, monkeypatch):
    def strict(usual=ssl.create_default_context, **files):
        context = usual(**files)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    new = "req -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for command in (
        f"{new} -x509 -subj /CN=authority -keyout ca.key -out ca.pem",
        f"{new} -subj /CN=localhost -keyout broker.key -out broker.csr",
        "x509 -req -in broker.csr -CA ca.pem -CAkey ca.key -CAcreateserial -out broker.pem",
    ):
        subprocess.run([require("openssl"), *command.split()], cwd=tmp_path, check=True, capture_output=True)
    (tmp_path / "broker.key").chmod(0o644)
    settings = f"allow_anonymous true\ncertfile {tmp_path}/broker.pem\nkeyfile {tmp_path}/broker.key"
    with Mosquitto(tmp_path, settings) as broker:
        with connected(f"mqtts://localhost:{broker.port}?ca=ca.pem", folder=tmp_path) as client:
            assert client.connected
        assert "mismatch" in problem_of(f"mqtts://127.0.0.1:{broker.port}?ca=ca.pem", folder=tmp_path)


def test_credentials_come_from_a_file_or_a_variable(tmp_path, monkeypatch):
    passwords = tmp_path / "passwords"
    subprocess.run([require("mosquitto_passwd"), "-c", "-b", passwords, "site", "a:b c"], check=True)
    (tmp_path / "login").write_text("site:a:b c\n")
    monkeypatch.setenv("GOOD", "site:a:b c")
    monkeypatch.setenv("BAD", "site:other")
    with Mosquitto(tmp_path, f"password_file {passwords}") as broker:
        for option in ("credentials=login", "credentials_env=GOOD"):
            with connected(f"{broker.url}?{option}", folder=tmp_path) as client:
                assert client.connected
        assert "credentials" in problem_of(f"{broker.url}?credentials_env=BAD")


@pytest.mark.parametrize(
    "option", ["ca=absent", "cert=absent", "credentials=absent", "credentials_env=absent"]
)
def test_a_missing_secret_is_named(tmp_path, option):
    with pytest.raises(BridgeError, match="absent"):
        MqttClient(f"mqtts://127.0.0.1?{option}", folder=tmp_path)


def test_neither_a_huge_payload_nor_a_failing_handler_ends_the_client(broker):
    sizes = []

    def handle(message):
        sizes.append(len(message.payload))
        raise RuntimeError

    with connected(broker.url, max_payload_bytes=100) as client, connected(broker.url) as sender:
        client.subscribe("a/+", handle)
        assert client.wait_connected(30)
        for size in (100, 101, 3_000_000, 1):
            sender.publish("a/b", bytes(size), qos=1)
        wait_until(lambda: 1 in sizes)
        assert client.health().errors == 0
    assert sizes == [100, 1]


def test_it_waits_for_a_broker_and_queues_nothing_meanwhile(tmp_path):
    broker = Mosquitto(tmp_path)
    with running(MqttClient(broker.url)) as client:
        assert "refused" in wait_until(lambda: client.problem)
        assert not client.publish("a", "1", qos=1)
        with broker:
            assert client.wait_connected(30)
            assert client.problem is None
