"""The devices' own settings, kept in the state folder for as long as the gateway has overwritten them."""

import logging
from pathlib import Path
from urllib.parse import quote

import msgspec

from gateway._core.durable import write_durably

FOUND_FORMAT = 1
_log = logging.getLogger(__name__)


class _FoundFile(msgspec.Struct):
    version: int
    found: dict[str, float] = {}  # By place on the link.


class FoundFiles:
    """A file for each output, apart from the database, so that a release needs nothing else to work."""

    def __init__(self, state_dir: Path) -> None:
        self._state_dir = state_dir
        self._newer: set[str] = set()

    def load(self, output: str) -> dict[str, float]:
        path = self._path(output)
        try:
            content = msgspec.json.decode(path.read_bytes())
            if isinstance(content, dict) and content.get("version", 0) > FOUND_FORMAT:
                self._newer.add(output)
                raise ValueError("a newer gridkeel wrote it")
            return msgspec.convert(content, _FoundFile).found
        except FileNotFoundError:
            return {}
        except (OSError, ValueError, TypeError, msgspec.MsgspecError) as error:
            _log.warning("%s cannot be used (%s), so a release sets the profile's defaults.", path, error)
            return {}

    def save(self, output: str, found: dict[str, float]) -> None:
        path = self._path(output)
        if output in self._newer:
            return
        try:
            if found:
                write_durably(path, msgspec.json.encode(_FoundFile(FOUND_FORMAT, found)))
            else:
                path.unlink(missing_ok=True)
        except OSError as error:  # Control goes on. Only a kill would now lose them.
            _log.warning("%s: %s. The device's own settings are kept in memory only.", path, error.strerror)

    def _path(self, output: str) -> Path:
        return self._state_dir / f"found-{quote(output, safe='')}.json"
