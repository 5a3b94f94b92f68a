"""How large a file may be. Each limit is well above real use; docs/files.md lists them."""

from gateway._core.errors import InputError

MB = 1_000_000
MAX_FILE_BYTES = 1000 * MB  # On disk, and again once decompressed.
MAX_WORKBOOK_BYTES = 400 * MB  # Unpacked.
MAX_WORKBOOK_CELLS = 20_000_000
MAX_DOCUMENT_BYTES = 64 * MB  # JSON and XML, which are parsed whole.
MAX_ROWS = 35_000_000  # A year at 1 s has 31.6 million.
MAX_COLUMNS = 2000
MAX_LINE_CHARACTERS = 1_000_000
MAX_LEAD_ROWS = 500  # Title and comment rows before the data.


def is_much(lost_rows: int, rows: int) -> bool:
    """Whether so much of a series is affected that a note will not do. A row or two never are."""
    return lost_rows > 2 and 4 * lost_rows > rows


def too_large(source: str, what: str, limit: int, unit: str) -> InputError:
    amount = f"{limit // MB} MB" if unit == "bytes" else f"{limit:,} {unit}"
    return InputError(
        f"{source}: {what} is over the limit of {amount}. Export a shorter period or fewer columns."
    )
