"""What every section of a settings file shares."""

from typing import Annotated

from msgspec import Meta, Struct
from msgspec.structs import force_setattr

# The upper bounds also refuse TOML's inf and nan.
Positive = Annotated[float, Meta(gt=0, le=1e12)]
NonNegative = Annotated[float, Meta(ge=0, le=1e12)]
Number = Annotated[float, Meta(ge=-1e12, le=1e12)]
Fraction = Annotated[float, Meta(ge=0, le=1)]
Efficiency = Annotated[float, Meta(gt=0, le=1)]


class Section(Struct, frozen=True, forbid_unknown_fields=True):
    """A table of a settings file. `__post_init__` raises ValueError where keys contradict each other."""


def adopt_defaults(section: Section) -> None:
    """Make equal sections encode to equal bytes.

    msgspec's `omit_defaults` leaves out only the default object itself, and not an equal value that a file
    states or that came through a pickle.
    """
    names, defaults = section.__struct_fields__, section.__struct_defaults__
    for name, default in zip(reversed(names), reversed(defaults), strict=False):
        if getattr(section, name) == default:
            force_setattr(section, name, default)
