"""The models that a gateway keeps: the active one and the one before it.

Files are named by their hash and never change. Replacing `slots.json` is the switch.

A `slots.json` of a newer format is left untouched, and the gateway runs without a model. A damaged one is
set aside by the next install. The highest version is lost with it, as with a reflashed card: until the next
push, any model ever signed for the site is accepted.
"""

import fcntl
import hashlib
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from gateway._core.durable import write_durably
from gateway._core.errors import InputError
from gateway._updates.envelope import Manifest, ModelRefusedError, Sha256

SLOTS_FORMAT = 1
SELF_TRAINED_VERSION = 0  # Signed versions start at 1.
_log = logging.getLogger(__name__)


class Slot(Struct, frozen=True, kw_only=True):
    sha256: Sha256
    version: int
    size: int
    installed_s: float
    transfer: str = ""  # Lets a push whose last answer was lost hear it again.
    failure: str | None = None  # Why the gateway stopped using it.

    @property
    def is_self_trained(self) -> bool:
        return self.version == SELF_TRAINED_VERSION


class SlotState(Struct, frozen=True, kw_only=True):
    format: int = SLOTS_FORMAT
    active: Slot | None = None
    previous: Slot | None = None
    highest_version: int = 0  # Survives a rollback, so that an old push cannot be played again.
    fell_back: bool = False  # The last switch was the gateway's own, and nobody has acted since.


class _SlotsFormat(Struct):
    format: int


def version_words(version: int) -> str:
    return "self-trained" if version == SELF_TRAINED_VERSION else f"version {version}"


def refuse_replay(manifest: Manifest, state: SlotState) -> None:
    if manifest.version <= state.highest_version:
        raise ModelRefusedError(
            "replayed",
            f"version {manifest.version} is not above {state.highest_version}, which this gateway has "
            "already accepted. Sign the model again, or use `gridkeel model rollback`.",
        )


class Slots:
    """Safe to use from several processes at once."""

    def __init__(self, state_dir: Path) -> None:
        self.folder = state_dir / "models"
        self._index = self.folder / "slots.json"

    def path(self, sha256: str) -> Path:
        return self.folder / f"{sha256}.model"

    def make_folder(self) -> None:
        """For the state folder's owner, so that an install under sudo does not lock the gateway out."""
        if self.folder.is_dir():
            return
        self.folder.mkdir(parents=True, exist_ok=True)
        if os.geteuid() == 0:
            owner = self.folder.parent.stat()
            os.chown(self.folder, owner.st_uid, owner.st_gid, follow_symlinks=False)

    def read(self) -> SlotState:
        """The present state. InputError if a newer gridkeel wrote it; a damaged one counts as empty."""
        return self._read() or SlotState()

    def is_damaged(self) -> bool:
        return self._read() is None

    def activate(self, manifest: Manifest, transfer: str, model: bytes, now_s: float) -> None:
        """Store a checked model and switch to it."""
        with self._locked() as state:
            refuse_replay(manifest, state)
            new = Slot(
                sha256=manifest.sha256,
                version=manifest.version,
                size=manifest.size,
                installed_s=now_s,
                transfer=transfer,
            )
            self._switch(state, new, model)

    def activate_own(self, model: bytes, beaten: Slot | None, now_s: float) -> bool:
        """Switch to a self-trained model, unless a signed one is active, or another than the one it beat."""
        with self._locked() as state:
            if state.active != beaten or (beaten and not beaten.is_self_trained):
                return False
            sha256 = hashlib.sha256(model).hexdigest()
            new = Slot(sha256=sha256, version=SELF_TRAINED_VERSION, size=len(model), installed_s=now_s)
            self._switch(state, new, model)
            return True

    def roll_back(self, to_sha256: str) -> None:
        """Swap the two models, at the operator's request."""
        with self._locked() as state:
            if state.previous is None or state.previous.sha256 != to_sha256:
                raise InputError("The models changed meanwhile. See `gridkeel model list`, and try again.")
            restored = replace(state.previous, failure=None)
            self._write(replace(state, active=restored, previous=state.active, fell_back=False))

    def fall_back(self, from_sha256: str, failure: str) -> None:
        """Give up a model if it is still active: for the previous one, unless that failed too."""
        with self._locked() as state:
            if state.active and state.active.sha256 == from_sha256:
                sound = state.previous if state.previous and not state.previous.failure else None
                failed = replace(state.active, failure=failure)
                self._write(replace(state, active=sound, previous=failed, fell_back=True))

    def _switch(self, state: SlotState, new: Slot, model: bytes) -> None:
        write_durably(self.path(new.sha256), model)
        others = (slot for slot in (state.active, state.previous) if slot and slot.sha256 != new.sha256)
        highest = max(state.highest_version, new.version)
        self._write(SlotState(active=new, previous=next(others, None), highest_version=highest))

    def _read(self) -> SlotState | None:
        try:
            text = self._index.read_bytes()
            if (found := msgspec.json.decode(text, type=_SlotsFormat).format) > SLOTS_FORMAT:
                raise InputError(
                    f"{self._index} has format {found}, and this gridkeel reads {SLOTS_FORMAT}. Upgrade it."
                )
            return msgspec.json.decode(text, type=SlotState)
        except FileNotFoundError:
            return SlotState()
        except (msgspec.DecodeError, UnicodeDecodeError):
            return None

    @contextmanager
    def _locked(self) -> Iterator[SlotState]:
        self.make_folder()
        lock_path = self.folder / "lock"
        if not lock_path.exists():
            lock_path.touch()
        with lock_path.open("rb") as lock:  # Read-only, so that it works whoever made the file.
            fcntl.flock(lock, fcntl.LOCK_EX)
            if self.is_damaged():
                _log.warning("%s is damaged, and was set aside.", self._index)
                self._index.replace(self._index.with_suffix(".damaged"))
            yield self.read()

    def _write(self, state: SlotState) -> None:
        write_durably(self._index, msgspec.json.encode(state))
        kept = {self.path(slot.sha256) for slot in (state.active, state.previous) if slot}
        for path in {*self.folder.glob("*.model"), *self.folder.glob(".*.tmp")} - kept:
            path.unlink(missing_ok=True)
