"""Text on its way in from editors and out to spreadsheets. Light enough for the control process."""

import codecs
import re
from pathlib import Path

from gateway._core.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
LEGACY_ENCODING = "cp1252"
_FORMULA_STARTS = tuple("=+-@＝＋－＠")
_NUMBER = r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?"


def detect_encoding(head: bytes) -> str:
    """The encoding of a file that starts with `head`: by its mark, else UTF-8 if it fits, else 1252."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    start = head[:400]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes):
            return encoding
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    # One stray byte among sound letters does not make a file legacy.
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return LEGACY_ENCODING if 2 * text.count("\ufffd") > beyond_ascii else "utf-8"


def decode(data: bytes) -> str:
    """A whole file as text, with plain line feeds."""
    text = data.decode(detect_encoding(data), errors="replace").lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def spreadsheet_safe(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula. Numbers stay as they are."""
    runs = cell.startswith(("\t", "\r", "\n")) or cell.lstrip().startswith(_FORMULA_STARTS)
    return f"'{cell}" if runs and not re.fullmatch(_NUMBER, cell) else cell


def shown(text: str, most: int = 60) -> str:
    """Users' text, quoted and cut short for a message."""
    return repr(text if len(text) <= most else text[:most] + "…")


def read_secret(path: Path, key: str) -> str:
    """The first line of a file that holds a password or a token. `key` is the setting that names the file."""
    try:
        with path.open(encoding="utf-8-sig") as file:
            secret = file.readline(1000).strip()
    except (OSError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise InputError(f"{key}: {path}: {cause}. Write the secret into it.") from None
    if not secret:
        raise InputError(f"{key}: {path} has an empty first line. Write the secret there.")
    return secret
