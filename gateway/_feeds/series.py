"""A feed's rows as plain lists: the form that is cached and archived, and that needs no numpy to read."""

from bisect import bisect_left, bisect_right
from pathlib import Path
from typing import Literal

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from gateway._core.errors import InputError

SERIES_FORMAT = 1
FeedName = Literal["weather", "prices"]


class Series(Struct, frozen=True, kw_only=True):
    """Rows in time order that do not overlap. None is a missing cell."""

    format: int = SERIES_FORMAT
    source: str
    origin: str = ""  # Tells one place or bidding zone from another, whose rows must not be mixed in.
    issued_s: float  # When the newest rows reached us.
    time_s: list[int]
    duration_s: list[int]
    columns: dict[str, list[float | None]]

    def __post_init__(self) -> None:
        if {len(self.duration_s), *map(len, self.columns.values())} != {len(self.time_s)}:
            raise ValueError("columns differ in length")

    def row_at(self, time_s: float) -> int | None:
        row = bisect_right(self.time_s, time_s) - 1
        return row if row >= 0 and time_s < self.time_s[row] + self.duration_s[row] else None

    def overlaps(self, start_s: int, end_s: int) -> bool:
        row = bisect_left(self.time_s, end_s) - 1
        return row >= 0 and self.time_s[row] + self.duration_s[row] > start_s

    @property
    def end_s(self) -> int | None:
        return self.time_s[-1] + self.duration_s[-1] if self.time_s else None

    def take(self, rows: list[int]) -> "Series":
        return replace(
            self,
            time_s=[self.time_s[row] for row in rows],
            duration_s=[self.duration_s[row] for row in rows],
            columns={name: [cells[row] for row in rows] for name, cells in self.columns.items()},
        )

    def within(self, from_s: float, until_s: float) -> "Series":
        """The rows that reach into [from, until)."""
        spans = enumerate(zip(self.time_s, self.duration_s, strict=True))
        return self.take([row for row, (start, length) in spans if from_s - length < start < until_s])

    def same_rows(self, other: "Series") -> bool:
        return (self.time_s, self.duration_s, self.columns) == (other.time_s, other.duration_s, other.columns)


class _SeriesFormat(Struct):
    format: int


def merge(old: Series, new: Series) -> Series:
    """The new rows, with the old ones wherever the new have no row or no value."""
    old_spans = list(zip(old.time_s, old.duration_s, strict=True))
    new_spans = list(zip(new.time_s, new.duration_s, strict=True))
    kept = [(start, length) for start, length in old_spans if not new.overlaps(start, start + length)]
    spans = sorted(kept + new_spans)
    columns = {}
    for name in new.columns | old.columns:
        cells = dict(zip(old_spans, old.columns.get(name, ()), strict=False))
        fresh = zip(new_spans, new.columns.get(name, ()), strict=False)
        cells.update((span, cell) for span, cell in fresh if cell is not None)
        columns[name] = [cells.get(span) for span in spans]
    return replace(
        new, time_s=[span[0] for span in spans], duration_s=[span[1] for span in spans], columns=columns
    )


def news(old: Series | None, new: Series) -> Series:
    """The new rows that the old series lacks or has otherwise."""
    known = set(_rows(old)) if old else set()
    return new.take([index for index, row in enumerate(_rows(new)) if row not in known])


def _rows(series: Series) -> list[tuple[float | None, ...]]:
    return list(zip(series.time_s, series.duration_s, *series.columns.values(), strict=True))


def cache_path(state_dir: Path, name: FeedName) -> Path:
    return state_dir / "feeds" / f"{name}.json"


def decode_series(data: bytes, where: str) -> Series | None:
    """None if it is damaged; InputError if a newer gridkeel wrote it."""
    try:
        if (found := msgspec.json.decode(data, type=_SeriesFormat).format) > SERIES_FORMAT:
            raise InputError(
                f"{where} has format {found}, and this gridkeel reads {SERIES_FORMAT}. Upgrade it."
            )
        return msgspec.json.decode(data, type=Series)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return None


def read_cache(state_dir: Path, name: FeedName) -> Series | None:
    path = cache_path(state_dir, name)
    try:
        return decode_series(path.read_bytes(), str(path))
    except OSError:
        return None
