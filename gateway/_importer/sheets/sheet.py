"""A grid of text, whatever file it came from."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import dropwhile, islice

Row = tuple[int, list[str]]
Chunk = tuple[Sequence[int], list[list[str]]]
CHUNK_ROWS = 4096
_MOST_TITLES = 10


@dataclass(frozen=True)
class Sheet:
    """A grid of text. `chunks` starts a pass over its line numbers and rows, a few thousand at a time."""

    chunks: Callable[[], Iterator[Chunk]]
    description: str
    name: str = ""
    separator: str = ""

    def rows(self) -> Iterator[Row]:
        """The rows that are not blank, with their cells stripped."""
        for lines, rows in self.chunks():
            for line, row in zip(lines, rows, strict=True):
                if row and any(cells := [cell.strip() for cell in row]):
                    yield line, cells

    def from_row(self, opens: Callable[[list[str]], object]) -> "Sheet | None":
        """The sheet from the row that opens a format, if any does. Titles may stand before it."""
        if not any(opens(cells) for _, cells in islice(self.rows(), _MOST_TITLES)):
            return None
        rows = partial(rows_in_chunks, lambda: dropwhile(lambda row: not opens(row[1]), self.rows()))
        return replace(self, chunks=rows)


def in_chunks(rows: Iterable[list[str]]) -> Iterator[Chunk]:
    remaining, line = iter(rows), 1
    while chunk := list(islice(remaining, CHUNK_ROWS)):
        yield range(line, line + len(chunk)), chunk
        line += len(chunk)


def rows_in_chunks(rows: Callable[[], Iterator[Row]]) -> Iterator[Chunk]:
    """For rows that bring their own line numbers."""
    remaining = rows()
    while chunk := list(islice(remaining, CHUNK_ROWS)):
        yield [line for line, _ in chunk], [cells for _, cells in chunk]
