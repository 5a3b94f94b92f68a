"""Reading one site from a gateway's, a replay's or the host's database. Nothing here imports numpy."""

import logging
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

import msgspec
from msgspec import Struct

from gateway._control.corridor import Plan
from gateway._control.ledger import BatteryStep, StepRecord
from gateway._core.errors import InputError
from gateway._core.time import QUARTER_S, quarter_start
from gateway._store.database import DATABASE_NAME, explained, open_to_read, read_as_current, role_of
from gateway._store.entries import Event, Issue, Profile, Status
from gateway._store.rollup import Quarter
from gateway._store.schema import LATEST_S, QUARTER_COLUMNS, STEP_COLUMNS, STEP_FLAGS, Stream, combined

log = logging.getLogger(__name__)
T = TypeVar("T")

_QUARTERS = f"""SELECT time_s, {", ".join(map(combined, QUARTER_COLUMNS[1:]))}
    FROM quarters WHERE site_id = ? AND time_s >= ? AND time_s < ?
    GROUP BY time_s ORDER BY time_s LIMIT 3000"""


class Sample(Struct, frozen=True):
    """Means over a stretch of time; None where nothing was measured."""

    time_s: float
    grid_kw: float | None
    battery_kw: float | None
    setpoint_kw: float | None
    energy_kwh: float | None
    curtailed: bool  # At any step.
    fcr_kw: float  # The highest.


class Curtailment(Struct, frozen=True):
    from_s: float
    until_s: float
    curtailed_s: float  # Less than the range where it was lifted briefly.
    export_limit_kw: float | None  # The lowest.


class Contact(Struct, frozen=True):
    """A site as the host last heard of it."""

    site: str
    contact_s: float | None  # By the host's clock.
    status: Status


class Reader:
    """Ranges are [from, until), and None is open. Long reads come in chunks and hold no lock in between."""

    def __init__(self, connection: sqlite3.Connection, site_id: int, site: str, profile: Profile) -> None:
        self.connection = connection
        self.site_id = site_id
        self.site = site
        self.profile = profile

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.profile.timezone)

    @property
    def site_count(self) -> int:
        return int(self.connection.execute("SELECT count(*) FROM sites").fetchone()[0])

    def span_s(self) -> tuple[float, float] | None:
        """The start of the first quarter-hour and the end of the last."""
        first_s, last_s = (
            self._all(f"SELECT {end}(time_s) FROM quarters WHERE site_id = ?")[0][0] for end in ("min", "max")
        )
        return None if first_s is None else (first_s, last_s + QUARTER_S)

    def steps(self, from_s: float | None = None, until_s: float | None = None) -> Iterator[StepRecord]:
        """Raw steps in time order, as far back as retention has kept them."""
        for row in self.rows("steps", STEP_COLUMNS, from_s, until_s):
            fields = dict(zip(STEP_COLUMNS, row, strict=True))
            fields |= {name: bool(fields[name]) for name in STEP_FLAGS}
            fields["batteries"] = decoded(fields["batteries"] or "[]", tuple[BatteryStep, ...]) or ()
            yield StepRecord(**fields)

    def quarters(self, from_s: float | None = None, until_s: float | None = None) -> Iterator[Quarter]:
        """The quarter-hours that start in the range, the running one included."""
        from_s, until_s = _closed(from_s, until_s)
        while rows := self._all(_QUARTERS, from_s, until_s):
            yield from (Quarter(*row) for row in rows)
            from_s = rows[-1][0] + 1

    def next_quarter_s(self, from_s: float, until_s: float) -> float | None:
        """The start of the first quarter-hour in the range."""
        select = "SELECT min(time_s) FROM quarters WHERE site_id = ? AND time_s >= ? AND time_s < ?"
        first_s: float | None = self._all(select, from_s, until_s)[0][0]
        return first_s

    def samples(self, from_s: float, until_s: float, step_s: int = 300) -> list[Sample]:
        """Raw steps thinned for a chart. For more than a day or two, `quarters` is far cheaper."""
        rows = self._all(
            """SELECT CAST(time_s / ?4 AS INTEGER) * ?4 AS slot, avg(grid_kw), avg(battery_kw),
                avg(setpoint_kw), avg(energy_kwh), max(curtailed), max(fcr_kw)
            FROM steps WHERE site_id = ?1 AND time_s >= ?2 AND time_s < ?3 GROUP BY slot ORDER BY slot""",
            from_s,
            until_s,
            step_s,
        )
        return [Sample(row[0], row[1], row[2], row[3], row[4], bool(row[5]), row[6]) for row in rows]

    def curtailments(self, from_s: float | None = None, until_s: float | None = None) -> list[Curtailment]:
        """Spells of curtailment. Those in one quarter-hour, or under a minute apart, count as one."""
        spells: list[Curtailment] = []
        for start_s, end_s, curtailed_s, limit_kw in self._all(
            """SELECT curtailed_from_s, curtailed_until_s, curtailed_s, export_limit_kw FROM quarters
            WHERE site_id = ? AND time_s >= ? AND time_s < ? AND curtailed_s > 0 ORDER BY 1""",
            *_closed(from_s, until_s),
        ):
            if spells and start_s - spells[-1].until_s < 60:
                last = spells.pop()
                start_s, end_s, curtailed_s = (
                    last.from_s,
                    max(end_s, last.until_s),
                    curtailed_s + last.curtailed_s,
                )
                limit_kw = min(
                    (kw for kw in (limit_kw, last.export_limit_kw) if kw is not None), default=None
                )
            spells.append(Curtailment(start_s, end_s, curtailed_s, limit_kw))
        return spells

    def plans(self, from_s: float | None = None, until_s: float | None = None) -> Iterator[Plan]:
        """The plans made in the range."""
        return self._bodies("plan", Plan, from_s, until_s)

    def latest_plan(self) -> Plan | None:
        """The plan that was stored last, whatever the clock said."""
        rows = self._all(
            """SELECT body FROM records
            WHERE rowid = (SELECT max(rowid) FROM records WHERE site_id = ? AND kind = 'plan')"""
        )
        return decoded(rows[0][0], Plan) if rows else None

    def events(self, from_s: float | None = None, until_s: float | None = None) -> Iterator[Event]:
        return self._bodies("event", Event, from_s, until_s)

    def latest_events(self, count: int = 20) -> list[Event]:
        """Newest first."""
        rows = self._all(
            "SELECT body FROM records WHERE site_id = ? AND kind = 'event' ORDER BY time_s DESC LIMIT ?",
            count,
        )
        return [event for (body,) in rows if (event := decoded(body, Event))]

    def issues(self, kind: str, from_s: float | None = None, until_s: float | None = None) -> Iterator[Issue]:
        """The `weather` or `prices` issues that say something of the range, oldest first."""
        where = ("kind = ? AND until_s > ? AND from_s < ?", (kind, *_closed(from_s, until_s)))
        for (body,) in self.rows("records", ("body",), None, None, where):
            if issue := decoded(body, Issue):
                yield issue

    def spot_eur_per_mwh(self, from_s: float, until_s: float) -> dict[float, float]:
        """The stored spot price of each quarter-hour, by its start. Where issues overlap, the later holds."""
        spot: dict[float, float] = {}
        for issue in self.issues("prices", from_s, until_s):
            prices = issue.columns.get("price_eur_per_mwh", ())
            for time_s, duration_s, price in zip(issue.time_s, issue.duration_s, prices, strict=False):
                if price is not None:
                    first_s, end_s = (
                        quarter_start(max(time_s, from_s)),
                        int(min(time_s + duration_s, until_s)),
                    )
                    spot |= dict.fromkeys(range(first_s, end_s, QUARTER_S), price)
        return spot

    def rows(
        self,
        stream: Stream,
        columns: Sequence[str],
        from_s: float | None,
        until_s: float | None,
        where: tuple[str, Sequence[object]] = ("1", ()),
    ) -> Iterator[Sequence[Any]]:
        """Columns of a table in time order. `where` is SQL with its parameters."""
        from_s, until_s = _closed(from_s, until_s)
        select = f"""SELECT time_s, rowid, {", ".join(columns)} FROM {stream}
            WHERE site_id = ? AND time_s >= ? AND time_s < ? AND (time_s > ? OR rowid > ?) AND {where[0]}
            ORDER BY time_s, rowid LIMIT {20 if stream == "records" else 1000}"""
        rowid = -1
        while rows := self._all(select, from_s, until_s, from_s, rowid, *where[1]):
            yield from (row[2:] for row in rows)
            from_s, rowid = rows[-1][:2]

    def _bodies(self, kind: str, form: type[T], from_s: float | None, until_s: float | None) -> Iterator[T]:
        for (body,) in self.rows("records", ("body",), from_s, until_s, ("kind = ?", (kind,))):
            if (entry := decoded(body, form)) is not None:
                yield entry

    def _all(self, sql: str, *parameters: object) -> list[Any]:
        return self.connection.execute(sql, (self.site_id, *parameters)).fetchall()


@contextmanager
def open_reader(path: Path, site: str | None = None) -> Iterator[Reader]:
    """Read a database, or a state folder's. Name the site if there are several. Raises InputError."""
    with open_database(path) as connection:
        read_as_current(connection)
        rows = connection.execute(
            "SELECT id, name, profile FROM sites WHERE ?1 IS NULL OR name = ?1 LIMIT 2", (site,)
        ).fetchall()
        if len(rows) == 1:
            yield Reader(connection, rows[0][0], rows[0][1], decoded(rows[0][2], Profile) or Profile())
        elif not rows and site is None:
            yield Reader(connection, 0, "", Profile())
        else:
            names = connection.execute("SELECT name FROM sites ORDER BY name LIMIT 10").fetchall()
            problem = "there are several sites" if site is None else f"there is no site {site!r}"
            raise InputError(f"{path}: {problem}. Name one of: {', '.join(repr(name) for (name,) in names)}.")


def read_contacts(path: Path) -> list[Contact]:
    """Every site in the host's database, by name."""
    with open_database(path) as connection:
        rows = connection.execute("SELECT name, contact_s, status FROM sites ORDER BY name").fetchall()
    return [
        Contact(name, contact_s, decoded(status or "{}", Status) or Status())
        for name, contact_s, status in rows
    ]


@contextmanager
def open_database(path: Path) -> Iterator[sqlite3.Connection]:
    """A read-only connection to a database, or to a state folder's. Raises InputError."""
    if path.is_dir():
        path /= DATABASE_NAME
    if not path.is_file():
        raise InputError(
            f"{path}: there is no database. Check the path; `run`, `replay` or `collect` makes it."
        )
    with explained(path), closing(open_to_read(path)) as connection:
        if role_of(connection, path) is None:
            raise InputError(f"{path}: the database is still empty. Try again once rows have been written.")
        connection.execute("PRAGMA cache_size = -512")
        yield connection


def decoded(body: str, form: type[T]) -> T | None:
    """None, with a warning, for a record that is damaged or of a newer release."""
    try:
        return msgspec.json.decode(body, type=form)
    except (msgspec.DecodeError, TypeError) as error:
        log.warning("A stored %s is skipped: %s", form.__name__.lower(), error)
        return None


def _closed(from_s: float | None, until_s: float | None) -> tuple[float, float]:
    return 0.0 if from_s is None else from_s, LATEST_S if until_s is None else until_s
