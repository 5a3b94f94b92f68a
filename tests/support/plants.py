"""Devices for the bridge to talk to: plain registers, and the twin."""

import time
from contextlib import contextmanager
from functools import partial

from firmware_bridge._mqtt.client import MqttClient
from firmware_bridge._twin.plant import Conditions, Plant
from firmware_bridge._twin.registers import SilenceError, UnmappedError
from firmware_bridge._twin.server import ModbusServer, answer
from firmware_bridge._twin.twin import Twin
from firmware_bridge._url import parse_url
from gateway._commission.twin import twin_hardware
from gateway._core.clock import Clock
from gateway._daemon.devices import site_layout
from tests.support.servers import free_port, wait_until

BATTERY_POINTS = {
    "battery_kw": {"link": "bess", "register": 0, "type": "int32", "scale": 0.001},
    "soc": {"link": "bess", "register": 2, "scale": 0.001},
    "setpoint_kw": {"link": "bess", "register": 10, "type": "int32", "scale": 0.001},
}


class SkippingClock(Clock):
    """It runs, and can be put forward."""

    skipped_s = 0.0

    def now_s(self):
        return time.time() + self.skipped_s

    def monotonic_s(self):
        return time.monotonic() + self.skipped_s


def modbus_url(unit=1):
    return f"modbus-tcp://127.0.0.1:{free_port()}?unit={unit}"


class PlainDevice:
    """A Modbus TCP server with only the given registers. It notes each request. Use it in a `with` block."""

    def __init__(self, registers, on_gap=UnmappedError):
        self.url = modbus_url()
        self.link = {"url": self.url, "poll_s": 0.02}
        self.registers = dict(registers)
        self.reads, self.writes = [], []
        self.silent_units = set()
        self.before_read = lambda span: None
        self._on_gap = on_gap

    def read(self, unit, table, span):
        if unit in self.silent_units:
            raise SilenceError
        self.reads.append(span)
        self.before_read(span)
        registers = self.registers
        if not all(address in registers for address in span):
            raise self._on_gap
        return [registers[address] for address in span]

    def write(self, unit, table, start, words):
        if start not in self.registers:
            raise UnmappedError
        self.registers.update(enumerate(words, start))
        self.writes.append((start, words))

    def respond(self, unit, request):
        return answer(self, unit, request)

    def start(self):
        self._server = ModbusServer(parse_url(self.url), partial(type(self).respond, self))
        self._server.start()

    def stop(self):
        self._server.stop()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()


@contextmanager
def running(service):
    service.start()
    try:
        yield service
    finally:
        service.stop()


@contextmanager
def connected(url, **options):
    with running(MqttClient(url, **options)) as client:
        assert client.wait_connected(60)
        yield client


def twin_of(site, residual_kw=40.0, soc=0.5, clock=None, export_limit_kw=None, **hardware):
    """A twin with a steady residual, not yet started."""
    clock, conditions = clock or Clock(), Conditions(residual_kw, export_limit_kw, 50.02)
    plant = Plant(twin_hardware(site, **hardware), lambda _: conditions, clock.now_s(), soc)
    return Twin(site_layout(site), plant, clock, sample_s=0.05)


def wait_for_value(bridge, name, expected, tolerance=1e-6):
    def has_it():
        value = bridge.value(name, 60)
        return value is not None and (value == expected or abs(value - expected) <= tolerance)

    wait_until(has_it, f"{name} to be {expected}", timeout_s=30)
