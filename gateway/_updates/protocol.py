"""The messages of a model transfer.

The host repeats its offer, and the gateway answers every message with where the transfer stands. Neither
side needs the broker to keep or deliver anything: no retained message, no session, QoS 0.
"""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from gateway._updates.envelope import MAX_HEADER_BYTES, Refusal

TO_GATEWAY = "down/model"
TO_HOST = "up/model"
CHUNK_BYTES = 32 * 1024
MAX_MESSAGE_BYTES = CHUNK_BYTES + 1024


class ModelOffer(Struct, frozen=True, tag="offer-1"):
    header: Annotated[bytes, Meta(max_length=MAX_HEADER_BYTES)]


class Chunk(Struct, frozen=True, tag="chunk-1"):
    transfer: str
    offset: int
    data: bytes


class Progress(Struct, frozen=True, kw_only=True, tag="progress-1"):
    transfer: str
    state: Literal["checking", "receiving", "active", "refused"]
    received: Annotated[int, Meta(ge=0)] = 0  # Bytes so far, which is the offset wanted next.
    highest_version: int = 0
    refusal: Refusal | None = None
