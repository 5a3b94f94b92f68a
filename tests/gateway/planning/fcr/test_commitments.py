import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway._control.corridor import WIDEST, Block
from gateway._core.errors import InputError
from gateway._planning.fcr.commitments import Commitments
from gateway._planning.fcr.messages import decode_awards
from tests.support.reserve import NOON, local, reserve_site

GATE_S = local("2025-03-01 07:30")
OFFER = Block(start_s=local("2025-03-02 08:00"), end_s=local("2025-03-02 12:00"), power_kw=800, eur_per_mw=48)


def award(**fields):
    return json.dumps({"blocks": [{"day": "2025-03-02", "product": "NEGPOS_08_12"} | fields]}).encode()


def sold_kw(commitments, time_s=OFFER.start_s):
    return commitments.corridor(WIDEST, time_s).fcr_kw


def test_all_blocks_are_sold_with_no_plan(tmp_path):
    assert sold_kw(Commitments(reserve_site(), tmp_path, NOON), NOON + 10**7) == 800


def test_an_offer_survives_a_restart_and_a_plan_that_thinks_otherwise(tmp_path):
    site = reserve_site(blocks="forecast")
    assert Commitments(site, tmp_path, GATE_S).adopt([OFFER], GATE_S)
    again = Commitments(site, tmp_path, NOON)
    assert not again.adopt([Block(start_s=OFFER.start_s, end_s=OFFER.end_s, power_kw=0)], NOON)
    assert again.blocks(NOON) == (OFFER,)
    assert [sold_kw(again, time_s) for time_s in (OFFER.start_s - 1, OFFER.start_s, OFFER.end_s)] == [
        0,
        800,
        0,
    ]
    (published,) = json.loads(again.message(NOON))["blocks"]
    assert (published["day"], published["product"], published["power_kw"]) == (
        "2025-03-02",
        "NEGPOS_08_12",
        800,
    )


def test_an_award_takes_effect_at_once_and_only_once(tmp_path):
    commitments = Commitments(reserve_site(blocks="awarded"), tmp_path, NOON)
    assert sold_kw(commitments) == 0
    assert [commitments.award(award(power_kw=500), NOON) for _ in range(2)] == [True, False]
    assert sold_kw(commitments) == 500
    assert not commitments.award(award(power_kw=0), OFFER.end_s)


def test_an_award_can_lower_an_offer_but_not_make_one(tmp_path):
    commitments = Commitments(reserve_site(blocks="forecast"), tmp_path, GATE_S)
    with pytest.raises(InputError, match="only 0 kW were on offer"):
        commitments.award(award(), NOON)
    commitments.adopt([OFFER], GATE_S)
    commitments.award(award(power_kw=0), NOON)
    assert sold_kw(commitments) == 0


@pytest.mark.parametrize(
    ("payload", "words"),
    [
        (award(power_kw=801), "only 800 kW"),
        (award(power_kw=-1), "power_kw"),
        (award(product="POS_08_12"), "product must be"),
        (award(day="2026-03-02"), "days ahead"),
        (award(kw=1), "unknown field"),
        (b'{"version": 2, "other": []}', "newer"),
        (b" " * 70_000, "bytes"),
    ],
    ids=range(7),
)
def test_a_bad_award_changes_nothing(tmp_path, payload, words):
    commitments = Commitments(reserve_site(blocks="awarded"), tmp_path, NOON)
    with pytest.raises(InputError, match=words):
        commitments.award(payload, NOON)
    assert commitments.blocks(NOON) == ()


@given(st.binary(max_size=60))
def test_junk_is_refused_as_input(payload):
    with pytest.raises(InputError):
        decode_awards(payload)


def test_an_edited_site_file_withdraws_its_blocks_aloud(tmp_path):
    Commitments(reserve_site(), tmp_path, NOON)
    edited = Commitments(reserve_site(power_kw=500), tmp_path, NOON)
    assert "Tell the aggregator" in edited.problem and sold_kw(edited) == 500


def test_a_damaged_file_is_set_aside_and_a_newer_one_is_left(tmp_path):
    (tmp_path / "blocks.json").write_text('{"version": 1, "blo')
    assert "cannot be read" in Commitments(reserve_site(), tmp_path, NOON).problem
    assert (tmp_path / "blocks.damaged").read_text() == '{"version": 1, "blo'
    (tmp_path / "blocks.json").write_text('{"version": 2}')
    assert "newer" in Commitments(reserve_site(), tmp_path, NOON).problem
    assert (tmp_path / "blocks.json").read_text() == '{"version": 2}'


def test_a_failed_write_keeps_the_offer_and_is_retried(tmp_path):
    site, folder = reserve_site(blocks="forecast"), tmp_path / "late"
    commitments = Commitments(site, folder, GATE_S)
    commitments.adopt([OFFER], GATE_S)
    assert "restart" in commitments.problem and sold_kw(commitments) == 800
    folder.mkdir()
    commitments.adopt([OFFER], NOON)
    assert commitments.problem is None and sold_kw(Commitments(site, folder, NOON)) == 800
