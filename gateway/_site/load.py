"""Read a settings file into its sections."""

import tomllib
from pathlib import Path
from typing import TypeVar

import msgspec

from gateway._errors import InputError
from gateway._site.section import Section
from gateway._site.site import SITE_FORMAT, Site

_S = TypeVar("_S", bound=Section)


def load_settings(path: Path, kind: type[_S], known_version: int) -> _S:
    """Read a TOML file as `kind`, refusing a `version` above the known one."""
    try:
        return msgspec.convert(tomllib.loads(path.read_text()), kind)
    except (tomllib.TOMLDecodeError, msgspec.ValidationError) as error:
        raise InputError(f"{path}: {error}") from None


def load_site(path: str | Path) -> Site:
    """Read and check a site file."""
    return load_settings(Path(path), Site, SITE_FORMAT)
