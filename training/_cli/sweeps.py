"""Lists of sizes on the command line."""

import click

from gateway._cli.ranges import FiniteRange
from gateway._core.errors import InputError

SIZE = FiniteRange(0.01, 1e9)
_MOST_NUMBERS = 20


def parse_numbers(option: str, text: str, kind: FiniteRange, wanted: str) -> list[float]:
    """The different numbers in a text such as 50,100, in rising order."""
    try:
        numbers = sorted({float(f"{kind.convert(part, None, None):g}") for part in text.split(",")})
    except click.BadParameter as error:
        raise InputError(f"{option}: {error.message} Give {wanted}.") from None
    if len(numbers) > _MOST_NUMBERS:
        raise InputError(f"{option}: {len(numbers)} sizes are too many. Give at most {_MOST_NUMBERS}.")
    return numbers
