"""systemd's notification socket: ready, alive, stopping."""

import os
import socket
import time
from contextlib import suppress


class Notifier:
    """Does nothing outside a unit of Type=notify, and never waits."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        interval_us = os.environ.get("WATCHDOG_USEC", "")
        is_ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._feed_every_s = int(interval_us) / 4e6 if is_ours and interval_us.isdecimal() else None
        self._fed_s = float("-inf")

    def send(self, message: str) -> None:
        if self._address:
            kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
            with suppress(OSError), socket.socket(socket.AF_UNIX, kind) as channel:
                channel.sendto(message.encode(), self._address)

    def feed_watchdog(self) -> None:
        """Call it at each turn of the control loop, and from nowhere else."""
        if self._feed_every_s is not None and time.monotonic() - self._fed_s >= self._feed_every_s:
            self._fed_s = time.monotonic()
            self.send("WATCHDOG=1")
