"""A column of time cells as numbers, before day order and time zone are decided."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gateway._core.arrays import Floats, Ints
from gateway._core.time import DAY_S
from gateway._importer.formats.clean import days_since_1970
from gateway._importer.timestamps.formats import TimeFormat, formats_of_shape, plain_ascii, shapes

NONE = -(2**31)
DAY_MS = 1000 * DAY_S
# Days count from 1970. `fold` is 1 or 2 where a cell says which of the doubled autumn hours it means.
TIMESTAMP = np.dtype(
    [("day_first", "i4"), ("month_first", "i4"), ("clock_ms", "i4"), ("offset_s", "i4"),
     ("fold", "i1"), ("dotted", "?")]
)  # fmt: skip
Timestamps = NDArray[Any]
_BLANK = np.array((NONE, NONE, NONE, NONE, 0, False), TIMESTAMP)
_WHOLE = f"V{TIMESTAMP.itemsize}"  # Copied as plain bytes, timestamps move several times faster.
_SERIAL_OF_1970 = 25569
_LAST_DAY = 84006  # The end of 2199.


def parse_timestamps(blocks: Iterable[str]) -> tuple[Timestamps, Timestamps | None]:
    """The timestamp in each cell, and a second one if any cell reads "from - to"."""
    parsed = [_parse_block(block) for block in blocks]
    starts = np.concatenate([start for start, _ in parsed])
    if all(end is None for _, end in parsed):
        return starts, None
    return starts, np.concatenate([_blanks(len(start)) if end is None else end for start, end in parsed])


def has_date(timestamps: Timestamps) -> NDArray[np.bool_]:
    return np.asarray((timestamps["day_first"] != NONE) | (timestamps["month_first"] != NONE))


def _parse_block(block: str) -> tuple[Timestamps, Timestamps | None]:
    plain = plain_ascii(block)
    characters = np.frombuffer(plain, np.uint8)
    first_character = np.concatenate(([0], np.flatnonzero(characters == ord("\n")) + 1))
    parts = [_blanks(len(first_character))]
    for shape, rows in _rows_by_shape(shapes(plain), len(first_character)):
        for part, time_format in enumerate(formats_of_shape(shape) if len(shape) < 200 else ()):
            if part == len(parts):
                parts.append(_blanks(len(first_character)))
            if time_format.is_count:
                start, end = time_format.spans["count"]
                cells = (plain[at + start : at + end] for at in first_character[rows].tolist())
                timestamps = _from_counts(np.array([float(cell.replace(b",", b".")) for cell in cells]))
            else:
                timestamps = _from_digits(time_format, characters, first_character[rows])
            parts[part].view(_WHOLE)[rows] = timestamps.view(_WHOLE)
    return parts[0], parts[1] if len(parts) > 1 else None


def _blanks(count: int) -> Timestamps:
    return np.frombuffer(bytearray(_BLANK.tobytes()) * count, TIMESTAMP)


def _rows_by_shape(block: bytes, count: int) -> Iterable[tuple[bytes, Ints]]:
    first = block.partition(b"\n")[0]
    if len(block) + 1 == (len(first) + 1) * count and block + b"\n" == (first + b"\n") * count:
        return [(first, np.arange(count))]
    cells = block.split(b"\n")
    numbers = {shape: number for number, shape in enumerate(dict.fromkeys(cells))}
    of_row = np.fromiter(map(numbers.__getitem__, cells), np.int64, count)
    return zip(
        numbers, np.split(np.argsort(of_row, kind="stable"), np.cumsum(np.bincount(of_row))[:-1]), strict=True
    )


def _from_counts(counts: Floats) -> Timestamps:
    """Serial days, which are local, or epoch seconds down to nanoseconds, which are UTC."""
    if (hours := _from_date_hours(counts)) is not None:
        return hours
    is_serial = counts < 1e5
    per_ms = np.select([counts < 1e11, counts < 1e14, counts < 1e17], [1e-3, 1.0, 1e3], 1e6)
    serial_s = (np.where(is_serial, counts, 0) - _SERIAL_OF_1970) * DAY_S
    # Serials are rounded decimals: 45000.0104 is a quarter past.
    minute_s = 60 * np.round(serial_s / 60)
    four_decimals = np.abs(counts * 1e4 - np.round(counts * 1e4)).max() < 1e-4 if is_serial.all() else False
    serial_s = minute_s if four_decimals and np.abs(serial_s - minute_s).max() < 4.4 else np.round(serial_s)
    time_ms = np.where(is_serial, 1000 * serial_s, np.round(counts / per_ms))
    valid = (time_ms >= 365 * DAY_MS) & (time_ms < _LAST_DAY * DAY_MS)
    day, clock_ms = np.divmod(np.where(valid, time_ms, 0).astype(np.int64), DAY_MS)
    timestamps = _blanks(len(counts))
    timestamps["day_first"] = timestamps["month_first"] = day
    timestamps["clock_ms"] = clock_ms
    timestamps["offset_s"] = np.where(is_serial, NONE, 0)
    timestamps[~valid] = _BLANK
    return timestamps


def _from_date_hours(counts: Floats) -> Timestamps | None:
    """YYYYMMDDHH, if most cells fit it. As epoch seconds these lie after 2030, and one in a hundred fits."""
    whole = np.where((counts >= 19e8) & (counts < 22e8) & (counts % 1 == 0), counts, 0).astype(np.int64)
    year, month, day, hour = whole // 10**6, whole // 10**4 % 100, whole // 100 % 100, whole % 100
    fits = (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31) & (hour <= 24)
    if 2 * fits.sum() <= len(counts):
        return None
    timestamps = _blanks(len(counts))
    timestamps["day_first"] = timestamps["month_first"] = days_since_1970(year, month, day, NONE)
    timestamps["clock_ms"] = 3_600_000 * hour
    timestamps[~fits] = _BLANK
    return timestamps


def _from_digits(time_format: TimeFormat, characters: NDArray[np.uint8], at: Ints) -> Timestamps:
    def digits(name: str) -> Ints:
        value = np.zeros(len(at), np.int64)
        for place in range(*time_format.spans.get(name, (0, 0))):
            value = 10 * value + (characters[at + place] - ord("0"))
        return value

    def width(name: str) -> int:
        return len(range(*time_format.spans.get(name, (0, 0))))

    timestamps, words = _blanks(len(at)), time_format.words
    if time_format.has_date:
        year = digits("year")
        if width("year") == 2:
            year += np.where(year < 71, 2000, 1900)
        if width("first"):
            first, second = digits("first"), digits("second")
            timestamps["day_first"], timestamps["month_first"] = (
                days_since_1970(year, second, first, NONE),
                days_since_1970(year, first, second, NONE),
            )
            timestamps["dotted"] = words["mark"] == "."
        else:
            month = digits("month") + (time_format.named_month or 0)
            timestamps["day_first"] = timestamps["month_first"] = days_since_1970(
                year, month, digits("day"), NONE
            )
    if "sign" in words:
        offset_s = 3600 * digits("zone_hour") + 60 * digits("zone_minute")
        timestamps["offset_s"] = -offset_s if words["sign"] == "-" else offset_s
        timestamps[offset_s > 14 * 3600] = _BLANK
    elif time_format.named_offset_s is not None:
        timestamps["offset_s"] = time_format.named_offset_s
    timestamps["fold"] = " ab".index(words.get("fold") or words.get("late_fold", " "))
    if width("hour"):
        hour, minute, second = digits("hour"), digits("minute"), digits("sec")
        if "half" in words:
            hour = np.where(hour > 12, hour, hour % 12 + 12 * (words["half"] == "p"))
        clock_ms = 1000 * (3600 * hour + 60 * minute + second) + digits("fraction") * 10 ** (
            3 - width("fraction")
        )
        timestamps["clock_ms"] = clock_ms
        timestamps[(minute > 59) | (second > 60) | (clock_ms > DAY_MS)] = _BLANK
    return timestamps
