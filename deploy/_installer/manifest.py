"""A bundle's description and checksums."""

import hashlib
import json
import platform
import sys
from dataclasses import asdict, dataclass
from pathlib import Path

from .system import InstallError

BUNDLE_FORMAT = 1
MACHINES = {"arm64": "aarch64", "x86-64": "x86_64"}
MANIFEST, SUMS = "bundle.json", "SHA256SUMS"


@dataclass(frozen=True, kw_only=True)
class Manifest:
    format: int = BUNDLE_FORMAT
    version: str
    role: str  # "gateway" or "host".
    arch: str
    pythons: list[str]
    installed_bytes: int
    self_training: bool = False  # A gateway's bundle that holds the training extra.

    def to_json(self) -> str:
        return json.dumps(asdict(self), indent=2) + "\n"


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    try:
        fields = json.loads(path.read_bytes())
        if fields["format"] > BUNDLE_FORMAT:
            raise InstallError(
                f"{path}: format {fields['format']} is newer than this program's {BUNDLE_FORMAT}. "
                "Use the release that made the bundle."
            )
        return Manifest(**{name: fields[name] for name in Manifest.__dataclass_fields__ if name in fields})
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InstallError(f"{path} cannot be read ({error}). Copy and unpack the bundle again.") from None


def checksums(folder: Path) -> str:
    """In the form that `sha256sum --check` reads."""
    files = sorted(path for path in folder.rglob("*") if path.is_file() and path != folder / SUMS)
    return "".join(f"{sha256(path)}  {path.relative_to(folder)}\n" for path in files)


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def verify(folder: Path) -> Manifest:
    """Refuse a bundle in which any file is missing, altered or added."""
    manifest = read_manifest(folder)
    stated = (folder / SUMS).read_text(errors="replace") if (folder / SUMS).is_file() else ""
    if odd := sorted(line[66:] for line in {*stated.splitlines()} ^ {*checksums(folder).splitlines()}):
        raise InstallError(
            f"The bundle is damaged: {odd[0]} does not match {SUMS}. "
            "Copy it again, and unpack it in a new folder."
        )
    return manifest


def python_version() -> str:
    return f"{sys.version_info.major}.{sys.version_info.minor}"


def require_fit(manifest: Manifest) -> None:
    """Refuse a bundle that is not for this machine."""
    if sys.maxsize < 2**32:  # A 32-bit Raspberry Pi OS may well have a 64-bit kernel.
        raise InstallError("This system is 32-bit. gridkeel needs the 64-bit Raspberry Pi OS or Debian.")
    if platform.machine() != MACHINES.get(manifest.arch):
        raise InstallError(
            f"This bundle is for {manifest.arch}, and this machine is {platform.machine()}. "
            "Make one with the right --arch."
        )
    if python_version() not in manifest.pythons:
        raise InstallError(
            f"This bundle is for Python {' and '.join(manifest.pythons)}, "
            f"and the system has {python_version()}. Make one with --python {python_version()}."
        )
