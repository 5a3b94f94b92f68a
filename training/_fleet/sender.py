"""The host's side of a model transfer, over any channel that may lose, repeat or delay messages."""

import time
from collections.abc import Callable
from typing import Protocol

import msgspec

from gateway._updates.checks import CHECK_TIME_LIMIT_S
from gateway._updates.envelope import transfer_id
from gateway._updates.protocol import CHUNK_BYTES, Chunk, ModelOffer, Progress

_OFFER_EVERY_S = 1.0
_SLOWEST_OFFERS_S = 10.0
_FIRST_RESEND_S = 2.0
_SLOWEST_RESEND_S = 30.0


class Channel(Protocol):
    def send(self, payload: bytes) -> None: ...

    def receive(self, timeout_s: float) -> bytes | None: ...


class ModelSender:
    """One chunk is under way at a time, so a transfer never crowds out the uplink's own messages."""

    def __init__(
        self,
        channel: Channel,
        header: bytes,
        model: bytes,
        on_progress: Callable[[int], None] = lambda received: None,
        monotonic_s: Callable[[], float] = time.monotonic,
    ) -> None:
        self._channel, self._model = channel, model
        self._on_progress, self._monotonic_s = on_progress, monotonic_s
        self._offer = msgspec.msgpack.encode(ModelOffer(header))
        self._transfer = transfer_id(header)
        self._sent_offset, self._sent_s, self._resend_after_s = -1, 0.0, _FIRST_RESEND_S
        self.last: Progress | None = None

    def run(self, wait_s: float) -> Progress | None:
        """The gateway's final answer, or None once nothing has moved for `wait_s`."""
        moved_s = offer_at_s = self._monotonic_s()
        while (now_s := self._monotonic_s()) < (give_up_s := moved_s + self._patience_s(wait_s)):
            if now_s >= offer_at_s:
                self._channel.send(self._offer)
                offer_at_s = now_s + min(max(_OFFER_EVERY_S, (now_s - moved_s) / 10), _SLOWEST_OFFERS_S)
            progress = self._receive(min(offer_at_s, give_up_s) - now_s)
            if progress is None:
                continue
            if progress != self.last:
                self.last, moved_s = progress, self._monotonic_s()
                offer_at_s = moved_s + _OFFER_EVERY_S
            if progress.state in ("active", "refused"):
                return progress
            if progress.received:
                self._on_progress(min(progress.received, len(self._model)))
            if progress.state == "receiving":
                self._serve(progress.received)
        return None

    def _patience_s(self, wait_s: float) -> float:
        checking = self.last is not None and self.last.state == "checking"
        return max(wait_s, CHECK_TIME_LIMIT_S + 10) if checking else wait_s

    def _receive(self, timeout_s: float) -> Progress | None:
        try:
            progress = msgspec.msgpack.decode(self._channel.receive(timeout_s) or b"", type=Progress)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            return None
        return progress if progress.transfer == self._transfer else None

    def _serve(self, offset: int) -> None:
        now_s = self._monotonic_s()
        waited_s = now_s - self._sent_s
        if offset == self._sent_offset:
            if waited_s < self._resend_after_s:
                return  # On a slow link the chunk is still on its way.
            self._resend_after_s = min(2 * self._resend_after_s, _SLOWEST_RESEND_S)
        elif self._sent_offset >= 0:
            self._resend_after_s = min(max(_FIRST_RESEND_S, 3 * waited_s), _SLOWEST_RESEND_S)
        self._sent_offset, self._sent_s = offset, now_s
        chunk = Chunk(self._transfer, offset, self._model[offset : offset + CHUNK_BYTES])
        self._channel.send(msgspec.msgpack.encode(chunk))
