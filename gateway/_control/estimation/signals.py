"""Limits that others set: the grid operator, a direct marketer, a §14a relay."""

from collections.abc import Iterable, Mapping
from math import inf

from firmware_bridge._settings import SIGNALS, quantity


class Signals:
    """Each stands until it is changed, also across a restart. Of several, the least binds."""

    def __init__(self, point_names: Iterable[str]) -> None:
        self._names = [name for name in point_names if quantity(name) in SIGNALS]
        self._limits_kw: dict[str, float] = {}  # Infinity is a signal that is lifted.

    @property
    def memory(self) -> dict[str, float | None]:
        return {name: None if kw == inf else kw for name, kw in self._limits_kw.items()}

    def resume(self, memory: Mapping[str, float | None]) -> None:
        for name in memory.keys() & self._names:
            self._limits_kw.setdefault(name, inf if (kw := memory[name]) is None else kw)

    def take(self, name: str, limit_kw: float | None) -> None:
        if limit_kw is not None:
            self._limits_kw[name] = limit_kw

    def limit_kw(self, kind: str) -> float | None:
        if not self._limits_kw:
            return None
        least_kw = min((kw for name, kw in self._limits_kw.items() if quantity(name) == kind), default=inf)
        return None if least_kw == inf else least_kw

    @property
    def unknown(self) -> list[str]:
        """Those that are wired, and have never been heard."""
        return [name for name in self._names if name not in self._limits_kw]
