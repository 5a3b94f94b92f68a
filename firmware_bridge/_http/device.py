"""Points in the JSON replies of one HTTP server, and values written to it."""

from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

from firmware_bridge._errors import NoValueError, RefusedError
from firmware_bridge._http.session import Session
from firmware_bridge._payload import format_payload, parse_payload, parse_text
from firmware_bridge._polled.port import Outcome
from firmware_bridge._sequences import Identity
from firmware_bridge._settings import Link, Point, quantity, several
from firmware_bridge._sums import signed_sum

_PLACEHOLDER = "{value}"


class HttpDevice:
    """It is its link's port and its only endpoint."""

    def __init__(self, link: Link, folder: Path) -> None:
        self._session = Session(link, folder)
        self._stamps_s: dict[str, float | None] = {}  # By point.
        self._at_zero: set[str] = set()  # The resources that were last written a zero.

    def endpoint(self, unit: int) -> "HttpDevice":
        return self

    def close(self) -> None:
        self._session.close()

    def forget(self) -> None:
        self._at_zero.clear()

    def read(self, points: dict[str, Point], between: Callable[[], None]) -> Iterator[tuple[str, Outcome]]:
        @cache
        def get(resource: str) -> bytes | RefusedError:
            between()
            try:
                return self._session.request("GET", resource)
            except RefusedError as error:
                return error

        for name, point in points.items():
            try:
                value, time_s = _value(quantity(name), point, get)
            except (NoValueError, RefusedError) as error:
                yield name, error
                continue
            # A server may give its last value for ever. One that is no newer is no sample, and so ages.
            if time_s is None or time_s != self._stamps_s.get(name):
                self._stamps_s[name] = time_s
                yield name, value

    def read_one(self, point: Point) -> float:
        return _value("value", point, lambda resource: self._session.request("GET", resource))[0]

    def read_identity(self, identity: Identity) -> str:
        return parse_text(identity, self._session.request("GET", several(identity.resource)[0]))

    def write(self, point: Point, value: float) -> None:
        """With `minus_resource`, each direction has its own. The one that is left is zeroed first."""
        plus, minus = several(point.resource), several(point.minus_resource)
        raw = (value - point.offset) / point.scale
        used, unused = (minus, plus) if minus and raw < 0 else (plus, minus)
        for resource in unused:
            if resource not in self._at_zero:
                self._send(point, resource, 0)
        for resource in used:
            self._send(point, resource, (abs(raw) if minus else raw) / len(used))

    def _send(self, point: Point, resource: str, raw: float) -> None:
        # Devices that count in watts take whole numbers.
        text = f"{round(raw, 0 if abs(point.scale) <= 0.001 else 6) + 0.0:f}".rstrip("0").rstrip(".")
        body = None
        if point.body:
            body = point.body.replace(_PLACEHOLDER, text).encode()
        elif _PLACEHOLDER not in resource:
            body = format_payload(Point(resource=resource, path=point.path), float(text))
        self._at_zero.discard(resource)
        self._session.request(point.method, resource.replace(_PLACEHOLDER, text), body)
        if raw == 0:
            self._at_zero.add(resource)


def _value(name: str, point: Point, get: Callable[[str], bytes | RefusedError]) -> tuple[float, float | None]:
    """The value, and the newest timestamp of its parts."""
    times_s = []

    def part(resource: str) -> float:
        reply = get(resource)
        if isinstance(reply, RefusedError):
            raise reply
        raw, stamp = parse_payload(name, point, reply)
        if raw is None:
            raise NoValueError("the reply is empty or null")
        if stamp:
            times_s.append(stamp.time_s)
        return raw

    raw = signed_sum(part, several(point.resource), several(point.minus_resource), point.missing_as_zero)
    return raw * point.scale + point.offset, max(times_s, default=None)
