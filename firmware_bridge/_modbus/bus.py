"""Single Modbus requests over TCP or a serial line."""

import logging
import socket
from collections.abc import Callable, Sequence
from functools import partial
from time import monotonic, sleep
from typing import Any

from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ModbusIOException
from pymodbus.pdu import ModbusPDU

from firmware_bridge._errors import BusyError, LinkError, NoConnectionError, RefusedError
from firmware_bridge._settings import Link, Table
from firmware_bridge._url import ModbusRtu, ModbusTcp

_ILLEGAL_FUNCTION = 1
_BUSY = 6
_GATEWAY_CODES = (10, 11)  # A gateway speaks for a device that does not answer.
_REFUSALS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure", 6: "busy"}
# Above this rate RTU frames need a fixed silence between them. pymodbus leaves only 1 ms there.
_FAST_BAUD, _FAST_SILENCE_S = 19200, 0.00175
_LONGEST_DEAF_S = 20.0  # Dongles ignore requests after a connect: Huawei's for 1.5 s, Sungrow's for 15 s.
_RTU_DEAF_S = 2.0

# It logs each failed request, several times a second for as long as a device is off; we report them once.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


class Bus:
    """Connects on demand. For one thread."""

    def __init__(self, link: Link) -> None:
        address = link.address
        assert isinstance(address, ModbusTcp | ModbusRtu)
        self._address = address
        self._timeout_s = link.reply_wait_s
        self._connect_wait_s = link.connect_wait_s or 0.0
        is_fast_serial = isinstance(address, ModbusRtu) and address.baud > _FAST_BAUD
        self._gap_s = max(link.request_gap_s or 0.0, _FAST_SILENCE_S if is_fast_serial else 0.0)
        self._ready_s = 0.0  # No request goes out before then.
        self._single_writes: set[int] = set()  # Units that lack function 16.
        self._connected_s = 0.0
        self._has_answered = True  # On the current or last connection.
        self._silences = 0  # In a row.
        self._client: ModbusTcpClient | ModbusSerialClient
        if isinstance(address, ModbusTcp):
            framer = FramerType.RTU if address.rtu_frames else FramerType.SOCKET
            self._client = ModbusTcpClient(
                address.host, port=address.port, framer=framer, timeout=self._timeout_s, retries=0
            )
        else:
            self._client = ModbusSerialClient(
                address.device, baudrate=address.baud, timeout=self._timeout_s, retries=0
            )

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def read(self, unit: int, table: Table, span: range) -> dict[int, int]:
        """The registers or bits of `span`, by address."""
        client = self._client
        request = {
            "holding": client.read_holding_registers,
            "input": client.read_input_registers,
            "coil": client.read_coils,
            "discrete": client.read_discrete_inputs,
        }[table]
        what = f"reading {table} {_spelled(span)}"
        reply = self._ask(unit, what, partial(request, span.start, count=len(span), device_id=unit))
        _check(reply, unit, what)
        values = reply.bits[: len(span)] if table in ("coil", "discrete") else reply.registers
        if len(values) != len(span):
            raise RefusedError(f"unit {unit} answered with {len(values)} values when {what}")
        return dict(zip(span, map(int, values), strict=True))

    def write(
        self, unit: int, table: Table, start: int, words: Sequence[int], function: int | None = None
    ) -> None:
        """Without a `function`, one register is written with 16, or with 6 if the unit lacks that."""
        client, what = self._client, f"writing {table} {_spelled(range(start, start + len(words)))}"
        if table == "coil":
            reply = self._ask(unit, what, partial(client.write_coil, start, bool(words[0]), device_id=unit))
        elif len(words) == 1 and (function == 6 or (function is None and unit in self._single_writes)):
            reply = self._ask(unit, what, partial(client.write_register, start, words[0], device_id=unit))
        else:
            reply = self._ask(unit, what, partial(client.write_registers, start, list(words), device_id=unit))
            is_lacking = reply.isError() and reply.exception_code == _ILLEGAL_FUNCTION
            if is_lacking and len(words) == 1 and function is None:
                self._single_writes.add(unit)
                self.write(unit, table, start, words)
                return
        _check(reply, unit, what)

    def _ask(self, unit: int, what: str, request: Callable[[], ModbusPDU]) -> ModbusPDU:
        if not self._client.socket:
            self._connect()
        if (wait_s := self._ready_s - monotonic()) > 0:
            sleep(wait_s)
        try:
            reply = request()
        except Exception as error:  # A garbled frame or an unplugged adapter raises all kinds.
            self._silences += 1
            if not (isinstance(error, ModbusIOException) and self._keeps_connection()):
                self.close()
            raise LinkError(f"unit {unit} did not answer") from error
        finally:
            self._ready_s = monotonic() + self._gap_s
        self._has_answered, self._silences = True, 0
        return reply

    def _keeps_connection(self) -> bool:
        """After a silence. A new connection would find a device that is deaf after a connect deaf again."""
        if isinstance(self._address, ModbusRtu) or self._address.rtu_frames:
            return False  # Without transaction IDs, a late reply could be taken for the next one.
        if self._has_answered:
            return self._silences < 2
        return monotonic() - self._connected_s < _LONGEST_DEAF_S

    def _connect(self) -> None:
        # pymodbus would connect by itself, but it swallows the reason of a failure and leaves Nagle on.
        address = self._address
        try:
            if isinstance(address, ModbusRtu):
                self._client.socket = open_serial(address, self._timeout_s)
            else:
                connection = socket.create_connection((address.host, address.port), self._timeout_s)
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._client.socket = connection
        except Exception as error:  # pyserial lets termios errors through.
            place = address.device if isinstance(address, ModbusRtu) else f"{address.host}:{address.port}"
            reason = getattr(error, "strerror", None) or error
            raise NoConnectionError(f"cannot connect to {place}: {reason}") from None
        was_deaf = isinstance(address, ModbusTcp) and address.rtu_frames and not self._has_answered
        self._connected_s, self._has_answered = monotonic(), False
        self._ready_s = self._connected_s + max(self._connect_wait_s, self._gap_s, _RTU_DEAF_S * was_deaf)


def open_serial(address: ModbusRtu, timeout_s: float) -> Any:
    from serial import Serial

    return Serial(
        address.device,
        address.baud,
        parity=address.parity,
        stopbits=address.stop_bits,
        timeout=timeout_s,
        write_timeout=timeout_s,
        exclusive=True,
    )


def _check(reply: ModbusPDU, unit: int, what: str) -> None:
    if not reply.isError():
        return
    code = reply.exception_code
    if code in _GATEWAY_CODES:
        raise LinkError(f"unit {unit} did not answer behind its gateway. Check the unit")
    kind = BusyError if code == _BUSY else RefusedError
    raise kind(f"unit {unit} refused {what} ({_REFUSALS.get(code, f'exception {code}')})")


def _spelled(span: range) -> str:
    return str(span.start) if len(span) == 1 else f"{span.start}-{span[-1]}"
