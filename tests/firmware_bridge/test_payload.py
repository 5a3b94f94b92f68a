import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge._errors import NoValueError
from firmware_bridge._payload import format_payload, parse_payload
from firmware_bridge._settings import Point


def parse(payload, **keys):
    return parse_payload("grid_kw", Point(topic="t", **keys), payload)


@pytest.mark.parametrize(
    "payload",
    [
        b"12.5",
        b" +12.50\r\n",
        b'"12.5"',
        b'{"value": 12.5, "q": 1}',
        b'{"grid_kw": 12.5}',
        b'{"ts": 5, "p": 12.5}',
    ],
)
def test_a_value_needs_no_path(payload):
    assert parse(payload) == (12.5, None)


def test_paths_go_through_objects_and_lists_and_add_up():
    assert parse(b'{"em": [{"p": 1}, {"p": 2}], "1.7.0": 4}', path=("em.0.p", "em.1.p", "1.7.0"))[0] == 7


@pytest.mark.parametrize("stamp", ["1420070400", "1420070400000", '"2015-01-01T01:00+01:00"', '"2015-01-01"'])
def test_timestamps(stamp):
    zoned = stamp != '"2015-01-01"'
    assert parse(f'{{"p": 1, "at": {stamp}}}'.encode(), path="p", time_path="at") == (1, (1420070400, zoned))


@pytest.mark.parametrize(
    "payload",
    [b"nan", b"inf", b"1e999", b"1,5", b"\xff\xfe", b'{"a": 1, "b": 2}', b"[1]", b"[" * 60000],
    ids=range(8),
)
def test_garbage_is_no_value(payload):
    with pytest.raises(NoValueError):
        parse(payload)


@given(st.binary(max_size=30) | st.text('{}[]":,pvalue0123e-.', max_size=30).map(str.encode), st.booleans())
def test_any_payload_is_a_finite_number_or_none(payload, with_path):
    try:
        raw = parse(payload, **({"path": "p.0", "time_path": "e"} if with_path else {}))[0]
    except NoValueError:
        raw = None
    assert raw is None or math.isfinite(raw)


def test_a_setpoint_as_a_payload():
    assert format_payload(Point(topic="t", scale=-0.001), 1.5) == b"-1500"
    assert format_payload(Point(topic="t", path="set.kw"), 1.5) == b'{"set":{"kw":1.5}}'
