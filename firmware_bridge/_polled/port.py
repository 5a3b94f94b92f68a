"""What a polled link needs of its protocol."""

from collections.abc import Callable, Iterator
from typing import Protocol

from firmware_bridge._errors import NoValueError, RefusedError
from firmware_bridge._sequences import Identity
from firmware_bridge._settings import Point

Outcome = float | NoValueError | RefusedError


class Endpoint(Protocol):
    """One device. Each request raises LinkError for silence, and RefusedError for a refusal."""

    def read(self, points: dict[str, Point], between: Callable[[], None]) -> Iterator[tuple[str, Outcome]]:
        """Read each point once, calling `between` before each request. A refusal is an outcome here."""

    def read_one(self, point: Point) -> float: ...

    def read_identity(self, identity: Identity) -> str:
        """Empty where the device leaves it blank."""

    def write(self, point: Point, value: float) -> None: ...

    def forget(self) -> None:
        """It may come back changed."""


class Port(Protocol):
    """Connects on demand. For one thread."""

    def endpoint(self, unit: int) -> Endpoint: ...

    def close(self) -> None: ...
