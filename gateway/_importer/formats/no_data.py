"""A service's reply that is sound, but empty."""

from gateway._core.errors import InputError
from gateway._importer.context import Context


class NoDataError(InputError):
    """The service answered properly, and has nothing for the period asked."""


def no_data(context: Context, reason: str = "") -> NoDataError:
    return NoDataError(
        f"{context.source}: the reply holds no data{reason}. Ask again later, or for another period."
    )
