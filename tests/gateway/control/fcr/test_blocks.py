import msgspec
import pytest

from gateway._control.corridor import Block, Plan
from gateway._control.fcr.blocks import blocks_between, day_on_offer, offers_due, standing_blocks
from tests.support.reserve import BERLIN, NOON, local, reserve_site


@pytest.mark.parametrize(("day", "first_h"), [("2025-03-29", 4), ("2025-03-30", 3), ("2025-10-26", 5)])
def test_a_clock_change_falls_in_the_first_block(day, first_h):
    blocks = blocks_between(BERLIN, local(day), local(f"{day} 23:59"))
    assert [(end_s - start_s) / 3600 for _, _, start_s, end_s in blocks] == [first_h, 4, 4, 4, 4, 4]


def test_a_list_names_single_blocks_and_daily_ones():
    site = reserve_site(blocks=["2025-03-02 NEGPOS_08_12", "20-24"])
    starts = [block.start_s for block in standing_blocks(site, NOON, local("2025-03-03 12:00"))]
    assert starts == [local("2025-03-01 20:00"), local("2025-03-02 08:00"), local("2025-03-02 20:00")]


@pytest.mark.parametrize("name", ["NEGPOS_01_05", "2025-02-30 NEGPOS_00_04", "noon"])
def test_a_bad_block_name_is_refused(name):
    with pytest.raises(msgspec.ValidationError, match="names none of the blocks"):
        reserve_site(blocks=[name])


@pytest.mark.parametrize(
    ("clock", "due"), [("06:59", False), ("07:00", True), ("07:59", True), ("08:00", False)]
)
def test_offers_are_due_in_the_hour_before_the_gate_closes(clock, due):
    assert offers_due(reserve_site(blocks="forecast"), None, local(f"2025-03-01 {clock}")) == due


def test_offers_are_due_only_once():
    block = Block(start_s=local("2025-03-02 20:00"), end_s=local("2025-03-03"), power_kw=0)
    plan = Plan(made_s=0, start_s=0, basis="model", steps=(), blocks=(block,))
    assert not offers_due(reserve_site(blocks="forecast"), plan, local("2025-03-01 07:15"))


@pytest.mark.parametrize(("gate", "now"), [("00:30", "2025-02-28 23:45"), ("23:45", "2025-03-01 23:30")])
def test_a_gate_near_midnight(gate, now):
    site = reserve_site(blocks="forecast", gate_closure=gate)
    assert day_on_offer(site, local(now)) == (local("2025-03-02"), local("2025-03-03"))
