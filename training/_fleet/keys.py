"""The host's Ed25519 key, and signing with it."""

import hashlib
import os
import time
from pathlib import Path

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    PublicFormat,
    load_pem_private_key,
)

from gateway._core.errors import InputError
from gateway._updates.envelope import Manifest, header_bytes, signed_lines

_MAX_KEY_BYTES = 16 * 1024


def generate_keys(folder: Path) -> tuple[Path, Path]:
    """Write signing.key and signing.pub, and return their paths. An existing key is never replaced."""
    private_path, public_path = folder / "signing.key", folder / "signing.pub"
    for path in (private_path, public_path):
        if os.path.lexists(path):
            raise InputError(f"{path} exists, and gateways may trust it. Choose another --out for a new key.")
    folder.mkdir(parents=True, exist_ok=True)
    key = Ed25519PrivateKey.generate()
    with os.fdopen(os.open(private_path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
    public_path.write_bytes(key.public_key().public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo))
    return private_path, public_path


def load_key(path: Path) -> Ed25519PrivateKey:
    with path.open("rb") as file:
        pem = file.read(_MAX_KEY_BYTES)
    try:
        key = load_pem_private_key(pem, password=None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PrivateKey):
        raise InputError(
            f"{path} is not an Ed25519 private key. Give the signing.key from `gridkeel keygen`."
        )
    return key


def next_version() -> int:
    """Milliseconds since the epoch: versions rise without the host keeping a count."""
    return time.time_ns() // 10**6


def sign(model: bytes, site_name: str, key: Ed25519PrivateKey, version: int) -> bytes:
    """The header that vouches for a model. Header and model together are a signed file."""
    signed = signed_lines(Manifest(site_name, version, len(model), hashlib.sha256(model).hexdigest()))
    return header_bytes(signed, key.sign(signed))
