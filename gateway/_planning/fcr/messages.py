"""The two uplink messages of FCR: offers going up, and awards coming down."""

from datetime import date
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from gateway._core.errors import InputError
from gateway._site.fcr import PRODUCTS
from gateway._site.section import NonNegative

_FORMAT = 1
_MAX_BYTES = 64_000


class FcrOffer(Struct, frozen=True, kw_only=True):
    day: date
    product: str
    start: str
    end: str
    offered_kw: float
    power_kw: float  # What will be delivered: the offer, unless an award has changed it.
    eur_per_mw: float
    source: str
    decided: str


class Award(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    day: date
    product: str
    power_kw: NonNegative | None = None  # None is all that was on offer; 0 is a lost bid.
    eur_per_mw: NonNegative | None = None

    def __post_init__(self) -> None:
        if self.product not in PRODUCTS:
            raise ValueError(f"product must be one of {', '.join(PRODUCTS)}")
        if not 2000 <= self.day.year < 2200:
            raise ValueError("day must lie between 2000 and 2199")


class _MessageHeader(Struct, frozen=True):
    version: Annotated[int, Meta(ge=1)] = _FORMAT


class _Awards(_MessageHeader, frozen=True, kw_only=True):
    blocks: list[Award]


def encode_offers(site_name: str, offers: list[FcrOffer]) -> bytes:
    return msgspec.json.encode({"version": _FORMAT, "site": site_name, "blocks": offers})


def decode_awards(payload: bytes) -> list[Award]:
    """Read an award message, or raise InputError."""
    if len(payload) > _MAX_BYTES:
        raise InputError(f"award message: over {_MAX_BYTES} bytes. Send a few days at a time.")
    try:
        if (version := msgspec.json.decode(payload, type=_MessageHeader).version) > _FORMAT:
            raise InputError(
                f"award message: version {version} is newer than this gridkeel knows. Upgrade it."
            )
        awards = msgspec.json.decode(payload, type=_Awards).blocks
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        example = '{"blocks": [{"day": "2025-03-01", "product": "NEGPOS_08_12"}]}'
        raise InputError(f"award message: {error}. Send JSON such as {example}") from None
    if len({(award.day, award.product) for award in awards}) < len(awards):
        raise InputError("award message: a block is named twice. Name each once.")
    return awards
