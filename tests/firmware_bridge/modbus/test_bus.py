import os
from types import SimpleNamespace

import pytest

from firmware_bridge._errors import BusyError, LinkError, RefusedError
from firmware_bridge._modbus import bus, unit
from firmware_bridge._modbus.sunspec import discover
from firmware_bridge._settings import Link, Point
from tests.support.plants import PlainDevice

CHAIN = dict(enumerate([0x5375, 0x6E53, 704, 1, 0, 0xFFFF, 0], 40000))


@pytest.mark.parametrize("busy_at", [40000, 40005])
def test_a_busy_device_is_not_taken_for_one_with_fewer_models(busy_at):
    class Busy(PlainDevice):
        def respond(self, unit, request):
            is_busy = int.from_bytes(request[1:3]) == busy_at
            return b"\x83\x06" if is_busy else super().respond(unit, request)

    with Busy(CHAIN) as device:
        line = bus.Bus(Link(url=device.url, timeout_s=30))
        with pytest.raises(BusyError):
            discover(lambda span: line.read(1, "holding", span))
        line.close()


def test_a_model_that_stays_absent_is_looked_for_ever_more_seldom(monkeypatch):
    searches_s = []

    def read(number, table, span):
        if span.start == 40000:
            searches_s.append(now_s)
        return {address: CHAIN[address] for address in span}

    monkeypatch.setattr(unit, "time", SimpleNamespace(monotonic=lambda: now_s))
    device = unit.Unit(SimpleNamespace(read=read), 1, 125)
    for now_s in range(3600):  # noqa: B007
        with pytest.raises(RefusedError, match="802"):
            device.write(Point(model=802, register=19), 1)
    assert searches_s[:3] == [0, 12, 34]
    assert len(searches_s) < 15


@pytest.mark.parametrize(("baud", "silences_s"), [(19200, []), (38400, [0.00175])])
def test_a_fast_serial_line_is_left_silent_before_a_request(monkeypatch, baud, silences_s):
    slept_s, ends = [], os.openpty()
    monkeypatch.setattr(bus, "sleep", slept_s.append)
    monkeypatch.setattr(bus, "monotonic", lambda: 0.0)
    line = bus.Bus(Link(url=f"modbus-rtu://{os.ttyname(ends[1])}?baud={baud}", timeout_s=0.01))
    with pytest.raises(LinkError, match="did not answer"):
        line.read(1, "holding", range(1))
    for end in ends:
        os.close(end)
    assert slept_s == silences_s
