"""A day's meter readings: all that a bill needs to know of it. The store and a replay both make these."""

from collections.abc import Iterator, Sequence
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

from msgspec import Struct

from gateway._core.time import QUARTER_S
from gateway._tariff.customer import Customer
from gateway._tariff.peaks import PeakTerm, interval_start, peak_terms, weight_at


class EnergyUse(Struct, frozen=True):
    """Energy is priced step by step, as it flows."""

    import_kwh: float = 0.0
    export_kwh: float = 0.0  # What is paid for: none above the export limit.
    purchase_eur: float = 0.0
    feed_in_eur: float = 0.0


class DayUsage(Struct, frozen=True):
    """A local day, or the part of one that a bill covers."""

    time_s: int  # Its start.
    energy: EnergyUse
    peak_kw: float  # The highest quarter-hour.
    highs_kw: tuple[float | None, ...]  # One for each of `peak_terms`; None if it did not count that day.


def local_days(from_s: int, until_s: int, zone: ZoneInfo) -> Iterator[tuple[int, int]]:
    """[from, until) cut at each local midnight."""
    while from_s < until_s:
        end_s = min(day_bounds(from_s, zone)[1], until_s)
        yield from_s, end_s
        from_s = end_s


def day_bounds(time_s: float, zone: ZoneInfo) -> tuple[int, int]:
    """The local day that holds `time_s`, as [start, end)."""
    midnight = datetime.combine(datetime.fromtimestamp(time_s, zone).date(), time(), zone)
    return int(midnight.timestamp()), int((midnight + timedelta(days=1)).timestamp())


def meter_day(site: Customer, first_s: int, import_kw: Sequence[float], energy: EnergyUse) -> DayUsage:
    """`import_kw` has the mean import of each quarter-hour from `first_s` on, with 0 for a gap."""
    highs_kw = tuple(_high_kw(site, term, first_s, import_kw) for term in peak_terms(site))
    return DayUsage(first_s, energy, max(import_kw), highs_kw)


def _high_kw(site: Customer, term: PeakTerm, first_s: int, import_kw: Sequence[float]) -> float | None:
    size = term.interval_s // QUARTER_S
    start_s = interval_start(first_s, term.interval_s, site.zone)
    whole_kw = [0.0] * ((first_s - start_s) // QUARTER_S) + list(import_kw)
    means_kw = (
        whole_kw if size == 1 else [sum(whole_kw[i : i + size]) / size for i in range(0, len(whole_kw), size)]
    )
    if not term.windows:
        return max(means_kw)
    high_kw = None
    for number, mean_kw in enumerate(means_kw):
        # No weight is above 1, so a lower mean needs no look at the windows.
        if (high_kw is None or mean_kw > high_kw) and (
            weight := weight_at(site, term, start_s + number * term.interval_s)
        ):
            high_kw = max(high_kw or 0.0, weight * mean_kw)
    return high_kw
