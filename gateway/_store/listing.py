"""Each kind of stored thing as flat rows, for `gridkeel log`."""

from collections import deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import closing
from itertools import islice
from typing import Any, NamedTuple

from msgspec import Struct
from msgspec.structs import astuple

from gateway._control.corridor import Plan
from gateway._core.time import QUARTER_S
from gateway._store.bills import Bill, Span, read_bills
from gateway._store.entries import Event
from gateway._store.reader import Reader, decoded
from gateway._store.rollup import with_releases
from gateway._store.schema import LATEST_S, QUARTER_COLUMNS, STEP_COLUMNS, Stream

Row = Sequence[Any]
KINDS = ("steps", "quarters", "events", "plans", "forecasts", "weather", "prices")
FOLLOWED_KINDS = ("steps", "events", "plans", "forecasts")
_STEP_SOURCE = ("time_s", "seq", *STEP_COLUMNS)
_PLANNED = (
    "mean_kw",
    "p10_kw",
    "p90_kw",
    "battery_kw",
    "energy_kwh",
    "import_eur_per_kwh",
    "export_eur_per_kwh",
)
_CORRIDOR = ("floor_kwh", "ceiling_kwh", "import_limit_kw", "export_limit_kw", "fcr_kw")
_COLUMNS = {
    "steps": ("time", *_STEP_SOURCE[1:]),
    "events": ("time", "level", "name", "message"),
    "plans": ("time", "basis", "from", "until", "start_energy_kwh", "blocks_offered", "notes"),
    "forecasts": ("made", "time", *_PLANNED, *_CORRIDOR),
}
_BRIEF = {
    "steps": ("time", "seq", "grid_kw", "battery_kw", "setpoint_kw", "energy_kwh", "reason"),
    "forecasts": ("made", "time", *_PLANNED[:5], *_CORRIDOR[:3]),
}


class Selection(Struct, frozen=True, kw_only=True):
    kind: str = "steps"
    from_s: float | None = None
    until_s: float | None = None
    reasons: tuple[str, ...] = ()
    last: int | None = None  # For forecasts it counts plans.


class Listing(NamedTuple):
    columns: Sequence[str]
    brief: Sequence[str]  # Those that fit a terminal.
    rows: Iterable[Row]
    time_columns: Collection[str] = ("time", "issued", "made", "from", "until")  # These hold epoch seconds.


def list_rows(reader: Reader, selection: Selection, ids: tuple[int, int] = (0, 2**62)) -> Listing:
    """The selected rows. Of the kinds that can be followed, only those with a rowid in (ids[0], ids[1]]."""
    kind = selection.kind
    if kind in FOLLOWED_KINDS:
        rows = _stored_rows(reader, selection, ids)
        if kind != "steps":
            rows = (row for (body,) in rows for row in _record_rows(kind, body))
        return Listing(_COLUMNS[kind], _BRIEF.get(kind, _COLUMNS[kind]), rows)
    listing = _quarters(reader, selection) if kind == "quarters" else _issues(reader, selection)
    return listing._replace(rows=deque(listing.rows, selection.last)) if selection.last else listing


def last_id(reader: Reader, kind: str) -> int:
    return int(reader.connection.execute(f"SELECT max(rowid) FROM {_stream(kind)}").fetchone()[0] or 0)


def list_bills(reader: Reader, by: Span, selection: Selection) -> Listing:
    bills = read_bills(reader, by, selection.from_s, selection.until_s)[-(selection.last or 0) :]
    real = ("purchase_eur", "forgone_eur", "peak_kw", "saving_eur")
    simulated = (
        "purchase_simulated_eur",
        "forgone_simulated_eur",
        "peak_simulated_kw",
        "saving_simulated_eur",
    )
    purchase, forgone, peak, saving = simulated if reader.profile.shadow else real
    brief = [by, "purchase_without_battery_eur", purchase, forgone, "peak_without_battery_kw", peak, saving]
    if any(bill.fcr_energy_simulated_eur for bill in bills):
        brief.append("fcr_energy_simulated_eur" if reader.profile.shadow else "fcr_energy_eur")
    if any(bill.unpriced_s for bill in bills):
        brief.append("unpriced_s")
    return Listing((by, "from", "until", *Bill.__struct_fields__[3:]), brief, map(astuple, bills))


def _stream(kind: str) -> Stream:
    return "steps" if kind == "steps" else "records"


def _stored_rows(reader: Reader, selection: Selection, ids: tuple[int, int]) -> Iterator[Row]:
    stream = _stream(selection.kind)
    columns = _STEP_SOURCE if stream == "steps" else ("body",)
    parameters: Sequence[object] = selection.reasons
    where = f"reason IN ({', '.join('?' * len(parameters))})" if parameters else "1"
    if stream == "records":
        where, parameters = "kind = ?", ["event" if selection.kind == "events" else "plan"]
    if not (selection.last or ids[0]):
        condition = (f"{where} AND +rowid <= {ids[1]}", parameters)
        return reader.rows(stream, columns, selection.from_s, selection.until_s, condition)
    # In the order of storing, which a wrong clock does not disturb, unless a range or other sites call for
    # the time index.
    by_time = not ids[0] and (reader.site_count > 1 or selection.from_s or selection.until_s)
    source, order = (
        (stream, "time_s DESC, rowid DESC") if by_time else (f"{stream} NOT INDEXED", "rowid DESC")
    )
    rows = reader.connection.execute(
        f"""SELECT {", ".join(columns)} FROM {source} WHERE site_id = ? AND time_s >= ? AND time_s < ?
        AND rowid > ? AND rowid <= ? AND {where} ORDER BY {order}""",
        (reader.site_id, selection.from_s or 0, selection.until_s or LATEST_S, *ids, *parameters),
    )
    with closing(rows):
        newest: list[Row] = list(islice(rows, selection.last))
    return reversed(newest)


def _record_rows(kind: str, body: str) -> Iterator[Row]:
    if kind == "events":
        if event := decoded(body, Event):
            yield event.time_s, event.level, event.name, event.message
    elif (plan := decoded(body, Plan)) and kind == "plans":
        offered = sum(block.power_kw > 0 for block in plan.blocks)
        notes = " ".join(plan.notes)
        yield plan.made_s, plan.basis, plan.start_s, plan.end_s, plan.start_energy_kwh, offered, notes
    elif plan:
        for index, step in enumerate(plan.steps):
            values = [getattr(step, name) for name in _PLANNED] + [
                getattr(step.corridor, n) for n in _CORRIDOR
            ]
            yield plan.made_s, plan.start_s + index * QUARTER_S, *values


def _quarters(reader: Reader, selection: Selection) -> Listing:
    means = ("time", "residual_kw", "grid_kw", "battery_kw")
    rows = (
        (
            q.time_s,
            *map(q.mean_kw, (q.residual_kwh, q.grid_kwh, q.battery_kwh)),
            *astuple(q)[1:],
            q.pv_kw,
            q.load_kw,
        )
        for q in with_releases(reader.quarters(selection.from_s, selection.until_s))
    )
    columns = (*means, *QUARTER_COLUMNS[1:], "pv_kw", "load_kw")
    return Listing(columns, (*means, "energy_kwh", "measured_s", "curtailed_s"), rows)


def _issues(reader: Reader, selection: Selection) -> Listing:
    from gateway._store.tables import prices_table, weather_table

    read = weather_table if selection.kind == "weather" else prices_table
    if (table := read(reader, selection.from_s, selection.until_s)) is None:
        return Listing(("time",), ("time",), ())
    columns = ("time", *table.columns)
    values = (table.time_s, *table.columns.values())
    return Listing(columns, columns, zip(*(map(float, column) for column in values), strict=True))
