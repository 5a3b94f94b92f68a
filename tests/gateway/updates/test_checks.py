import io
import zipfile

import msgspec
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from hypothesis import given
from hypothesis import strategies as st

from gateway._forecast.model import MAX_MODEL_BYTES
from gateway._updates import checker
from gateway._updates.envelope import read_header
from tests.support.models import small_model
from tests.support.pushing import Box, sha256
from tests.support.sites import factory


@pytest.fixture(scope="module")
def box(tmp_path_factory):
    box = Box(tmp_path_factory.mktemp("box"))
    box.place(b"the old model", 10)
    return box


def refusal_of(box, content, **fields):
    path = box.folder / "offered"
    path.write_bytes(content)
    header = read_header(io.BytesIO(content))
    verdict = checker.install(box.request(header=header, path=str(path), offset=len(header), **fields))
    assert box.slots.path(box.active).read_bytes() == b"the old model"
    return verdict.refusal


def with_description(change):
    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(small_model())) as old, zipfile.ZipFile(packed, "w") as new:
        info = msgspec.json.decode(old.read("model.json"))
        change(info)
        for name in old.namelist():
            new.writestr(name, msgspec.json.encode(info) if name == "model.json" else old.read(name))
    return packed.getvalue()


def shift_test_vectors(info):
    info["test_outputs_kw"] = [kw + 50 for kw in info["test_outputs_kw"]]


@pytest.mark.parametrize(
    ("cause", "words", "make"),
    [
        ("unsigned", "no signature", lambda box: small_model()),
        ("unsigned", "no signature", lambda box: b""),
        ("untrusted", "trusted_keys", lambda box: box.signed(b"m", 11, key=Ed25519PrivateKey.generate())),
        ("untrusted", "altered", lambda box: box.signed(b"m", 11).replace(b'"version":11', b'"version":12')),
        ("other-site", "'elsewhere'", lambda box: box.signed(small_model(), 11, site="elsewhere")),
        ("replayed", "not above 10", lambda box: box.signed(small_model(), 10)),
        ("replayed", "not above 10", lambda box: box.signed(small_model(), 9)),
        ("oversized", "limit", lambda box: box.signed(bytes(MAX_MODEL_BYTES + 1), 11)[:1000]),
        ("truncated", "only 3 of 4 bytes", lambda box: box.signed(b"abcd", 11)[:-1]),
        ("truncated", "header", lambda box: box.signed(b"abcd", 11)[:60]),
        ("altered", "not the one", lambda box: box.signed(small_model(), 11) + b"more"),
        ("format", "Upgrade", lambda box: box.signed(b"m", 11).replace(b"model 1\n", b"model 2\n")),
        ("unusable", "not a whole gridkeel model", lambda box: box.signed(b"junk", 11)),
        ("unusable", "test vectors", lambda box: box.signed(with_description(shift_test_vectors), 11)),
        (
            "unusable",
            "moon_phase",
            lambda box: box.signed(with_description(lambda i: i["recipe"]["names"].append("moon_phase")), 11),
        ),
    ],
)
def test_a_bad_model_is_refused_with_its_reason_and_the_old_one_stays(box, cause, words, make):
    refusal = refusal_of(box, make(box))
    assert refusal.cause == cause
    assert words in refusal.text


def test_a_wind_model_does_not_suit_a_site_without_wind(box):
    refusal = refusal_of(box, box.signed(small_model(), 11, site="factory"), site=factory())
    assert (refusal.cause, "[wind]" in refusal.text) == ("unusable", True)


@given(st.integers(0, 400), st.integers(0, 7))
def test_no_flipped_bit_gets_as_far_as_opening_the_model(box, position, bit):
    content = bytearray(box.signed(bytes(range(200)), 11))
    content[position % len(content)] ^= 1 << bit
    assert refusal_of(box, bytes(content)).cause in (
        "unsigned",
        "format",
        "untrusted",
        "truncated",
        "altered",
    )


def test_a_broken_key_file_is_named_and_does_not_hide_a_good_one(tmp_path):
    box = Box(tmp_path)
    header = read_header(io.BytesIO(box.signed(b"m", 1)))
    broken = [str(tmp_path / "gone.pub"), str(box.key_file)]
    text = checker.verify(box.request(header=header, trusted_keys=broken)).refusal.text
    assert "gone.pub: No such file" in text
    assert "signing.key is not a signing.pub" in text
    good = [*broken, str(tmp_path / "keys/signing.pub")]
    assert checker.verify(box.request(header=header, trusted_keys=good)).manifest.sha256 == sha256(b"m")
    assert "trusts no key" in checker.verify(box.request(header=header, trusted_keys=[])).refusal.text
