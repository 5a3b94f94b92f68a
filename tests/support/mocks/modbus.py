"""A Modbus TCP server written from the protocol, with the quirks of real devices as settings."""

import socketserver
import struct
import threading
import time
from contextlib import contextmanager

READ_HOLDING, READ_INPUT, WRITE_ONE, WRITE_MANY = 3, 4, 6, 16
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, NO_SUCH_UNIT = 1, 2, 3, 11


class RefusedError(Exception):
    """A Modbus exception reply; its argument is the code."""


def words(code, value, *, low_first=False):
    """A number as registers. `code` is the letter that `struct` has for its type."""
    raw = struct.pack(f">{code}", value if code == "f" else round(value))
    registers = list(struct.unpack(f">{len(raw) // 2}H", raw))
    return registers[::-1] if low_first else registers


def text(string, registers):
    return list(struct.unpack(f">{registers}H", string.encode().ljust(2 * registers, b"\0")))


def flat(blocks):
    return {start + offset: word for start, block in blocks.items() for offset, word in enumerate(block)}


def sunspec(maker, model, *further):
    """The chain from the marker to its end: model 1, then each (ID, registers) of `further`."""
    chain = [0x5375, 0x6E53, 1, 65, *text(maker, 16), *text(model, 16), *[0] * 33]
    for model_id, body in further:
        chain += [model_id, len(body), *body]
    return [*chain, 0xFFFF, 0]


class Device:
    unit = 1
    deaf_s = 0.0  # After a connect, requests are dropped for this long.
    gap_s = 0.0  # A request that follows the last reply sooner is dropped.
    longest_read = 125
    write_functions = (WRITE_ONE, WRITE_MANY)
    ignores_other_writes = False  # Acknowledge a function that is not in the list, and do nothing.
    is_strict = False  # Refuse an address that the sources do not name, instead of reading zero there.

    def __init__(self, settings=None):
        self.settings = flat(settings or {})  # The registers that can be written.
        self.written_at = {}
        self.writes = []  # (function, address, values), for tests of pace and wear.
        self.dropped = 0

    def holding(self):
        return {}

    def inputs(self):
        return {}

    def setting(self, address, code="H", *, low_first=False):
        registers = [self.settings[address + offset] for offset in range(struct.calcsize(code) // 2)]
        raw = struct.pack(f">{len(registers)}H", *(registers[::-1] if low_first else registers))
        return struct.unpack(f">{code}", raw)[0]

    def age_s(self, address):
        return time.monotonic() - self.written_at.get(address, float("-inf"))

    def read(self, function, address, count):
        if count > self.longest_read:
            raise RefusedError(ILLEGAL_VALUE)
        known = flat(self.inputs()) if function == READ_INPUT else flat(self.holding()) | self.settings
        if self.is_strict and address not in known:
            raise RefusedError(ILLEGAL_ADDRESS)
        return [known.get(address + offset, 0) for offset in range(count)]

    def write(self, function, address, values):
        if function not in self.write_functions:
            if self.ignores_other_writes:
                return
            raise RefusedError(ILLEGAL_FUNCTION)
        addresses = range(address, address + len(values))
        if any(each not in self.settings for each in addresses):
            raise RefusedError(ILLEGAL_ADDRESS)
        self.writes.append((function, address, values))
        self.settings.update(zip(addresses, values, strict=True))
        self.written_at.update(dict.fromkeys(addresses, time.monotonic()))

    def answer(self, unit, request):
        function, address, count = struct.unpack(">BHH", request[:5].ljust(5, b"\0"))
        try:
            if unit != self.unit:
                raise RefusedError(NO_SUCH_UNIT)
            if function in (READ_HOLDING, READ_INPUT):
                return struct.pack(f">BB{count}H", function, 2 * count, *self.read(function, address, count))
            if function == WRITE_ONE:
                self.write(function, address, [count])
            elif function == WRITE_MANY:
                self.write(function, address, list(struct.unpack(f">{count}H", request[6:])))
            else:
                raise RefusedError(ILLEGAL_FUNCTION)
        except RefusedError as refusal:
            return bytes([function | 0x80, refusal.args[0]])
        return request[:5]


class _Connection(socketserver.StreamRequestHandler):
    def handle(self):
        device = self.server.device
        hears_from = time.monotonic() + device.deaf_s
        try:
            while len(header := self.rfile.read(7)) == 7:
                transaction, _, length, unit = struct.unpack(">HHHB", header)
                request = self.rfile.read(length - 1)
                if time.monotonic() < hears_from:
                    device.dropped += 1
                    continue
                with self.server.lock:
                    reply = device.answer(unit, request)
                hears_from = time.monotonic() + device.gap_s
                self.wfile.write(struct.pack(">HHHB", transaction, 0, len(reply) + 1, unit) + reply)
        except ConnectionError:
            pass  # The client was killed, which tests do on purpose.


@contextmanager
def serving(device):
    """Serve the device on a free port of loopback, and give the port."""
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Connection) as server:
        server.daemon_threads = True
        server.device, server.lock = device, threading.Lock()
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()
