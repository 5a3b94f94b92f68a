"""A point that is made of parts: phases that add up, or import less export."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from firmware_bridge._errors import NoValueError

_Part = TypeVar("_Part")


def signed_sum(
    read: Callable[[_Part], float], plus: Sequence[_Part], minus: Sequence[_Part], missing_as_zero: bool
) -> float:
    """If a part is missing, so is the sum. With `missing_as_zero`, only if all are."""
    total, missing = 0.0, 0
    for sign, parts in ((1, plus), (-1, minus)):
        for part in parts:
            try:
                total += sign * read(part)
            except NoValueError:
                missing += 1
                if not missing_as_zero or missing == len(plus) + len(minus):
                    raise
    return total
