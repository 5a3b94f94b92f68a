"""What every section of a settings file shares."""

from typing import Annotated

from msgspec import Meta, Struct

# The upper bounds also refuse TOML's inf and nan.
Positive = Annotated[float, Meta(gt=0, le=1e12)]
NonNegative = Annotated[float, Meta(ge=0, le=1e12)]
Number = Annotated[float, Meta(ge=-1e12, le=1e12)]
Fraction = Annotated[float, Meta(ge=0, le=1)]
Efficiency = Annotated[float, Meta(gt=0, le=1)]


class Section(Struct, frozen=True, forbid_unknown_fields=True):
    """A table of a settings file. `__post_init__` raises ValueError where keys contradict each other."""
