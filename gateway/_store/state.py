"""The `state` table in memory, so that reading and changing it never waits for the disk."""

import threading
from typing import TypeVar

import msgspec

from gateway._store.database import to_json

T = TypeVar("T")


class State:
    """JSON texts by key. Keys under `store.` describe one database file, and do not outlive it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._texts: dict[str, str] = {}
        self._unsaved: set[str] = set()

    def set(self, key: str, value: object) -> None:
        text = to_json(value)
        with self._lock:
            if self._texts.get(key) != text:
                self._texts[key] = text
                self._unsaved.add(key)

    def get(self, key: str, kind: type[T]) -> T | None:
        try:
            return msgspec.json.decode(self._texts.get(key, ""), type=kind)
        except (msgspec.DecodeError, TypeError):
            return None

    def load(self, stored: dict[str, str]) -> None:
        """Take what a database holds, except where a newer value waits."""
        with self._lock:
            self._texts = stored | {key: self._texts[key] for key in self._unsaved}

    def carry_over(self, salvaged: dict[str, str]) -> None:
        """Have everything written again, to a new database."""
        with self._lock:
            texts = salvaged | self._texts
            self._texts = {key: text for key, text in texts.items() if not key.startswith("store.")}
            self._unsaved = {*self._texts}

    def unsaved(self) -> dict[str, str]:
        with self._lock:
            return {key: self._texts[key] for key in self._unsaved}

    def mark_saved(self, texts: dict[str, str]) -> None:
        with self._lock:
            self._unsaved -= {key for key, text in texts.items() if self._texts[key] == text}
