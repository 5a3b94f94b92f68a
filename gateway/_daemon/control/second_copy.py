"""A second copy of what control must not forget, for when the database is damaged or the disk is full.

The file keeps its size, and is overwritten in place, so it needs no free space. It has two slots that are
written in turn, so a power cut leaves one whole. A slot is: format, length, CRC-32, JSON.
"""

import os
import struct
import zlib
from contextlib import suppress
from pathlib import Path

import msgspec

from gateway._control.memory import PersistedState

FILE_NAME = "control.copy"
FORMAT = 1
_SLOT_BYTES = 16384
_HEADER = struct.Struct("<III")


class SecondCopy:
    """Its failures are silent: the database is the first copy, and has its own alarm."""

    def __init__(self, state_dir: Path) -> None:
        self._path = state_dir / FILE_NAME
        self._next_slot = 0
        self._is_newer_format = False

    def read(self) -> PersistedState | None:
        """The later of the slots that are whole."""
        try:
            with self._path.open("rb") as file:
                slots = [self._decoded(file.read(_SLOT_BYTES)) for _ in range(2)]
        except OSError:
            return None
        latest = max(range(2), key=lambda index: state.serial if (state := slots[index]) else -1)
        self._next_slot = 1 - latest
        return None if self._is_newer_format else slots[latest]

    def write(self, persisted: PersistedState) -> None:
        text = msgspec.json.encode(persisted)
        slot = (_HEADER.pack(FORMAT, len(text), zlib.crc32(text)) + text).ljust(_SLOT_BYTES, b"\0")
        if self._is_newer_format or len(slot) > _SLOT_BYTES:
            return
        with suppress(OSError), self._path.open("r+b" if self._path.exists() else "wb") as file:
            is_whole = os.fstat(file.fileno()).st_size >= 2 * _SLOT_BYTES
            file.seek(self._next_slot * _SLOT_BYTES if is_whole else 0)
            file.write(slot if is_whole else 2 * slot)
            file.flush()
            os.fsync(file.fileno())
            self._next_slot = 1 - self._next_slot

    def _decoded(self, slot: bytes) -> PersistedState | None:
        with suppress(struct.error, msgspec.DecodeError):
            version, length, checksum = _HEADER.unpack_from(slot)
            text = slot[_HEADER.size : _HEADER.size + length]
            if text and zlib.crc32(text) == checksum:
                self._is_newer_format |= version > FORMAT
                return msgspec.json.decode(text, type=PersistedState)
        return None
