"""The real sender and receiver over a simulated link, with the checks cut down to the hash."""

import heapq
import itertools
import random

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway._core.clock import Clock
from gateway._updates.checks import CheckResult
from gateway._updates.envelope import Refusal, parse_header, transfer_id
from gateway._updates.protocol import CHUNK_BYTES, Chunk, ModelOffer
from gateway._updates.receiver import Receiver
from tests.support.pushing import Box, sha256
from training._fleet.keys import sign
from training._fleet.sender import ModelSender

MODEL = random.Random(0).randbytes(8 * CHUNK_BYTES + 123)


class HashChecks:
    def __init__(self, slots):
        self.slots, self.calls = slots, 0

    def verify(self, header):
        self.calls += 1
        return CheckResult(manifest=parse_header(header).manifest)

    def install(self, header, path, offset, now_s):
        manifest, model = parse_header(header).manifest, path.read_bytes()
        if sha256(model) != manifest.sha256:
            return CheckResult(Refusal("altered", ""))
        self.slots.activate(manifest, transfer_id(header), model, now_s)
        return CheckResult(manifest=manifest)


class Link:
    def __init__(
        self, box, seed=0, loss=0.0, jitter_s=0.0, restarts=0.0, bytes_per_s=1e9, cut_after_bytes=1e18
    ):
        self.box, self.random, self.checks = box, random.Random(seed), HashChecks(box.slots)
        self.loss, self.jitter_s, self.restarts = loss, jitter_s, restarts
        self.bytes_per_s, self.cut_after_bytes = bytes_per_s, cut_after_bytes
        self.now_s = self.busy_until_s = self.sent_bytes = 0
        self.under_way, self.order = [], itertools.count()
        self.restart()

    def restart(self):
        def reply(progress):
            self.carry(self.now_s, "host", msgspec.msgpack.encode(progress))

        self.receiver = Receiver(self.box.slots, self.checks, Clock(), reply, lambda refusal: None)

    def carry(self, at_s, to, payload):
        for _ in range(2 if self.random.random() < self.loss / 2 else 1):
            if self.random.random() >= self.loss:
                arrival_s = at_s + 0.01 + self.jitter_s * self.random.random()
                heapq.heappush(self.under_way, (arrival_s, next(self.order), to, payload))

    def send(self, payload):
        self.sent_bytes += len(payload)
        self.busy_until_s = max(self.busy_until_s, self.now_s) + len(payload) / self.bytes_per_s
        if self.sent_bytes < self.cut_after_bytes:
            self.carry(self.busy_until_s, "gateway", payload)

    def receive(self, timeout_s):
        until_s = self.now_s + max(timeout_s, 1e-6)
        while self.under_way and self.under_way[0][0] <= until_s:
            self.now_s, _, to, payload = heapq.heappop(self.under_way)
            if to == "host":
                return payload
            if self.random.random() < self.restarts:
                self.restart()
            self.receiver.handle(payload)
        self.now_s = until_s
        return None

    def push(self, version=1, wait_s=600):
        header = sign(MODEL, self.box.name, self.box.key, version)
        return ModelSender(self, header, MODEL, monotonic_s=lambda: self.now_s).run(wait_s)


@pytest.fixture
def box(tmp_path):
    return Box(tmp_path)


@settings(max_examples=40)
@given(st.integers(), st.floats(0, 0.3), st.floats(0, 3), st.floats(0, 0.2))
def test_a_model_arrives_whole_through_loss_repeats_disorder_and_restarts(
    tmp_path_factory, seed, loss, jitter_s, restarts
):
    box = Box(tmp_path_factory.mktemp("box"))
    assert Link(box, seed, loss, jitter_s, restarts).push().state == "active"
    assert box.slots.path(box.active).read_bytes() == MODEL


def test_a_slow_link_is_not_flooded_with_repeats(box):
    link = Link(box, bytes_per_s=2000)
    assert link.push(wait_s=60).state == "active"
    assert link.sent_bytes < 1.35 * len(MODEL)


def test_a_later_push_of_the_same_model_goes_on_where_the_first_broke_off(box):
    assert Link(box, cut_after_bytes=6.5 * CHUNK_BYTES).push(version=1, wait_s=60) is None
    assert box.active is None
    link = Link(box)
    assert link.push(version=2).state == "active"
    assert link.sent_bytes < 2.1 * CHUNK_BYTES
    assert not list(box.slots.folder.glob("*.part"))


def test_a_sender_gives_up_when_only_small_messages_pass(box):
    link = Link(box)
    send = link.send
    link.send = lambda payload: len(payload) < 1000 and send(payload)
    assert link.push(wait_s=60) is None
    assert link.now_s < 62


def test_of_two_pushes_at_once_the_first_is_told_that_it_lost(box):
    link = Link(box)
    for version in (1, 2):
        link.receiver.handle(msgspec.msgpack.encode(ModelOffer(sign(MODEL, box.name, box.key, version))))
    link.under_way.clear()
    assert link.push(version=1).refusal.cause == "superseded"
    assert link.push(version=2).state == "active"
    assert link.checks.calls == 2


def test_chunks_write_nothing_before_an_offer_and_never_more_than_was_signed(box):
    link, header = Link(box), sign(b"tiny", box.name, box.key, 1)
    chunk = msgspec.msgpack.encode(Chunk(transfer_id(header), 0, b"tiny" + bytes(1000)))
    link.receiver.handle(chunk)
    assert not box.slots.folder.exists()
    link.receiver.handle(msgspec.msgpack.encode(ModelOffer(header)))
    link.receiver.handle(chunk)
    assert box.slots.path(box.active).read_bytes() == b"tiny"


def test_junk_gets_no_answer(box):
    link, noise = Link(box), random.Random(1)
    for payload in (b"", b"\x91" * 5000, *(noise.randbytes(noise.randrange(40)) for _ in range(500))):
        link.receiver.handle(payload)
    assert not link.under_way
