"""The stored quarter-hours as days of usage, and what the one bill charges for them."""

from collections.abc import Iterator
from math import ceil
from typing import NamedTuple

from gateway._core.time import DAY_S, HOUR_S, QUARTER_S, billing_period, quarter_start
from gateway._store.database import read_state
from gateway._store.entries import StoredCustomer
from gateway._store.reader import Reader
from gateway._store.schema import combined
from gateway._tariff.invoice import BillLine, price_usage
from gateway._tariff.peaks import peak_terms
from gateway._tariff.usage import DayUsage, EnergyUse, local_days, meter_day

# The import of the three cases: by the meter, with the setpoints applied, and without the battery.
IMPORTS = ("import_kwh", "import_simulated_kwh", "import_without_battery_kwh")
# A quarter-hour's mean is over all of it. One that a wrong clock filled twice does not count double.
KW_PER_KWH = f"{HOUR_S} / max(total(measured_s), {QUARTER_S}.0)"
_QUARTERS = f"""SELECT time_s, {KW_PER_KWH}, {", ".join(map(combined, IMPORTS))} FROM quarters
    WHERE site_id = ? AND time_s >= ? AND time_s < ? GROUP BY time_s"""


class Charges(NamedTuple):
    """The one bill's lines for a stretch of time, in each case. Energy is not among them: steps carry it."""

    from_s: int
    until_s: int
    lines: tuple[list[BillLine], ...]


class _MeteredDay(NamedTuple):
    until_s: int
    cases: tuple[DayUsage, ...]


class DayMeter:
    """It keeps each day that it has metered until the day's rows change, so asking again costs little."""

    def __init__(self) -> None:
        self._days: dict[int, _MeteredDay] = {}  # By their start.
        self._source: object = None
        self._last_rowid = 0

    def charges(
        self, reader: Reader, site: StoredCustomer, time_s: float, recorded_s: tuple[float, float]
    ) -> Charges:
        """For the recorded part of the tariff's longest billing period that holds `time_s`."""
        self._forget_changed(reader)
        terms = peak_terms(site)
        is_yearly = any(term.period == "year" for term in terms)
        start_s, end_s = billing_period(time_s, site.zone, "year" if is_yearly else "month")
        first_s, last_s = quarter_start(recorded_s[0]), ceil(recorded_s[1])
        from_s, until_s = max(start_s, first_s), min(end_s, last_s)
        months_back = max((term.ratchet.lookback_months for term in terms if term.ratchet), default=0)
        oldest_s = billing_period(from_s - months_back * 31 * DAY_S, site.zone, "month")[0]
        self._days = {day_s: day for day_s, day in self._days.items() if day_s >= oldest_s}
        earlier = list(self._metered(reader, site, max(oldest_s, first_s), from_s)) if months_back else []
        days = list(self._metered(reader, site, from_s, until_s))
        bills = (
            price_usage(site, [day[case] for day in days], from_s, until_s, [day[case] for day in earlier])
            for case in range(len(IMPORTS))
        )
        energy = ("purchase", "feed_in")
        return Charges(
            from_s, until_s, tuple([line for line in bill.lines if line.item not in energy] for bill in bills)
        )

    def _forget_changed(self, reader: Reader) -> None:
        """A quarter-hour takes a new rowid whenever it changes."""
        connection = reader.connection
        source = (read_state(connection, "store.origin"), reader.site_id, reader.profile)
        last_rowid = connection.execute("SELECT max(rowid) FROM quarters").fetchone()[0] or 0
        if source != self._source or last_rowid < self._last_rowid:
            self._days.clear()
        elif last_rowid > self._last_rowid:
            changed = "SELECT min(+time_s) FROM quarters WHERE rowid > ?"  # The + keeps SQLite to the rowid.
            (changed_s,) = connection.execute(changed, (self._last_rowid,)).fetchone()
            self._days = {day_s: day for day_s, day in self._days.items() if day.until_s <= (changed_s or 0)}
        self._source, self._last_rowid = source, last_rowid

    def _metered(
        self, reader: Reader, site: StoredCustomer, from_s: int, until_s: int
    ) -> Iterator[tuple[DayUsage, ...]]:
        for start_s, end_s in local_days(from_s, until_s, site.zone):
            if (day := self._days.get(start_s)) is None or day.until_s != end_s:
                day = self._days[start_s] = _MeteredDay(end_s, _meter(reader, site, start_s, end_s))
            yield day.cases


def _meter(reader: Reader, site: StoredCustomer, from_s: int, until_s: int) -> tuple[DayUsage, ...]:
    rows = reader.connection.execute(_QUARTERS, (reader.site_id, from_s, until_s)).fetchall()
    usages = []
    for column in range(2, 2 + len(IMPORTS)):
        import_kw = [0.0] * -((from_s - until_s) // QUARTER_S)
        for row in rows:
            import_kw[int(row[0] - from_s) // QUARTER_S] = row[column] * row[1]
        usages.append(meter_day(site, from_s, import_kw, EnergyUse(sum(row[column] for row in rows))))
    return tuple(usages)
