import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.client import ModbusTcpClient

from firmware_bridge._errors import NoValueError
from firmware_bridge._modbus.codec import decode, encode, unpack
from firmware_bridge._settings import Point

TYPES = ["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
ORDERS = st.sampled_from(["high-first", "low-first"])


def test_low_word_first():
    assert decode(Point(register=0, type="int32", word_order="low-first"), {0: 0xFC2D, 1: 0xFFFF}) == -979


def test_swapped_bytes():
    assert decode(Point(register=0, type="uint32", byte_order="low-first"), {0: 0x0100, 1: 0x0200}) == 65538


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("int16", [0x8000]),
        ("uint16", [0xFFFF]),
        ("int32", [0x8000, 0]),
        ("uint32", [0xFFFF, 0xFFFF]),
        ("int64", [0x8000, 0, 0, 0]),
        ("float32", [0x7FC0, 0]),
        ("float32", [0x7F80, 0]),
    ],
)
def test_a_sentinel_is_missing(kind, words):
    with pytest.raises(NoValueError):
        decode(Point(register=0, type=kind), dict(enumerate(words)))


def test_all_ones_is_minus_one_in_a_signed_register():
    assert decode(Point(register=0, type="int32"), {0: 0xFFFF, 1: 0xFFFF}) == -1


def test_a_point_may_name_its_own_sentinels():
    point = Point(register=0, missing=(9999,))
    assert decode(point, {0: 0xFFFF}) == 65535
    with pytest.raises(NoValueError):
        decode(point, {0: 9999})


def test_phases_add_up_and_one_missing_phase_spoils_the_sum():
    point = Point(register=(0, 1, 2), type="int16")
    assert decode(point, {0: 100, 1: 0xFFF6, 2: 5}) == 95
    with pytest.raises(NoValueError):
        decode(point, {0: 100, 1: 0x8000, 2: 5})


def test_a_missing_scale_factor_is_no_value():
    with pytest.raises(NoValueError):
        decode(Point(register=0, scale_register=1), {0: 5, 1: 0x8000})


def test_a_setpoint_that_does_not_fit_saturates_short_of_the_sentinel():
    point = Point(register=0, type="int16", scale=0.001)
    assert (encode(point, 700), encode(point, -700)) == ({0: 0x7FFF}, {0: 0x8001})


def test_separate_registers_for_discharge_and_charge():
    point = Point(register=0, minus=1)
    assert (encode(point, 7), encode(point, -7)) == ({0: 7, 1: 0}, {0: 0, 1: 7})


@given(st.sampled_from(TYPES), ORDERS, st.lists(st.integers(0, 0x7000), min_size=4, max_size=4))
def test_pymodbus_reads_the_same_numbers(kind, order, words):
    point = Point(register=0, type=kind, word_order=order)
    theirs = ModbusTcpClient.convert_from_registers(
        words[: point.width],
        ModbusTcpClient.DATATYPE[kind.upper()],
        word_order="big" if order == "high-first" else "little",
    )
    assert unpack(point, words[: point.width]) == theirs


@given(st.sampled_from(TYPES), ORDERS, ORDERS, st.integers(-30000, 30000), st.sampled_from([1, 0.001, -0.1]))
def test_what_is_written_reads_back(kind, word_order, byte_order, raw, scale):
    point = Point(register=7, type=kind, word_order=word_order, byte_order=byte_order, scale=scale, offset=2)
    value = (abs(raw) if kind.startswith("u") else raw) * scale + 2
    assert decode(point, encode(point, value)) == pytest.approx(value)
