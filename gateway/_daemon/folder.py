"""The state folder as commands meet it: the instance lock, the pause marker, requests and the status."""

import fcntl
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import msgspec
from msgspec.structs import replace

from gateway._core.durable import write_durably
from gateway._core.errors import InputError
from gateway._ui.status import STATUS_FORMAT, Status

_LOCK, _PAUSE, _SOCKET, _LAST_STATUS = "run.lock", "paused", "status.sock", "status.json"
_REQUEST = "request.json"


@contextmanager
def sole_instance(state_dir: Path) -> Iterator[None]:
    """Hold the folder's lock. The kernel frees it however the process ends."""
    state_dir.mkdir(parents=True, exist_ok=True)
    path = state_dir / _LOCK
    # A failing card turns read-only. The battery still needs its controller, and the lock needs no write.
    is_read_only = os.statvfs(state_dir).f_flag & os.ST_RDONLY and path.exists()
    with path.open("r" if is_read_only else "a+") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            lock.seek(0)
            raise InputError(
                f"{state_dir}: gridkeel is already running here, as process {lock.read(20).strip() or '?'}. "
                "Stop it first, or give another --state."
            ) from None
        with suppress(OSError):  # A full disk is no reason not to start.
            lock.truncate(0)
            os.write(lock.fileno(), f"{os.getpid()}\n".encode())
        yield


def is_paused(state_dir: Path) -> bool:
    return (state_dir / _PAUSE).exists()


def set_paused(state_dir: Path, paused: bool) -> None:
    """Set or lift the pause, as the folder's owner or root. It lasts across restarts."""
    _check_owner(state_dir)
    if paused:
        write_durably(state_dir / _PAUSE, b"")
    else:
        (state_dir / _PAUSE).unlink(missing_ok=True)


def leave_request(state_dir: Path, action: bytes) -> None:
    """Leave an action for the running gateway, as the folder's owner or root."""
    _check_owner(state_dir)
    before = os.umask(0o022)  # The gateway must be able to read what root writes.
    try:
        write_durably(state_dir / _REQUEST, action)
    finally:
        os.umask(before)


def waiting_request(state_dir: Path) -> bytes | None:
    try:
        return (state_dir / _REQUEST).read_bytes()
    except OSError:
        return None


def remove_request(state_dir: Path) -> None:
    with suppress(OSError):
        (state_dir / _REQUEST).unlink()


def _check_owner(state_dir: Path) -> None:
    if not (state_dir / _LOCK).exists():
        raise InputError(f"{state_dir}: no gateway has run here. Give the --state of `gridkeel run`.")
    owner = state_dir.stat().st_uid
    if os.geteuid() not in (owner, 0):
        raise InputError(f"{state_dir}: only its owner (user {owner}) may pause, resume or steer. Use sudo.")


@contextmanager
def _socket_address(state_dir: Path) -> Iterator[str]:
    """A socket's address is limited to about 100 bytes, so a deep folder is reached through a descriptor."""
    if len(os.fsencode(state_dir / _SOCKET)) < 100:
        yield str(state_dir / _SOCKET)
        return
    folder = os.open(state_dir, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{folder}/{_SOCKET}"
    finally:
        os.close(folder)


class StatusSocket:
    """Answers each connection with the status, and reads nothing. A file would wear the card out."""

    def __init__(self, state_dir: Path, status: Callable[[], Status]) -> None:
        self._state_dir, self._status = state_dir, status
        self._listener = socket.socket(socket.AF_UNIX)

    def start(self) -> None:
        (self._state_dir / _SOCKET).unlink(missing_ok=True)
        with _socket_address(self._state_dir) as address:
            self._listener.bind(address)
        (self._state_dir / _SOCKET).chmod(0o666)  # The folder's own permissions decide who may ask.
        self._listener.listen()
        threading.Thread(target=self._serve, name="status", daemon=True).start()

    def stop(self) -> None:
        with suppress(OSError):
            (self._state_dir / _SOCKET).unlink()
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _serve(self) -> None:
        while self._listener.fileno() >= 0:
            try:
                with self._listener.accept()[0] as client:
                    client.settimeout(1)
                    client.sendall(msgspec.json.encode(self._status()))
            except OSError:
                time.sleep(0.05)


def save_status(state_dir: Path, status: Status) -> None:
    """Leave a snapshot for the time when no daemon answers."""
    with suppress(OSError):
        write_durably(state_dir / _LAST_STATUS, msgspec.json.encode(status))


def read_status(state_dir: Path) -> Status:
    """The running daemon's status, or else the last one that it left, with `running` false."""
    if (status := ask_daemon(state_dir)) is not None:
        return status
    try:
        last = _decoded((state_dir / _LAST_STATUS).read_bytes(), state_dir)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{state_dir}: no gateway has run here. Give the --state of `gridkeel run`."
        ) from None
    return replace(last, running=False, paused=is_paused(state_dir))


def ask_daemon(state_dir: Path) -> Status | None:
    """None if no daemon is running there."""
    try:
        with _socket_address(state_dir) as address, socket.socket(socket.AF_UNIX) as channel:
            channel.settimeout(10)
            channel.connect(address)
            with channel.makefile("rb") as reply:
                text = reply.read()
    except (FileNotFoundError, NotADirectoryError, ConnectionError):
        return None
    except PermissionError:
        raise InputError(f"{state_dir}: permission denied. Ask as the folder's owner, or use sudo.") from None
    except TimeoutError:
        raise InputError(f"{state_dir}: the gateway is running but does not answer. Restart it.") from None
    return _decoded(text, state_dir) if text else None


class _Stamp(msgspec.Struct):
    format: int


def _decoded(text: bytes, state_dir: Path) -> Status:
    try:
        if (found := msgspec.json.decode(text, type=_Stamp).format) > STATUS_FORMAT:
            raise InputError(
                f"{state_dir}: its status has format {found}, and this release reads {STATUS_FORMAT}. "
                "Upgrade gridkeel."
            )
        return msgspec.json.decode(text, type=Status)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{state_dir}: the status is damaged ({error}). Start the gateway again.") from None
