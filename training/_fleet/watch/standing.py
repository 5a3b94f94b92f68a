"""How each site stands, by its last message. It reads no measurements, so it is quick for any fleet."""

import sqlite3
from pathlib import Path

from msgspec import Struct

from gateway._core.time import format_time
from gateway._store.entries import Condition, Event, Profile, Status
from gateway._store.reader import decoded, open_database
from gateway._store.schema import LATEST_S
from gateway._ui.alarms import alarm_rank, described_alarm
from gateway._ui.status import Alarm

SILENT_MIN = 10.0  # A gateway speaks every minute at least, and this outlasts a reboot or an upgrade.
_MISSED_MESSAGES = 3  # For a gateway that is set to speak more seldom.
_MOST_EVENTS = 200


class SiteStanding(Struct, frozen=True, kw_only=True):
    """A silent site's figures are those of its last message."""

    site: str
    contact_s: float | None
    status: Status
    condition: Condition
    alarms: tuple[Alarm, ...]  # Gravest first.

    @property
    def is_silent(self) -> bool:
        return any(alarm.code == "silent" for alarm in self.alarms)


def read_standings(database: Path, now_s: float, silent_min: float = SILENT_MIN) -> list[SiteStanding]:
    """Worst first, and then by name."""
    with open_database(database) as connection:
        rows = connection.execute("SELECT id, name, profile, contact_s, status FROM sites").fetchall()
        standings = [_standing(connection, row, now_s, 60 * silent_min) for row in rows]
    return sorted(standings, key=_order)


def _order(standing: SiteStanding) -> tuple[bool, int, str]:
    return not standing.alarms, alarm_rank(standing.alarms[0].code) if standing.alarms else 0, standing.site


def _standing(
    connection: sqlite3.Connection,
    row: tuple[int, str, str, float | None, str | None],
    now_s: float,
    silent_after_s: float,
) -> SiteStanding:
    site_id, name, profile, contact_s, status_json = row
    status = decoded(status_json or "{}", Status) or Status()
    if condition := status.condition:
        alarms = [described_alarm(alarm.code, alarm.message, alarm.since) for alarm in condition.alarms]
    else:
        condition = Condition(mode="shadow" if (decoded(profile, Profile) or Profile()).shadow else "active")
        alarms = _alarms_from_events(connection, site_id)
    if contact_s and now_s - contact_s > max(silent_after_s, _MISSED_MESSAGES * condition.interval_s):
        last = format_time(contact_s)
        alarms.append(described_alarm("silent", f"The host has heard nothing since {last}.", last))
    return SiteStanding(
        site=name,
        contact_s=contact_s,
        status=status,
        condition=condition,
        alarms=tuple(sorted(alarms, key=lambda alarm: alarm_rank(alarm.code))),
    )


def _alarms_from_events(connection: sqlite3.Connection, site_id: int) -> list[Alarm]:
    """Release 1.0 reports no condition. What it has raised since its start, and not called over, stands."""
    alarms: dict[str, Alarm] = {}
    endings = set()
    for (body,) in connection.execute(
        "SELECT body FROM records WHERE site_id = ? AND kind = 'event' ORDER BY time_s DESC, id DESC LIMIT ?",
        (site_id, _MOST_EVENTS),
    ):
        if (event := decoded(body, Event)) is None:
            continue
        if event.name == "started":
            break
        if event.name == "alarm_over":
            endings.add(event.message)
        elif event.level == "alarm" and f"The alarm {event.name} is over." not in endings:
            since = format_time(event.time_s) if 0 <= event.time_s <= LATEST_S else ""
            alarms.setdefault(event.name, described_alarm(event.name, event.message, since))
    return list(alarms.values())
