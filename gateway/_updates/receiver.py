"""The gateway's side of a model transfer. Chunks go straight to disk, so a restart resumes."""

from collections.abc import Callable
from pathlib import Path

import msgspec

from gateway._core.clock import Clock
from gateway._updates.checks import Checks
from gateway._updates.envelope import Manifest, Refusal, transfer_id
from gateway._updates.protocol import Chunk, ModelOffer, Progress
from gateway._updates.slots import Slots

_DECODER: msgspec.msgpack.Decoder[ModelOffer | Chunk] = msgspec.msgpack.Decoder(ModelOffer | Chunk)
_REMEMBERED = 16


class _Transfer(msgspec.Struct, frozen=True):
    id: str
    header: bytes
    manifest: Manifest
    part: Path

    @property
    def received(self) -> int:
        return self.part.stat().st_size if self.part.exists() else 0


class Receiver:
    """Handles one message at a time, and blocks while a child checks."""

    def __init__(
        self,
        slots: Slots,
        checks: Checks,
        clock: Clock,
        reply: Callable[[Progress], None],
        on_outcome: Callable[[Refusal | None], None],
    ) -> None:
        self._slots, self._checks, self._clock = slots, checks, clock
        self._reply, self._on_outcome = reply, on_outcome
        self._transfer: _Transfer | None = None
        self._refused: dict[str, Refusal] = {}  # So that a repeated offer costs no second child.

    def handle(self, payload: bytes) -> None:
        try:
            message = _DECODER.decode(payload)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            return
        transfer = transfer_id(message.header) if isinstance(message, ModelOffer) else message.transfer
        try:
            if isinstance(message, ModelOffer):
                self._consider(transfer, message.header)
            else:
                self._append(message)
        except OSError as error:
            self._finish(transfer, Refusal("storage", f"{self._slots.folder}: {error.strerror}."))

    def _consider(self, transfer: str, header: bytes) -> None:
        if self._is_active(transfer):
            self._reply(Progress(transfer=transfer, state="active"))
        elif transfer in self._refused:
            self._refuse(transfer, self._refused[transfer])
        elif self._transfer and self._transfer.id == transfer:
            self._advance(self._transfer)
        else:
            self._begin(transfer, header)

    def _is_active(self, transfer: str) -> bool:
        active = self._slots.read().active
        return active is not None and active.transfer == transfer

    def _begin(self, transfer: str, header: bytes) -> None:
        self._reply(Progress(transfer=transfer, state="checking"))
        result = self._checks.verify(header)
        if result.manifest is None:
            self._finish(transfer, result.refusal)
            return
        if self._transfer:  # Two pushes at once would otherwise take turns for ever.
            self._remember(self._transfer.id, Refusal("superseded", "another push to this site took over."))
        # Named by the model, so that pushing it again under a new version resumes too.
        part = self._slots.folder / f"{result.manifest.sha256}.part"
        self._slots.make_folder()
        for stale in set(self._slots.folder.glob("*.part")) - {part}:
            stale.unlink()
        part.touch()
        self._transfer = _Transfer(transfer, header, result.manifest, part)
        self._advance(self._transfer)

    def _append(self, chunk: Chunk) -> None:
        transfer = self._transfer
        if transfer is None or transfer.id != chunk.transfer:
            return  # The host's next offer gets the answer.
        if chunk.offset == transfer.received:
            with transfer.part.open("ab") as file:
                file.write(chunk.data[: transfer.manifest.size - chunk.offset])
        self._advance(transfer)

    def _advance(self, transfer: _Transfer) -> None:
        if transfer.received < transfer.manifest.size:
            self._reply(Progress(transfer=transfer.id, state="receiving", received=transfer.received))
            return
        self._reply(Progress(transfer=transfer.id, state="checking", received=transfer.received))
        result = self._checks.install(transfer.header, transfer.part, 0, self._clock.now_s())
        self._finish(transfer.id, result.refusal)

    def _finish(self, transfer: str, refusal: Refusal | None) -> None:
        if self._transfer and self._transfer.id == transfer:
            part, self._transfer = self._transfer.part, None
            part.unlink(missing_ok=True)
        self._on_outcome(refusal)  # First, so that `status` agrees by the time the host hears.
        if refusal:
            self._remember(transfer, refusal)
            self._refuse(transfer, refusal)
        else:
            self._reply(Progress(transfer=transfer, state="active"))

    def _remember(self, transfer: str, refusal: Refusal) -> None:
        self._refused = dict([*self._refused.items(), (transfer, refusal)][-_REMEMBERED:])

    def _refuse(self, transfer: str, refusal: Refusal) -> None:
        highest = self._slots.read().highest_version
        self._reply(Progress(transfer=transfer, state="refused", refusal=refusal, highest_version=highest))
