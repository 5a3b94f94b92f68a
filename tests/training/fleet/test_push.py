import json
import stat
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.command import gridkeel
from tests.support.models import small_model
from tests.support.pushing import Box, sha256
from tests.support.servers import free_port, wait_until
from training._demo.broker import EmbeddedBroker
from training._fleet.keys import next_version
from training._fleet.push import PushError, push_model


@pytest.fixture
def box(tmp_path):
    (tmp_path / "new.model").write_bytes(small_model())
    return Box(tmp_path, "Süd/#1 + farm")


def push(box, url, *more, key=None, code=0):
    arguments = (box.folder / "new.model", "--site", box.name, "--key", key or box.key_file, "--broker", url)
    return gridkeel("push", *arguments, *more, code=code)


def test_keygen_keeps_the_key_private_and_never_replaces_it(tmp_path):
    key = tmp_path / "new/keys/signing.key"
    gridkeel("keygen", "--out", key.parent)
    before = key.read_bytes()
    assert stat.S_IMODE(key.stat().st_mode) == 0o600
    assert key.with_suffix(".pub").read_text().startswith("-----BEGIN PUBLIC KEY-----")
    assert "exists" in gridkeel("keygen", "--out", key.parent, code=2).stderr
    assert key.read_bytes() == before


def test_push_ends_with_the_model_active_and_can_be_repeated(box, broker):
    with box.online(broker.url) as service:
        first = json.loads(push(box, broker.url, "--json").stdout)
        assert service.active().sha256 == first["sha256"] == sha256(small_model())
        assert "is active" in push(box, broker.url).stdout
        assert service.active().version > first["version"]


def test_a_refusal_reaches_the_host_and_the_gateways_log(box, broker, tmp_path):
    box.place(b"old", 1)
    with box.online(broker.url) as service:
        stranger = Box(tmp_path / "stranger").key_file
        assert "untrusted" in push(box, broker.url, key=stranger, code=2).stderr
        with pytest.raises(PushError, match="replayed"):
            push_model(small_model(), box.name, box.key, broker.url, version=1)
        assert service.active().sha256 == sha256(b"old")
        assert service.health().last_refusal.startswith("replayed")
    assert [code for code, _ in box.events] == ["model_refused"] * 2


def test_push_overtakes_a_version_from_a_faster_clock(box, broker):
    ahead = next_version() + 10**10
    box.place(b"old", ahead)
    with box.online(broker.url):
        assert push_model(small_model(), box.name, box.key, broker.url) == ahead + 1


def test_a_part_damaged_by_a_power_cut_is_sent_afresh(box, broker):
    box.slots.make_folder()
    (box.slots.folder / f"{sha256(small_model())}.part").write_bytes(bytes(1000))
    with box.online(broker.url):
        push_model(small_model(), box.name, box.key, broker.url)
    assert box.active == sha256(small_model())


def test_push_waits_for_the_broker_and_the_gateway_and_outlives_both(box, broker, monkeypatch):
    monkeypatch.setattr("training._fleet.sender.CHUNK_BYTES", 4096)
    chunks, broke = [], threading.Event()

    def two_chunks_only(payload):
        if len(payload) > 4096 and payload not in chunks:
            chunks.append(payload)
        if len(chunks) > 2:
            broke.set()
        return not broke.is_set()

    broker.kill()
    with ThreadPoolExecutor() as pool:
        pushed = pool.submit(push_model, small_model(), box.name, box.key, broker.url)
        broker.start()
        with box.online(broker.url, two_chunks_only):
            wait_until(broke.is_set)
            broker.kill()
        assert [part.stat().st_size for part in box.slots.folder.glob("*.part")] == [2 * 4096]
        broker.start()
        later = []
        with box.online(broker.url, lambda payload: later.append(payload) or True):
            assert pushed.result() == box.slots.read().active.version
    assert chunks[0] not in later


def test_a_push_crosses_a_cut_line_on_the_demos_broker(box):
    chunks = []
    with EmbeddedBroker() as broker:

        def cut_once(payload):
            if len(payload) > 4096:
                chunks.append(payload)
                if len(chunks) == 1:
                    broker.set_line(False)
                    broker.set_line(True)
                    return False
            return True

        with box.online(broker.line_url, cut_once):
            push_model(small_model(), box.name, box.key, broker.url)
    assert (box.active, chunks[1]) == (sha256(small_model()), chunks[0])


def test_push_fails_when_nobody_answers(box, broker):
    assert "did not answer" in push(box, broker.url, "--wait", 1, code=1).stderr
    with pytest.raises(PushError, match="cannot connect"):
        push_model(small_model(), box.name, box.key, f"mqtt://127.0.0.1:{free_port()}", wait_s=1)


def test_bad_arguments_are_named_before_anything_is_sent(box, broker):
    assert "signing.key" in push(box, broker.url, key=box.folder / "keys/signing.pub", code=2).stderr
    assert "mqtt://" in push(box, "127.0.0.1", code=2).stderr
    (box.folder / "new.model").write_bytes(small_model()[:-100])
    assert "new.model: not a whole" in push(box, broker.url, code=2).stderr
