"""Who may ask: the password, a limit on guessing it, and the rule against requests from other sites."""

import hashlib
import hmac
import ipaddress
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Mapping
from math import ceil
from typing import NamedTuple
from urllib.parse import urlsplit

_MOST_CLIENTS = 256


class _Allowance:
    """A token bucket: `burst` guesses at once, and then one every `every_s`."""

    def __init__(self, burst: int, every_s: float) -> None:
        self._every_s, self._burst_s = every_s, (burst - 1) * every_s
        self._full_at_s = float("-inf")

    def wait_s(self, at_s: float) -> float:
        return max(self._full_at_s - self._burst_s - at_s, 0.0)

    def spend(self, at_s: float) -> None:
        self._full_at_s = max(self._full_at_s, at_s) + self._every_s


class _Client:
    def __init__(self) -> None:
        self.allowance = _Allowance(burst=5, every_s=15.0)
        self.has_logged_in = False
        self.last_wrong = b""


class Admission(NamedTuple):
    is_admitted: bool
    wait_s: int = 0  # Above 0, the password was not looked at.


class PasswordGuard:
    """While a client must wait, even the right password is refused, or guesses would still be tested."""

    def __init__(self, password: str, monotonic_s: Callable[[], float] = time.monotonic) -> None:
        self._digest, self._monotonic_s = _digest(password), monotonic_s
        self._lock = threading.Lock()
        self._clients: OrderedDict[str, _Client] = OrderedDict()
        self._strangers = _Allowance(burst=30, every_s=5.0)  # Against guessing from many addresses.

    def check(self, address: str, given: str | None) -> Admission:
        if not given:  # A browser asks without a password first.
            return Admission(False)
        with self._lock:
            at_s, digest, client = self._monotonic_s(), _digest(given), self._client(address)
            allowances = [client.allowance] if client.has_logged_in else [client.allowance, self._strangers]
            if wait_s := max(allowance.wait_s(at_s) for allowance in allowances):
                return Admission(False, ceil(wait_s))
            if hmac.compare_digest(digest, self._digest):
                client.has_logged_in = True
                return Admission(True)
            if digest != client.last_wrong:  # An open tab repeats an old password, and learns nothing by it.
                client.last_wrong = digest
                for allowance in allowances:
                    allowance.spend(at_s)
            return Admission(False)

    def _client(self, address: str) -> _Client:
        if ":" in address:  # One IPv6 machine may own a whole /64.
            address = str(ipaddress.ip_network(f"{address.partition('%')[0]}/64", strict=False))
        client = self._clients.setdefault(address, _Client())
        self._clients.move_to_end(address)
        if len(self._clients) > _MOST_CLIENTS:
            self._clients.popitem(last=False)
        return client


def is_cross_site(environ: Mapping[str, str]) -> bool:
    """A browser adds the remembered password to any site's request, but also says where that came from.

    A program such as curl sends neither header, and has to know the password itself.
    """
    if environ.get("HTTP_SEC_FETCH_SITE", "same-origin") != "same-origin":
        return True
    if (origin := environ.get("HTTP_ORIGIN")) is None:
        return False
    try:
        origin_host = urlsplit(origin).netloc.lower()
    except ValueError:
        return True
    return not origin_host or origin_host != environ.get("HTTP_HOST", "").lower()


def _digest(password: str) -> bytes:
    return hashlib.sha256(password.encode(errors="replace")).digest()
