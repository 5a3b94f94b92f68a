"""The TLS settings of a link: the other side's certificate and name are always checked."""

import ssl
from pathlib import Path

from firmware_bridge._errors import BridgeError


def tls_context(
    folder: Path, ca: str | None, cert: str | None = None, key: str | None = None
) -> ssl.SSLContext:
    files = ca
    try:
        context = ssl.create_default_context(cafile=folder / ca if ca else None)
        if ca:
            # Python 3.13 would refuse a home-made authority without key usage, which 3.11 accepts.
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if cert:
            files = " and ".join(filter(None, (cert, key)))
            # With a password given, an encrypted key fails instead of prompting.
            context.load_cert_chain(folder / cert, folder / key if key else None, "")
    except OSError as error:
        raise BridgeError(f"{files}: {error.strerror}. Give readable, unencrypted PEM files") from None
    return context
