"""A gateway's batch and the host's acknowledgement: one format byte, then MessagePack in zlib.

Both go at QoS 0 and are not retained. A batch that breaks a limit or is of a newer format is refused whole,
and stays on the gateway.
"""

import zlib
from typing import Annotated, TypeVar

import msgspec
from msgspec import Meta, Raw, Struct, field

from gateway._store.entries import Profile, Status
from gateway._store.schema import Stream

WIRE_FORMAT = 1
MAX_MESSAGE_BYTES = 4_000_000  # Both as sent and unpacked.
MAX_ROWS = 2000  # Of one stream in one batch.

Count = Annotated[int, Meta(ge=0, le=2**53)]
M = TypeVar("M", "Batch", "Ack")


class MessageError(ValueError):
    """A message cannot be read."""


class Slice(Struct, frozen=True):
    """All that the gateway has of one stream with after_seq < seq <= through_seq."""

    after_seq: Count
    through_seq: Count
    rows: Raw  # Arrays of seq, run and the stream's FIRST_COLUMNS. The host checks their types.
    # For each row, an array of its ADDED_COLUMNS. They travel apart because a host of release 1.0 refuses a
    # longer row, but passes over a key that it does not know.
    added: Raw = Raw(msgspec.msgpack.encode([]))


class Batch(Struct, frozen=True, kw_only=True):
    """With no rows it is the heartbeat. It names no site: only the topic does, which the broker guards."""

    origin: Count  # The id of the gateway's database.
    nonce: Count
    status: Status
    profile: Profile
    streams: dict[Stream, Slice] = field(name="lanes")  # The key as release 1.0 sends it.


class Ack(Struct, frozen=True, kw_only=True):
    """The batch with this nonce is committed to the host's disk."""

    nonce: Count
    host_s: float
    resend_after: dict[Stream, Count]  # Streams in which the host lacks rows from before the batch.


def pack_rows(rows: object) -> Raw:
    return Raw(msgspec.msgpack.encode(rows))


def pack(message: Batch | Ack) -> bytes:
    return bytes([WIRE_FORMAT]) + zlib.compress(msgspec.msgpack.encode(message), 3)


def unpack(payload: bytes, form: type[M], most_bytes: int = MAX_MESSAGE_BYTES) -> M:
    if len(payload) > most_bytes:
        raise MessageError(f"it is over {most_bytes} bytes")
    if payload[:1] != bytes([WIRE_FORMAT]):
        raise MessageError(
            f"it is not in format {WIRE_FORMAT}. If the sender is newer, upgrade gridkeel here"
        )
    inflater = zlib.decompressobj()
    try:
        data = inflater.decompress(payload[1:], most_bytes)
        if not inflater.eof:
            raise MessageError(f"it is cut short, or over {most_bytes} bytes unpacked")
        return msgspec.msgpack.decode(data, type=form)
    except (zlib.error, msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise MessageError(str(error)) from None
