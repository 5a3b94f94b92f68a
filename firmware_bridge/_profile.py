"""Device profiles: TOML files that hold a device's points and its control sequences."""

import tomllib
from pathlib import Path
from typing import Annotated

import msgspec

from firmware_bridge._errors import BridgeError
from firmware_bridge._settings import UNITS, Control, Point, Settings

PROFILE_FORMAT = 1
_MAX_BYTES = 100_000
_SHIPPED = Path(__file__).with_name("_profiles")


class Profile(Settings, frozen=True, kw_only=True):
    version: int = PROFILE_FORMAT
    title: str
    sources: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    max_registers: Annotated[int, msgspec.Meta(ge=4, le=125)] = 125
    points: dict[str, Point]
    on_request: tuple[str, ...] = ()  # Points that a device gives only where its `points` lists them.
    control: Control = Control()  # Of setpoint_kw.
    generation_control: Control = Control()  # Of generation_limit_kw.

    def __post_init__(self) -> None:
        for name in self.points.keys() - UNITS.keys():
            raise ValueError(f"[points] {name} is unknown. Use {', '.join(UNITS)}")


def shipped_profiles() -> list[str]:
    return sorted(path.stem for path in _SHIPPED.glob("*.toml"))


def check_profile_name(name: str) -> None:
    if not name.endswith(".toml") and name not in shipped_profiles():
        raise BridgeError(
            f"profile {name!r} is unknown. Use a .toml file of your own, or {', '.join(shipped_profiles())}"
        )


def load_profile(name: str, folder: Path = Path()) -> Profile:
    """Read a shipped profile by its name, or a user's by its path from `folder`."""
    check_profile_name(name)
    path = folder / name if name.endswith(".toml") else _SHIPPED / f"{name}.toml"
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
        if len(content) > _MAX_BYTES:
            raise ValueError(f"a profile has at most {_MAX_BYTES} bytes")
        keys = tomllib.loads(content.decode("utf-8-sig"))
        version = keys.get("version")
        if isinstance(version, int) and version > PROFILE_FORMAT:
            raise ValueError(f"version {version} is newer than this gridkeel knows. Upgrade gridkeel")
        return msgspec.convert(keys, Profile)
    except OSError as error:
        raise BridgeError(f"{path}: {error.strerror}. A profile's path starts at the site file") from None
    except (ValueError, msgspec.ValidationError, RecursionError) as error:
        raise BridgeError(f"{path}: {error}") from None
