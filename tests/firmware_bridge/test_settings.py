import subprocess
import sys

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge._errors import BridgeError
from firmware_bridge._url import Broker, ModbusRtu, ModbusTcp, parse_url
from tests.support.sites import factory

LINKS = {"bus": {"url": "modbus-tcp://127.0.0.1"}, "scada": {"url": "mqtt://127.0.0.1"}}


def test_the_defaults_of_urls():
    assert parse_url("mqtts://[::1]?ca=my%20ca.pem") == Broker(
        host="::1", port=8883, tls=True, ca="my ca.pem"
    )
    assert parse_url("modbus-tcp://plc") == ModbusTcp(
        host="plc", port=502, unit=1, rtu_frames=False, names_unit=False
    )
    assert parse_url("modbus-rtu:///dev/ttyUSB0?parity=E&unit=7") == ModbusRtu(
        device="/dev/ttyUSB0", baud=9600, parity="E", stop_bits=1, unit=7
    )


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("mqtt://anna:hunter2@host", "credentials=FILE"),
        ("mqtt://host?password=hunter2", "'password' is unknown"),
        ("mqtt://host?ca=ca.pem", "mqtts://"),
        ("mqtt://host:99999", "port"),
        ("mqtt://a..b", "host"),
        ("ftp://host", "scheme"),
        ("modbus-tcp://host?unit=256", "0 to 255"),
        ("modbus-rtu://dev/ttyUSB0", "three slashes"),
    ],
)
def test_a_bad_url_is_refused_without_being_repeated(url, message):
    with pytest.raises(BridgeError, match=message) as refusal:
        parse_url(url)
    assert "hunter2" not in str(refusal.value)


@given(
    st.sampled_from(["", "mqtt://", "mqtts://h?", "modbus-tcp://h?unit=", "modbus-rtu:///a?"]),
    st.text("ab19²:/?&=%@[].# \n\0ü"),
)
def test_any_text_is_an_address_or_a_clear_refusal(start, rest):
    try:
        assert isinstance(parse_url(start + rest), Broker | ModbusTcp | ModbusRtu)
    except BridgeError as error:
        assert "URL" in str(error)


@pytest.mark.parametrize(
    ("name", "point", "message"),
    [
        ("grid", {"link": "bus", "register": 0}, "grid is unknown"),
        ("soc", {"link": "bos", "register": 0}, "'bos' is not defined"),
        ("soc", {"link": "bus"}, "either a register"),
        ("soc", {"link": "bus", "topic": "a"}, "needs a register"),
        ("soc", {"link": "scada", "topic": "a/#"}, "wildcards"),
        ("soc", {"link": "scada", "topic": "a", "type": "int32"}, "type does not go with a topic"),
        ("soc", {"link": "bus", "register": 0, "scale": 0}, "must not be 0"),
        ("soc", {"link": "bus", "register": 65535, "type": "int32"}, "past 65535"),
        ("soc", {"link": "bus", "register": 0, "min_write_s": 5}, "is for setpoint_kw, standby"),
        ("setpoint_kw", {"link": "bus", "register": 0, "table": "input"}, "cannot be written"),
    ],
)
def test_a_bad_point_is_refused(name, point, message):
    with pytest.raises(msgspec.ValidationError, match=message):
        factory(links=LINKS, points={name: point})


def test_two_links_cannot_share_a_serial_port():
    with pytest.raises(msgspec.ValidationError, match="share a serial port"):
        factory(links={name: {"url": f"modbus-rtu:///dev/x?unit={name}"} for name in "12"})


def test_reading_a_site_file_loads_no_protocol_library():
    code = "import sys, gateway._daemon.devices; print({'paho', 'pymodbus', 'serial'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
