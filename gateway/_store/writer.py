"""Turning steps and records into rows, and committing them together with their quarter-hours."""

import logging
import sqlite3
from abc import ABC, abstractmethod
from operator import attrgetter
from typing import NamedTuple

from msgspec.structs import astuple

from gateway._control.corridor import Plan
from gateway._control.ledger import StepRecord
from gateway._core.time import HOUR_S, QUARTER_S, quarter_start
from gateway._store.database import random_id, to_json
from gateway._store.entries import Event, Issue, Profile
from gateway._store.reader import Reader
from gateway._store.rollup import Quarter, add_estimate, add_piece, pieces, price_anew
from gateway._store.schema import (
    LATEST_S,
    MAX_BODY_BYTES,
    OWN_SITE_ID,
    QUARTER_COLUMNS,
    STEP_COLUMNS,
    insert_sql,
)
from gateway._tariff.prices import rates_at, settled_spot_at

log = logging.getLogger(__name__)


_step_fields = attrgetter(*STEP_COLUMNS)
_BATTERIES = STEP_COLUMNS.index("batteries")


def step_values(step: StepRecord) -> list[object]:
    """The columns of a step's row."""
    values = list(_step_fields(step))
    values[_BATTERIES] = to_json(step.batteries) if step.batteries else None
    return values


class Record(NamedTuple):
    """A plan, issue or event, with the range of time that it speaks of."""

    time_s: float
    kind: str
    from_s: float
    until_s: float
    body: Plan | Issue | Event


class Gap(NamedTuple):
    """An estimate for time in which the meter was silent. It goes into the quarter-hours, and is no row."""

    estimate: StepRecord

    @property
    def time_s(self) -> float:
        return self.estimate.time_s


Entry = StepRecord | Gap | Record


class Sink(ABC):
    """What the daemon's recorder and a replay's both take."""

    @abstractmethod
    def _add(self, entry: Entry) -> None: ...

    def add_step(self, step: StepRecord) -> None:
        self._add(step)

    def add_gap(self, estimate: StepRecord) -> None:
        self._add(Gap(estimate))

    def add_plan(self, plan: Plan) -> None:
        self._add(Record(plan.made_s, "plan", plan.start_s, plan.end_s, plan))

    def add_weather(self, issue: Issue) -> None:
        self._add_issue("weather", issue)

    def add_prices(self, issue: Issue) -> None:
        self._add_issue("prices", issue)

    def add_event(self, event: Event) -> None:
        self._add(Record(event.time_s, "event", event.time_s, event.time_s, event))

    def _add_issue(self, kind: str, issue: Issue) -> None:
        if len(issue.time_s):
            until_s = max(map(sum, zip(issue.time_s, issue.duration_s, strict=True)))
            self._add(Record(issue.issued_s, kind, min(issue.time_s), until_s, issue))


class Writer:
    """Rows that wait for a commit. If it fails, they stay and the next one takes them."""

    def __init__(self, name: str, profile: Profile) -> None:
        self.run = random_id()
        self.steps: list[StepRecord] = []
        self._name = name
        self._profile, self._customer = profile, profile.customer()
        self._records: list[tuple[float, str, float, float, int, str]] = []
        self._quarters: dict[int, Quarter] = {}  # What has been added since the last commit.

    @property
    def waiting_rows(self) -> int:
        return len(self.steps) + len(self._records)

    def name_site(self, connection: sqlite3.Connection) -> None:
        connection.execute(
            "INSERT OR REPLACE INTO sites (id, name, profile) VALUES (?, ?, ?)",
            (OWN_SITE_ID, self._name, to_json(self._profile)),
        )

    def add(self, entry: Entry) -> bool:
        """False for what the host would refuse, since that would block every row behind it."""
        if not 0 <= entry.time_s < LATEST_S:
            return False
        if isinstance(entry, Record):
            return self._add_record(entry)
        shadow = self._profile.shadow
        if isinstance(entry, Gap):
            for start_s, length_s in pieces(entry.estimate):
                add_estimate(self._quarter_at(start_s), entry.estimate, length_s, shadow=shadow)
        else:
            self.steps.append(entry)
            for start_s, length_s in pieces(entry):
                add_piece(self._quarter_at(start_s), entry, start_s, length_s, shadow=shadow)
        return True

    def _quarter_at(self, time_s: float) -> Quarter:
        quarter_s = quarter_start(time_s)
        if (quarter := self._quarters.get(quarter_s)) is None:
            quarter = self._quarters[quarter_s] = Quarter(quarter_s)
        return quarter

    def _add_record(self, record: Record) -> bool:
        try:
            body = to_json(record.body)
        except (TypeError, UnicodeError) as error:
            log.warning("A %s record cannot be stored: %s", record.kind, error)
            return False
        size = len(body.encode())
        if size > MAX_BODY_BYTES:
            log.warning("A %s record of %d bytes is too large to store.", record.kind, size)
            return False
        time_s, from_s, until_s = float(record.time_s), float(record.from_s), float(record.until_s)
        self._records.append((time_s, record.kind, from_s, until_s, size, body))
        return True

    def shed(self, most_steps: int, most_bytes: int) -> tuple[int, int]:
        """Bound memory while commits fail. Returns the steps left only in quarter-hours, and records lost."""
        coarsened = max(len(self.steps) - most_steps, 0)
        del self.steps[:coarsened]
        before = len(self._records)
        excess = sum(record[4] + 300 for record in self._records) - most_bytes
        while excess > 0:
            # Old plans are the largest and the least missed.
            oldest = next((i for i, record in enumerate(self._records[:-1]) if record[1] == "plan"), 0)
            excess -= self._records.pop(oldest)[4] + 300
        return coarsened, before - len(self._records)

    def write(self, connection: sqlite3.Connection) -> None:
        """Insert all that waits, inside the caller's transaction. Call `clear` once that has succeeded."""
        head = (OWN_SITE_ID, None, self.run)
        connection.executemany(insert_sql("steps"), ((*head, *step_values(step)) for step in self.steps))
        connection.executemany(insert_sql("records"), (head + record for record in self._records))
        # A changed quarter-hour takes a new seq, and so goes to the host again.
        last_seq = connection.execute("SELECT coalesce(max(seq), 0) FROM quarters").fetchone()[0]
        connection.executemany(
            _ADD_TO_QUARTER,
            (
                (OWN_SITE_ID, seq, self.run, *astuple(quarter))
                for seq, quarter in enumerate(self._quarters.values(), last_seq + 1)
            ),
        )
        # A price and the steps that waited for it may arrive in either order.
        ranges_s = [(record[2], record[3]) for record in self._records if record[1] == "prices"]
        ranges_s += [(q.time_s, q.time_s + QUARTER_S) for q in self._quarters.values() if q.unpriced_s]
        if ranges_s:
            # A price bears on all of its settlement interval, which is an hour at most.
            from_s, until_s = min(ranges_s)[0] - HOUR_S, max(end_s for _, end_s in ranges_s) + HOUR_S
            self._price_late(connection, from_s, until_s)

    def _price_late(self, connection: sqlite3.Connection, from_s: float, until_s: float) -> None:
        """Price those unpriced quarter-hours of the range whose spot price is now stored."""
        rows = connection.execute(_UNPRICED, (from_s, until_s)).fetchall()
        if not rows:
            return
        reader = Reader(connection, OWN_SITE_ID, self._name, self._profile)
        spot = reader.spot_eur_per_mwh(rows[0][1] - HOUR_S, rows[-1][1] + HOUR_S)
        for run, *values in rows:
            quarter = Quarter(*values)
            if (settled := settled_spot_at(self._customer, quarter.time_s, spot.get)) is not None:
                rates = rates_at(self._customer, quarter.time_s, settled)
                price_anew(quarter, *rates, shadow=self._profile.shadow)
                (seq,) = connection.execute("SELECT max(seq) + 1 FROM quarters").fetchone()
                connection.execute(_REPLACE_QUARTER, (OWN_SITE_ID, seq, run, *astuple(quarter)))

    def clear(self) -> None:
        self.steps, self._records, self._quarters = [], [], {}


def _merged(name: str) -> str:
    if name == "energy_kwh":
        return f"coalesce(excluded.{name}, {name})"
    if name in ("export_limit_kw", "curtailed_from_s", "curtailed_until_s", "fcr_kw"):
        pick = "max" if name in ("curtailed_until_s", "fcr_kw") else "min"
        return f"coalesce({pick}({name}, excluded.{name}), {name}, excluded.{name})"
    return f"{name} + excluded.{name}"


_UNPRICED = f"""SELECT run, {", ".join(QUARTER_COLUMNS)} FROM quarters
    WHERE site_id = {OWN_SITE_ID} AND time_s >= ? AND time_s < ? AND unpriced_s > 0 ORDER BY time_s"""
_REPLACE_QUARTER = insert_sql("quarters", "INSERT OR REPLACE")
_ADD_TO_QUARTER = (
    f"{insert_sql('quarters')} ON CONFLICT (site_id, time_s, run) DO UPDATE SET seq = excluded.seq, "
    + ", ".join(f"{name} = {_merged(name)}" for name in QUARTER_COLUMNS[1:])
)
