"""The recent past of a power that holds until its next value."""

from bisect import bisect_right

Range = tuple[float, float]


class Trace:
    """Before its first point, the first value applies. Times only rise."""

    def __init__(self) -> None:
        self._times_s: list[float] = []
        self._values_kw: list[float] = []
        self._areas_kws: list[float] = []  # The integral up to each point, which makes any mean two look-ups.

    def __bool__(self) -> bool:
        return bool(self._times_s)

    @property
    def last_kw(self) -> float:
        return self._values_kw[-1]

    def add(self, time_s: float, kw: float, memory_s: float) -> None:
        """Add a point, and forget what ended more than `memory_s` ago."""
        if self._times_s and self._values_kw[-1] == kw:
            return
        self._areas_kws.append(self._area_kws(time_s) if self._times_s else 0.0)
        self._times_s.append(time_s)
        self._values_kw.append(kw)
        if (old := self._index(time_s - memory_s)) > 32:
            del self._times_s[:old], self._values_kw[:old], self._areas_kws[:old]

    def at(self, time_s: float) -> float:
        return self._values_kw[self._index(time_s)]

    def mean(self, from_s: float, until_s: float) -> float:
        return (self._area_kws(until_s) - self._area_kws(from_s)) / (until_s - from_s)

    def range_since(self, time_s: float) -> Range:
        values_kw = self._values_kw[self._index(time_s) :]
        return min(values_kw), max(values_kw)

    def points_since(self, time_s: float) -> list[tuple[float, float]]:
        """The (time, power) in force at `time_s`, and all after it."""
        first = self._index(time_s)
        return list(zip(self._times_s[first:], self._values_kw[first:], strict=True))

    def _index(self, time_s: float) -> int:
        return bisect_right(self._times_s, time_s, 1) - 1

    def _area_kws(self, time_s: float) -> float:
        index = bisect_right(self._times_s, time_s, 1) - 1
        return self._areas_kws[index] + self._values_kw[index] * (time_s - self._times_s[index])


def clamp(kw: float, bounds: Range) -> float:
    return min(max(kw, bounds[0]), bounds[1])


def width(bounds: Range) -> float:
    return bounds[1] - bounds[0]
