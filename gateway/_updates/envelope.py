"""A signed model: three lines of header, then the model's file as it is.

    gridkeel-signed-model 1
    {"site":"…","version":…,"size":…,"sha256":"…"}
    the Ed25519 signature of the two lines above, in base64

Nothing here checks a signature, so the control process may import it.
"""

import base64
import hashlib
from typing import Annotated, BinaryIO, Literal

import msgspec
from msgspec import Meta, Struct

MAGIC = b"gridkeel-signed-model "
ENVELOPE_FORMAT = 1
MAX_HEADER_BYTES = 2048
MAX_VERSION = 2**53  # Exact in any JSON reader.

Sha256 = Annotated[str, Meta(pattern=r"\A[0-9a-f]{64}\Z")]
Cause = Literal[
    "unsigned", "format", "untrusted", "other-site", "replayed", "oversized",
    "truncated", "altered", "unusable", "storage", "unchecked", "superseded",
]  # fmt: skip


class Refusal(Struct, frozen=True):
    """Why a model was not activated: a fixed code, and words with the remedy."""

    cause: Cause
    text: str

    def __str__(self) -> str:
        return f"{self.cause}: {self.text}"


class ModelRefusedError(Exception):
    def __init__(self, cause: Cause, text: str) -> None:
        self.refusal = Refusal(cause, text)
        super().__init__(str(self.refusal))


class Manifest(Struct, frozen=True):
    """What the signature vouches for."""

    site: str
    version: Annotated[int, Meta(ge=1, le=MAX_VERSION)]
    size: Annotated[int, Meta(ge=0)]
    sha256: Sha256


class Header(Struct, frozen=True):
    manifest: Manifest
    signed: bytes
    signature: bytes


def signed_lines(manifest: Manifest) -> bytes:
    return b"%s%d\n%s\n" % (MAGIC, ENVELOPE_FORMAT, msgspec.json.encode(manifest))


def header_bytes(signed: bytes, signature: bytes) -> bytes:
    return signed + base64.b64encode(signature) + b"\n"


def transfer_id(header: bytes) -> str:
    """Names one offer of one model, without parsing it."""
    return hashlib.sha256(header).hexdigest()[:32]


def read_header(file: BinaryIO) -> bytes:
    """Take the three lines from a file, leaving it at the model's first byte."""
    return b"".join(file.readline(MAX_HEADER_BYTES) for _ in range(3))


def parse_header(header: bytes) -> Header:
    if not header.startswith(MAGIC):
        raise ModelRefusedError(
            "unsigned", "the model has no signature. Sign it with `gridkeel push --out FILE`."
        )
    lines = header.split(b"\n")
    if len(lines) > 1 and lines[0] != b"%s%d" % (MAGIC, ENVELOPE_FORMAT):
        raise ModelRefusedError(
            "format", f"this gateway reads signed models of format {ENVELOPE_FORMAT} only. Upgrade it."
        )
    if len(lines) < 4:
        raise ModelRefusedError("truncated", "the file ends inside its header. Copy or push it again.")
    try:
        manifest = msgspec.json.decode(lines[1], type=Manifest)
        signature = base64.b64decode(lines[2], validate=True)
    except (ValueError, msgspec.DecodeError):
        raise ModelRefusedError("altered", "the header is damaged. Sign the model again.") from None
    if not signature:
        raise ModelRefusedError("unsigned", "the signature is empty. Sign the model with `gridkeel push`.")
    signed = b"%s\n%s\n" % (lines[0], lines[1])
    if header != header_bytes(signed, signature):
        raise ModelRefusedError("altered", "the header is damaged. Sign the model again.")
    return Header(manifest, signed, signature)
