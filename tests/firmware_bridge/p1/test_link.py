import os
import tty

from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge._errors import NoValueError
from firmware_bridge._p1.telegram import TelegramReader
from gateway._core.clock import Clock
from gateway._daemon.devices import site_bridge
from tests.support.mocks.meters import p1_telegram
from tests.support.plants import running
from tests.support.servers import wait_until
from tests.support.sites import factory


def test_a_meter_on_a_serial_port_gives_import_less_export():
    meter, port = os.openpty()
    tty.setraw(port)
    site = factory(
        links={"p1": {"url": f"p1://{os.ttyname(port)}"}}, devices={"m": {"profile": "dsmr", "link": "p1"}}
    )
    with running(site_bridge(site, Clock(), read_only=False)) as bridge:
        for watts in (1234, -2500):
            wait_until(
                lambda w=watts: os.write(meter, p1_telegram(w)) and bridge.value("grid_kw", 5) == w / 1000
            )
        os.close(meter)
        wait_until(lambda: bridge.health().links["p1"].problem)
    os.close(port)


@given(st.binary(max_size=50), st.integers(1, 200))
def test_a_telegram_is_found_after_noise_and_in_any_pieces(noise, size):
    reader, data = TelegramReader(has_checksum=True), noise + p1_telegram(9)[40:] + p1_telegram(1500)
    found = [telegram for i in range(0, len(data), size) for telegram in reader.feed(data[i : i + size])]
    assert found[-1]["1-0:1.7.0"] == 1.5


@given(st.integers(0, len(p1_telegram(1500)) - 1), st.integers(0, 7))
def test_no_flipped_bit_gives_another_power(at, bit):
    data = bytearray(p1_telegram(1500))
    data[at] ^= 1 << bit
    for telegram in TelegramReader(has_checksum=True).feed(bytes(data)):
        assert isinstance(telegram, NoValueError) or telegram["1-0:1.7.0"] == 1.5


def test_only_an_old_meter_may_leave_out_the_checksum():
    old = b"/KMP5 ZABF001587315111\r\n\r\n1-0:1.7.0(0000.54*kW)\r\n!\r\n"
    assert list(TelegramReader(has_checksum=False).feed(old)) == [{"1-0:1.7.0": 0.54}]
    assert isinstance(next(TelegramReader(has_checksum=True).feed(old)), NoValueError)
