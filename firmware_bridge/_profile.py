"""Device profiles: TOML files that hold a device's points and its control sequences."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec

from firmware_bridge._errors import BridgeError
from firmware_bridge._sequences import Control, Identity
from firmware_bridge._settings import UNITS, HeaderName, Pace, Point, Settings, Unit
from firmware_bridge._url import Protocol

PROFILE_FORMAT = 2
_MAX_BYTES = 100_000
_SHIPPED = Path(__file__).with_name("_profiles")
_MERGED_TABLES = ("points", "pace", "control", "generation_control")


class Profile(Settings, frozen=True, kw_only=True):
    version: int = 1
    title: str
    extends: str | None = None  # The shipped profile whose keys it has, where it does not give its own.
    sources: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    unconfirmed: tuple[str, ...] = ()  # Facts of control that have one source, or none.
    unit: Unit | None = None  # The one that the device comes with.
    usual_units: tuple[Unit, ...] = ()  # Where `discover` looks for it, if not at that one.
    max_registers: Annotated[int, msgspec.Meta(ge=4, le=125)] = 125
    write_function: Literal[6, 16] | None = None
    token_header: HeaderName | None = None
    pace: Pace = Pace()
    identity: tuple[Identity, ...] = ()
    points: dict[str, Point]
    on_request: tuple[str, ...] = ()  # Points that a device gives only where its `points` lists them.
    unless_wired: tuple[str, ...] = ()  # Points that it gives only where no other device does.
    control: Control = Control()  # Of setpoint_kw.
    generation_control: Control = Control()  # Of generation_limit_kw.

    def __post_init__(self) -> None:
        for name in self.points.keys() - UNITS.keys():
            raise ValueError(f"[points] {name} is unknown. Use {', '.join(UNITS)}")

    @property
    def protocol(self) -> Protocol:
        return next((point.protocol for point in self.points.values()), "Modbus")


def shipped_profiles() -> list[str]:
    return sorted(_shipped_paths())


def check_profile_name(name: str) -> None:
    if not name.endswith(".toml") and name not in _shipped_paths():
        raise BridgeError(
            f"profile {name!r} is unknown. Use a .toml file of your own, or {', '.join(shipped_profiles())}"
        )


def load_profile(name: str, folder: Path = Path()) -> Profile:
    """Read a shipped profile by its name, or a user's by its path from `folder`."""
    check_profile_name(name)
    path = folder / name if name.endswith(".toml") else _shipped_paths()[name]
    try:
        return msgspec.convert(_read_keys(path), Profile)
    except OSError as error:
        raise BridgeError(f"{path}: {error.strerror}. A profile's path starts at the site file") from None
    except (ValueError, msgspec.ValidationError, RecursionError) as error:
        raise BridgeError(f"{path}: {error}") from None


@cache
def _shipped_paths() -> dict[str, Path]:
    return {path.stem: path for path in _SHIPPED.glob("*/*.toml")}


def _read_keys(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        content = file.read(_MAX_BYTES + 1)
    if len(content) > _MAX_BYTES:
        raise ValueError(f"a profile has at most {_MAX_BYTES} bytes")
    keys = tomllib.loads(content.decode("utf-8-sig"))
    version, parent = keys.get("version"), keys.get("extends")
    if isinstance(version, int) and version > PROFILE_FORMAT:
        raise ValueError(f"version {version} is newer than this gridkeel knows. Upgrade gridkeel")
    if parent is None:
        return keys
    if not isinstance(parent, str) or parent not in _shipped_paths():
        raise ValueError(f"extends must name a shipped profile: {', '.join(shipped_profiles())}")
    inherited = _read_keys(_shipped_paths()[parent])
    for table in _MERGED_TABLES:
        if isinstance(keys.get(table), dict):
            keys[table] = inherited.get(table, {}) | keys[table]
    return inherited | keys
