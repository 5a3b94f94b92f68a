"""The host's folder of models. A gateway reports only its model's hash; the file is found here."""

import fcntl
import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from gateway._core.durable import write_durably
from gateway._core.errors import InputError

KEPT_MODELS = 10
_OWN_NAME = re.compile(r"[0-9a-f]{64}\.model")


class ModelRegistry:
    """Retrained models are in a folder for each site. Files that users put at the top are never removed."""

    def __init__(self, folder: Path, signed_with: Path | None = None) -> None:
        self.folder = folder
        self._pushed = pushed_models(signed_with) if signed_with else None

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep a timer from starting a second retraining."""
        self.folder.mkdir(parents=True, exist_ok=True)
        with (self.folder / ".lock").open("w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"{self.folder}: another retraining is running. Wait for it.") from None
            yield

    def find(self, site_name: str, sha256: str) -> bytes | None:
        for path in self._own_models(site_name):
            if path.stem == sha256 and hashlib.sha256(model := path.read_bytes()).hexdigest() == sha256:
                return model
        given = self._given.get(sha256)
        if given:
            return given.read_bytes()
        return self._pushed.find(site_name, sha256) if self._pushed else None

    def add(self, site_name: str, model: bytes, active_sha256: str | None) -> Path:
        path = self._site_folder(site_name) / f"{hashlib.sha256(model).hexdigest()}.model"
        path.parent.mkdir(parents=True, exist_ok=True)
        write_durably(path, model)
        for old in sorted(self._own_models(site_name), key=lambda own: own.stat().st_mtime_ns)[:-KEPT_MODELS]:
            if old != path and old.stem != active_sha256:
                old.unlink()
        return path

    def _own_models(self, site_name: str) -> list[Path]:
        return [path for path in self._site_folder(site_name).glob("*") if _OWN_NAME.fullmatch(path.name)]

    def _site_folder(self, site_name: str) -> Path:
        """A site's name is free text."""
        readable = re.sub(r"[^A-Za-z0-9_-]+", "_", site_name)[:40].lstrip("-")
        return self.folder / f"{readable}-{hashlib.sha256(site_name.encode()).hexdigest()[:8]}"

    @cached_property
    def _given(self) -> dict[str, Path]:
        paths = {}
        for path in filter(Path.is_file, self.folder.glob("*")):
            with path.open("rb") as file:
                paths[hashlib.file_digest(file, "sha256").hexdigest()] = path
        return paths


def pushed_models(key: Path) -> ModelRegistry:
    """Where `push` keeps its copies: beside the key, which is the one path that `retrain` is given too."""
    return ModelRegistry(key.parent / "pushed")
