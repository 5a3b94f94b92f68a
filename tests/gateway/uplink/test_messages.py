import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway._uplink.messages import MAX_MESSAGE_BYTES, Ack, Batch, MessageError, pack, unpack
from gateway._uplink.topics import ROWS, site_of, topic

ACK = Ack(nonce=7, host_s=1.5, resend_after={"steps": 3})


@given(st.text(min_size=1, max_size=100))
def test_any_name_is_one_topic_level_and_comes_back(name):
    name_topic = topic(name, ROWS)
    assert site_of(name_topic) == name
    assert name_topic.count("/") == 3
    assert name_topic.isascii() and not set(name_topic) & set("+#$ \0")


def test_a_plain_name_stays_plain_and_has_one_spelling():
    assert topic("wind-farm_2.a", ROWS) == "gridkeel/wind-farm_2.a/up/rows"
    for level in ("%77ind-farm", "a%2fb", "%FF", "", "a b", "x" * 101):
        assert site_of(f"gridkeel/{level}/up/rows") is None


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"", "format"),
        (b"\2" + pack(ACK)[1:], "upgrade"),
        (pack(ACK)[:-2], "cut short"),
        (b"\1" + zlib.compress(bytes(MAX_MESSAGE_BYTES + 1)), "unpacked"),
        (b"\1" + bytes(MAX_MESSAGE_BYTES), "over"),
        (pack(ACK), "missing"),
    ],
    ids=["empty", "newer", "cut", "inflated", "large", "other"],
)
def test_a_bad_message_names_its_fault(payload, cause):
    assert unpack(pack(ACK), Ack) == ACK
    with pytest.raises(MessageError, match=cause):
        unpack(payload, Batch)


@given(st.binary())
def test_junk_raises_only_the_one_error(data):
    for payload in (b"\1" + data, b"\1" + zlib.compress(data)):
        with pytest.raises(MessageError):
            unpack(payload, Batch)
