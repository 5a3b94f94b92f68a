"""What an operator can ask for, alike from the command line, the page and Home Assistant."""

from collections.abc import Callable
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from gateway._core.errors import InputError

LONGEST_MANUAL_MIN = 24 * 60  # A forgotten action costs a day's saving at most.


class Action(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    action: Literal["pause", "resume", "charge", "hold", "discharge"]
    power_kw: Annotated[float, Meta(gt=0, le=1e9)] | None = None  # None is the battery's full power.
    duration_min: Annotated[float, Meta(gt=0, le=LONGEST_MANUAL_MIN)] | None = None  # None is an hour.

    def __post_init__(self) -> None:
        if self.power_kw is not None and self.action not in ("charge", "discharge"):
            raise ValueError(f"{self.action} takes no power_kw")
        if self.duration_min is not None and self.action in ("pause", "resume"):
            raise ValueError(f"{self.action} takes no duration_min: a pause lasts until it is resumed")


# Carries out an action, given in words who asked. Raises InputError if it cannot be done.
Act = Callable[[Action, str], None]


def read_action(payload: bytes) -> Action:
    try:
        return msgspec.json.decode(payload, type=Action)
    except (msgspec.DecodeError, UnicodeError) as error:
        raise InputError(
            f'The action cannot be read: {error}. Write it like {{"action": "charge", "power_kw": 5, '
            '"duration_min": 60}.'
        ) from None


def check_manual_allowed(*, mode: str, paused: bool) -> None:
    if mode != "active":
        raise InputError('In shadow mode the battery is not driven. Set [control] mode = "active" first.')
    if paused:
        raise InputError("Control is paused, and someone may be working on the plant. Resume it first.")
