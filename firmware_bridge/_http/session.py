"""HTTP requests to one device. No redirect is followed, no proxy is used, and no message holds the token."""

import re
import socket
import threading
import time
from contextlib import suppress
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path

from firmware_bridge._errors import (
    BridgeError,
    BusyError,
    DeniedError,
    LinkError,
    NoConnectionError,
    RefusedError,
)
from firmware_bridge._settings import Link
from firmware_bridge._tls import tls_context
from firmware_bridge._url import HttpServer

MAX_REPLY_BYTES = 8 * 2**20  # As for the feeds.
_TOKEN = re.compile(r"[!-~]{1,4096}")
_REMEDIES = {
    401: "Check the token",
    403: "Check the token, and that the device allows this",
    404: "Check the resource, and that the device's local API is switched on",
}


class Session:
    """Keeps its connection where the server does. For one thread."""

    def __init__(self, link: Link, folder: Path) -> None:
        address = link.address
        assert isinstance(address, HttpServer)
        self._address = address
        self._link = link
        self._folder = folder
        self._place = f"{address.host}:{address.port}"
        self._connection: HTTPConnection | None = None
        self._ready_s = 0.0

    def close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def request(self, method: str, resource: str, body: bytes | None = None) -> bytes:
        is_reused = self._connection is not None
        try:
            try:
                status, reply = self._exchange(method, resource, body)
            except ConnectionError:
                if not is_reused:
                    raise
                self.close()  # The server has closed an idle connection. Every request here may be repeated.
                status, reply = self._exchange(method, resource, body)
        except (OSError, HTTPException, ValueError):
            self.close()
            raise LinkError(f"{self._place} did not answer") from None
        finally:
            self._ready_s = time.monotonic() + (self._link.request_gap_s or 0)
        if 200 <= status < 300:
            return reply
        remedy = f". {_REMEDIES[status]}" if status in _REMEDIES else ""
        kind = BusyError if status in (429, 503) else DeniedError if status == 401 else RefusedError
        raise kind(f"{self._place} answered HTTP {status} to {method} {resource.partition('?')[0]}{remedy}")

    def _exchange(self, method: str, resource: str, body: bytes | None) -> tuple[int, bytes]:
        try:
            headers = read_token_header(self._link, self._folder) | {"Content-Type": "application/json"}
            connection = self._connection or self._connect()
        except BridgeError as error:
            raise NoConnectionError(str(error)) from None
        time.sleep(max(self._ready_s - time.monotonic(), 0))
        # The socket's timeout starts anew with each byte, so a server that drips could hold it for ever.
        deadline = threading.Timer(self._link.reply_wait_s, _cut, [connection.sock])
        deadline.daemon, until_s = True, time.monotonic() + self._link.reply_wait_s
        deadline.start()
        try:
            connection.request(method, resource, body, headers)
            with connection.getresponse() as response:
                reply = response.read(MAX_REPLY_BYTES + 1)
                is_cut_short = bool(response.length) or time.monotonic() >= until_s
        except ConnectionError:
            if time.monotonic() < until_s:
                raise
            raise TimeoutError from None
        finally:
            deadline.cancel()
        if len(reply) > MAX_REPLY_BYTES:
            self.close()
            raise RefusedError(f"the reply from {self._place} is over {MAX_REPLY_BYTES // 2**20} MB")
        if is_cut_short:
            raise TimeoutError
        if connection.sock is None:
            self._connection = None
        return response.status, reply

    def _connect(self) -> HTTPConnection:
        address, timeout_s = self._address, self._link.reply_wait_s
        if address.tls:
            context = tls_context(self._folder, address.ca)
            connection: HTTPConnection = HTTPSConnection(
                address.host, address.port, timeout=timeout_s, context=context
            )
        else:
            connection = HTTPConnection(address.host, address.port, timeout=timeout_s)
        try:
            connection.connect()
        except OSError as error:
            connection.close()
            raise NoConnectionError(f"cannot connect to {self._place}: {error.strerror or error}") from None
        time.sleep(self._link.connect_wait_s or 0)
        self._connection = connection
        return connection


def read_token_header(link: Link, folder: Path) -> dict[str, str]:
    """Read for each request, so that a new token needs no restart. Raises BridgeError."""
    address = link.address
    if not isinstance(address, HttpServer) or address.token is None:
        return {}
    path = folder / address.token
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            token = file.readline(4200).strip()
    except OSError as error:
        raise BridgeError(f"{path}: {error.strerror}. It should hold the token, on one line") from None
    if not _TOKEN.fullmatch(token):
        raise BridgeError(f"{path} must hold the token alone, on one line")
    return {link.token_header: token} if link.token_header else {"Authorization": f"Bearer {token}"}


def _cut(connection: socket.socket) -> None:
    with suppress(OSError):
        socket.socket.shutdown(connection, socket.SHUT_RDWR)  # Below TLS, which is not for two threads.
