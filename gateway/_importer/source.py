"""A file's bytes, unpacked and within the limits, and what format they are in."""

import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Literal, cast

from gateway._core.errors import InputError
from gateway._core.text import detect_encoding
from gateway._importer import limits

Format = Literal["text", "workbook", "document", "edifact", "database"]
BLOCK_BYTES = 1 << 17
_GZIP, _ZIP, _XLS, _SQLITE = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"SQLite format 3\0"
_FOREIGN = {
    b"%PDF": "a PDF", b"PAR1": "a Parquet file", b"\x89PNG": "a picture", b"\xff\xd8\xff": "a picture",
    b"7z\xbc\xaf": "a 7-Zip archive", b"Rar!": "a RAR archive", b"\xfd7zXZ": "an xz archive",
    b"BZh9": "a bzip2 archive", b"\x28\xb5\x2f\xfd": "a zstd archive", _GZIP: "an archive in an archive",
}  # fmt: skip


@dataclass(frozen=True)
class Source:
    """A file that can be read several times. `data` holds what came from a pipe or out of a zip archive."""

    path: Path
    data: bytes | None = None

    @property
    def name(self) -> str:
        return str(self.path)

    @contextmanager
    def stored(self) -> Iterator[IO[bytes]]:
        with self.path.open("rb") if self.data is None else io.BytesIO(self.data) as file:
            yield file

    def blocks(self) -> Iterator[bytes]:
        """The content, decompressed."""
        with self.stored() as stored:
            packed = stored.read(2) == _GZIP
            stored.seek(0)
            file = cast(IO[bytes], gzip.GzipFile(fileobj=stored)) if packed else stored
            total = 0
            try:
                while block := file.read(BLOCK_BYTES):
                    total += len(block)
                    _check_size(self.name, "the decompressed size", total)
                    yield block
            except (EOFError, zlib.error, gzip.BadGzipFile):
                raise InputError(
                    f"{self.name}: the gzip file is damaged or cut short. Copy it again."
                ) from None

    def head(self) -> bytes:
        return next(self.blocks(), b"")

    def whole(self, limit: int) -> bytes:
        content = bytearray()
        for block in self.blocks():
            content += block
            if len(content) > limit:
                raise limits.too_large(self.name, "the size of a file in this format", limit, "bytes")
        return bytes(content)

    def check_rows(self) -> None:
        """Counting lines is far quicker than reading them, so a file with too many is refused first."""
        lines = 0
        for block in self.blocks():
            lines += block.count(b"\n") or block.count(b"\r")
            if lines > limits.MAX_ROWS:
                raise limits.too_large(self.name, "the file's length", limits.MAX_ROWS, "rows")

    def format(self) -> Format:
        head = self.head()
        if head.startswith((_ZIP, _XLS)):
            return "workbook"
        if head.startswith(_SQLITE):
            return "database"
        text = head[:4096].decode(detect_encoding(head), errors="replace").lstrip("\ufeff \t\r\n")
        foreign = next((name for start, name in _FOREIGN.items() if head.startswith(start)), None)
        if foreign or "\0" in text[:200]:
            raise InputError(f"{self.name}: this is {foreign or 'not text'}. Export the data as CSV or xlsx.")
        if not text and len(head) < 4096:
            raise InputError(f"{self.name}: the file is empty. Export it again.")
        if re.match(r"UNA[^\w\s]{4}|UN[BH]\+", text):
            return "edifact"
        is_list = text.startswith("[") and text[1:].lstrip()[:1] in ("{", "[", "]")
        return "document" if is_list or text.startswith(("{", "<")) else "text"


def open_source(path: Path) -> Source:
    """Check that a file is there and within the limits."""
    try:
        with path.open("rb") as file:
            source = Source(path) if path.is_file() else Source(path, _drain(str(path), file))
        with source.stored() as file:
            start = file.read(4)
            size = file.seek(0, io.SEEK_END)
            if start != _SQLITE[:4]:  # A database is queried, not loaded.
                _check_size(source.name, "the file's size", size)
            if start.startswith(_GZIP) and size > 18:
                file.seek(-4, io.SEEK_END)
                # Deflate packs 1032:1 at best: a larger claim is the noise at the end of a file cut short.
                if (claimed := int.from_bytes(file.read(4), "little")) < 1032 * size:
                    _check_size(source.name, "the decompressed size (unless the file is cut short)", claimed)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path and its permissions.") from None
    return _unzip(source) if start == _ZIP else source


def _check_size(name: str, what: str, size: int) -> None:
    if size > limits.MAX_FILE_BYTES:
        raise limits.too_large(name, what, limits.MAX_FILE_BYTES, "bytes")


def _drain(name: str, pipe: IO[bytes]) -> bytes:
    content = bytearray()
    while block := pipe.read(BLOCK_BYTES):
        content += block
        _check_size(name, "the input's size", len(content))
    return bytes(content)


def _unzip(source: Source) -> Source:
    """The one file in a zip archive, as portals send it. A workbook, which is a zip too, stays whole."""
    import zipfile

    try:
        with source.stored() as file, zipfile.ZipFile(file) as archive:
            if {"[Content_Types].xml", "mimetype", "xl/workbook.xml"} & set(archive.namelist()):
                return source
            members = [m for m in archive.infolist() if not m.is_dir() and "__MACOSX" not in m.filename]
            if len(members) != 1:
                raise InputError(f"{source.name}: the archive holds {len(members)} files. Unpack it first.")
            _check_size(source.name, "the decompressed size", members[0].file_size)
            with archive.open(members[0]) as member:
                return Source(source.path, _drain(source.name, member))
    except InputError:
        raise
    except Exception:  # zipfile reports damage through a dozen unrelated types.
        raise InputError(f"{source.name}: the file is damaged or has a password. Save it again.") from None
