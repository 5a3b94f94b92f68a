"""The twin's Modbus servers, over TCP and over a serial line.

pymodbus frames the messages. Its own server needs an event loop, and cannot fall silent for one unit.
"""

import os
import select
import socket
import struct
import threading
import tty
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Protocol

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from firmware_bridge._errors import BridgeError
from firmware_bridge._modbus.bus import open_serial
from firmware_bridge._settings import Table
from firmware_bridge._twin.registers import SilenceError, UnmappedError
from firmware_bridge._url import ModbusRtu, ModbusTcp

Answer = Callable[[int, bytes], bytes | None]  # A unit's reply to a request, if it gives one.

_READS: dict[int, Table] = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS, _ILLEGAL_VALUE = 1, 2, 3
_IDLE_S = 0.2


class Memory(Protocol):
    def read(self, unit: int, table: Table, span: range) -> list[int]: ...

    def write(self, unit: int, table: Table, start: int, words: list[int]) -> None: ...


def answer(memory: Memory, unit: int, request: bytes) -> bytes | None:
    """Carry out one request: a function code and its data."""
    function = request[0]
    if function not in (*_READS, 5, 6, 16):
        return bytes([function | 0x80, _ILLEGAL_FUNCTION])
    try:
        start, count = struct.unpack(">HH", request[1:5])
        if function in _READS:
            if not 1 <= count <= 125:
                return bytes([function | 0x80, _ILLEGAL_VALUE])
            values = memory.read(unit, _READS[function], range(start, start + count))
            data = struct.pack(f">{count}H", *values) if function > 2 else _packed_bits(values)
            return bytes([function, len(data)]) + data
        if function == 5:
            memory.write(unit, "coil", start, [int(count != 0)])
        else:
            words = [count] if function == 6 else list(struct.unpack(f">{count}H", request[6:]))
            memory.write(unit, "holding", start, words)
        return request[:5]
    except struct.error:
        return bytes([function | 0x80, _ILLEGAL_VALUE])
    except UnmappedError:
        return bytes([function | 0x80, _ILLEGAL_ADDRESS])
    except SilenceError:
        return None


def _packed_bits(values: list[int]) -> bytes:
    return sum(bool(value) << i for i, value in enumerate(values)).to_bytes((len(values) + 7) // 8, "little")


class ModbusServer:
    """One thread for all of a link's clients. Where a serial port does not exist, a pty is linked there."""

    def __init__(self, address: ModbusTcp | ModbusRtu, respond: Answer) -> None:
        self._address = address
        self._respond = respond
        rtu = isinstance(address, ModbusRtu) or address.rtu_frames
        self._framer = (FramerRTU if rtu else FramerSocket)(DecodePDU(True))
        self._listener: socket.socket | None = None
        self._clients: dict[int, socket.socket] = {}
        self._unread: dict[int, bytes] = {}  # By file descriptor.
        self._stopping = False
        self._cleanup = ExitStack()
        self._thread = threading.Thread(target=self._serve, name="twin modbus", daemon=True)

    def start(self) -> None:
        address = self._address
        try:
            if isinstance(address, ModbusRtu):
                self._unread[self._open_line(address)] = b""
            else:
                family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
                listener = socket.create_server((address.host, address.port), family=family)
                self._listener = self._cleanup.enter_context(listener)
        except OSError as error:
            self._cleanup.close()
            place = address.device if isinstance(address, ModbusRtu) else f"{address.host}:{address.port}"
            raise BridgeError(f"cannot serve {place}: {error.strerror or error}. Change its url") from None
        self._thread.start()

    def stop(self) -> None:
        self._stopping = True
        if self._thread.is_alive():
            self._thread.join()
        for client in self._clients.values():
            client.close()
        self._cleanup.close()

    def _open_line(self, address: ModbusRtu) -> int:
        path = Path(address.device)
        if path.exists():
            return int(self._cleanup.enter_context(open_serial(address, _IDLE_S)).fileno())
        ours, theirs = os.openpty()
        self._cleanup.callback(os.close, ours)
        self._cleanup.callback(os.close, theirs)  # Held open, so that clients can come and go.
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        if path.is_symlink() and path.readlink().parent == Path("/dev/pts"):  # Left by a killed twin.
            path.unlink()
        path.symlink_to(os.ttyname(theirs))
        self._cleanup.callback(path.unlink, missing_ok=True)
        return ours

    def _serve(self) -> None:
        while not self._stopping:
            listening = [self._listener.fileno()] if self._listener else []
            ready = select.select([*listening, *self._unread], [], [], _IDLE_S)[0]
            if not ready:  # A pause ends a broken frame.
                self._unread = dict.fromkeys(self._unread, b"")
            for descriptor in ready:
                if self._listener and descriptor in listening:
                    self._accept(self._listener)
                else:
                    self._receive(descriptor)

    def _accept(self, listener: socket.socket) -> None:
        with suppress(OSError):
            client = listener.accept()[0]
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client.setblocking(False)
            self._clients[client.fileno()], self._unread[client.fileno()] = client, b""

    def _receive(self, descriptor: int) -> None:
        with suppress(OSError):
            if received := os.read(descriptor, 4096):
                self._unread[descriptor] = self._reply(descriptor, self._unread[descriptor] + received)
                return
        if descriptor in self._clients:
            del self._unread[descriptor]
            self._clients.pop(descriptor).close()

    def _reply(self, descriptor: int, data: bytes) -> bytes:
        """Answer each whole frame, and return the rest."""
        while True:
            used, unit, transaction, request = self._framer.decode(data)
            if not used:
                return data[-512:]
            data = data[used:]
            if request and (reply := self._respond(unit, request)):
                os.write(descriptor, self._framer.encode(reply, unit, transaction))
