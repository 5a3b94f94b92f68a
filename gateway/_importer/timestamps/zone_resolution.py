"""From clock readings to UTC: which zone they are in, and which end of its interval a row's time marks."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from gateway._core.arrays import Bools, Floats, Ints
from gateway._core.time import DAY_S, HOUR_S, format_time
from gateway._importer.context import Context, OpenQuestionError
from gateway._importer.sheets.headers import END, START, says, words
from gateway._importer.sheets.layout import SheetLayout
from gateway._importer.steps import usual_step_s
from gateway._importer.timestamps.dates import ClockReadings
from gateway._importer.timestamps.parsing import DAY_MS, NONE
from gateway._importer.timestamps.zones import Localized, clock_changes, localize
from gateway._site.files import find_zone

# These all change their clocks at 01:00 UTC, so the local hour that is skipped or doubled tells them apart.
_EUROPEAN_ZONES = ("Europe/Berlin", "Europe/London", "Europe/Helsinki")
_AROUND_S = np.array([-3 * HOUR_S, 3 * HOUR_S + 1])
_CENTRAL_EUROPE = r"\b(cet|cest|mez|mesz)\b"


@dataclass(frozen=True)
class ResolvedTimes:
    """`rows` picks and orders the data rows."""

    rows: Ints
    time_s: Ints
    length_s: Ints
    zone: tzinfo | None
    under_a_second: bool
    changes_show_ends: bool


class _Clock(NamedTuple):
    """One series' readings, oldest first."""

    rows: Ints
    readings: ClockReadings
    values: Floats
    wall_s: Ints
    under_a_second: bool


def resolve_times(
    series: Sequence[tuple[ClockReadings, Floats]], layout: SheetLayout, is_clean: bool, context: Context
) -> tuple[list[ResolvedTimes], str | None]:
    """The times of each series of a table, and why they are taken as ends, if they are.

    The series share their zone and their stamps, which only some may show: a day tariff sees no clock change.
    `is_clean` says that the columns have the clean table's names.
    """
    clocks = [_oldest_first(readings, values, context) for readings, values in series]
    zone = _shared_zone(clocks, layout, context)
    resolved = [_in_utc(clock, zone, layout, context) for clock in clocks]
    if any(clock.readings.length_s.any() for clock in clocks):
        return resolved, None
    end_reason = _end_reason(clocks, layout, is_clean, context)
    if not context.reading.stamp and any(times.changes_show_ends for times in resolved):
        end_reason = end_reason or "the clock changes show it"
    return resolved, end_reason


def _oldest_first(readings: ClockReadings, values: Floats, context: Context) -> _Clock:
    rows = np.arange(len(readings.day))
    if _descends(readings):
        context.describe("the newest row comes first")
        rows, readings, values = rows[::-1], readings.take(slice(None, None, -1)), values[::-1]
    readings = _mend_midnights(readings)
    wall_ms = readings.wall_ms
    under_a_second = bool((wall_ms % 1000).any() and 0 < np.median(np.abs(np.diff(wall_ms, append=0))) < 900)
    return _Clock(rows, readings, values, (wall_ms + (0 if under_a_second else 500)) // 1000, under_a_second)


def _shared_zone(clocks: list[_Clock], layout: SheetLayout, context: Context) -> tzinfo | None:
    question = None
    for clock in clocks:
        if (is_local := clock.readings.offset_s == NONE).any():
            try:
                return find_file_zone(clock.wall_s[is_local], clock.values[is_local], layout, context)
            except OpenQuestionError as unanswered:
                question = unanswered
    if question:
        raise question
    return None


def _in_utc(clock: _Clock, zone: tzinfo | None, layout: SheetLayout, context: Context) -> ResolvedTimes:
    readings, is_local = clock.readings, clock.readings.offset_s == NONE
    time_s, length_s = clock.wall_s - np.where(is_local, 0, readings.offset_s), readings.length_s.copy()
    _check_offsets(readings, length_s, context)
    _note_winter_time_in_summer(readings, layout, context)
    keep, by_ends = np.ones(len(time_s), bool), False
    if zone and is_local.any():
        own = slice(None) if is_local.all() else is_local
        local, values = readings.take(own), clock.values[own]
        found, by_ends = _localize_either_way(clock.wall_s[own], local, values, zone)
        time_s[own] = found.time_s
        keep[own] = _check_clock_changes(found, local, values, zone, context)
        for change in clock_changes(zone, time_s) if length_s.any() else ():
            # The clock's difference between start and end is not the row's length here.
            length_s[(time_s <= change.time_s) & (time_s + length_s >= change.time_s)] = 0
    return ResolvedTimes(clock.rows[keep], time_s[keep], length_s[keep], zone, clock.under_a_second, by_ends)


def issue_times(
    readings: ClockReadings, zone: tzinfo | None, layout: SheetLayout, context: Context
) -> Floats:
    known, wall_s = readings.day != NONE, readings.wall_ms // 1000
    time_s, is_local = wall_s - readings.offset_s, known & (readings.offset_s == NONE)
    if is_local.any():
        local_s = wall_s[is_local]
        zone = _stated_zone(layout.header[layout.issued[0]], []) or zone
        zone = zone or find_file_zone(local_s, np.zeros(len(local_s)), layout, context)
        time_s[is_local] = localize(
            local_s, zone, np.full(len(local_s), 2)
        ).time_s  # In doubt, the later hour.
    return np.where(known, time_s, np.nan)


def find_file_zone(wall_s: Ints, values: Floats, layout: SheetLayout, context: Context) -> tzinfo:
    """The zone of times without an offset: by the file, the user, or the clock changes."""
    stated, given = _stated_zone(layout.time_header, layout.titles), context.reading.timezone
    in_central_europe = says(layout.time_header, _CENTRAL_EUROPE)
    if stated is not None:
        overruled = f", not in {given}" if given and find_zone(given) != stated else ""
        (context.assume if overruled else context.describe)(
            f"the file says that times are in {stated}{overruled}"
        )
        return stated
    if given:
        context.describe(f"times are in {given}")
        return find_zone(given)
    if in_central_europe:
        context.describe("the header says that times are Central European")
        return ZoneInfo("Europe/Berlin")
    if context.site_zone:
        context.assume(f"times are taken as local, in the site's zone {context.site_zone}", "timezone", "UTC")
        return context.site_zone
    for name in _EUROPEAN_ZONES:
        if _shows_clock_changes(wall_s, values, ZoneInfo(name)):
            context.assume(f"times are taken as local, with the clock changes of {name}", "timezone", "ZONE")
            context.learnt["timezone"] = name
            return ZoneInfo(name)
    if "timezone" in context.learnt:
        return ZoneInfo(context.learnt["timezone"])
    raise context.ask("the times do not say which time zone they are in", "timezone", "Europe/Berlin", "UTC")


def _stated_zone(time_header: str, titles: list[list[str]]) -> tzinfo | None:
    for names, cells in pairwise(titles):
        # Open-Meteo keeps one offset throughout, whatever zone it names.
        offset = dict(zip(map(words, names), cells, strict=False)).get("utc offset seconds", "")
        if re.fullmatch(r"-?\d{1,5}", offset) and abs(minutes := int(offset) // 60) <= 14 * 60:
            return find_zone(f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60}:{abs(minutes) % 60:02}")
    labelled = (re.search(r"(?i)\b(?:time ?zone|zeitzone)\b[:= ]*(.*)", " ".join(cells)) for cells in titles)
    for text in (time_header, *(match[1] for match in labelled if match)):
        spelt = (
            r"(?i:(?<![a-z])(?:utc|gmt)(?: ?[+-]\d\d?(?::?\d\d)?)?(?![a-z]))|\b[A-Z][a-z]+/[A-Z][A-Za-z_]+"
        )
        for name in re.findall(spelt, text.replace("UTC", " UTC")):
            try:
                return UTC if name.upper() in ("UTC", "GMT") else find_zone(name)
            except ValueError:
                continue
    return None


def _descends(readings: ClockReadings) -> bool:
    steps = np.sign(np.diff(readings.wall_ms))
    return bool(steps.sum() < 0)


def _mend_midnights(readings: ClockReadings) -> ClockReadings:
    """Turn 00:00 into 24:00 where it closes its day."""
    day, clock_ms = readings.day, readings.clock_ms
    after_evening = (clock_ms[1:] == 0) & (clock_ms[:-1] >= DAY_MS - 1000 * HOUR_S)
    closes, opens = after_evening & (day[1:] == day[:-1]), after_evening & (day[1:] == day[:-1] + 1)
    if closes.sum() <= opens.sum() or (np.diff(readings.wall_ms) < 0).sum() > closes.sum() + 0.1 * len(day):
        return readings
    return replace(readings, clock_ms=np.where(np.append(False, closes), DAY_MS, clock_ms))


def _end_reason(clocks: list[_Clock], layout: SheetLayout, is_clean: bool, context: Context) -> str | None:
    header = layout.time_header
    if context.reading.stamp:
        return "as told" if context.reading.stamp == "end" else None
    if says(header, START):
        return None
    if says(header, END) or says(header, "ablesezeitpunkt"):  # A meter is read after the interval.
        return "the header says so"
    if context.kind in ("weather", "frequency"):  # These are samples, not intervals.
        return None
    if says(header, "^horodate$") and any(says(" ".join(row), "courbe de charge") for row in layout.titles):
        return "Enedis stamps its load curves so"
    first_s, last_s = min(int(c.wall_s.min()) for c in clocks), max(int(c.wall_s.max()) for c in clocks)
    step_s = usual_step_s(max((clock.wall_s for clock in clocks), key=len))
    if any((clock.readings.clock_ms == DAY_MS).any() for clock in clocks) and first_s % DAY_S:
        return "days close with 24:00"
    if not is_clean and step_s and first_s % DAY_S == step_s and last_s % DAY_S == 0:
        return "the first row is one step past midnight and the last is at midnight"
    return None


def _check_offsets(readings: ClockReadings, length_s: Ints, context: Context) -> None:
    changes = np.flatnonzero(np.diff(readings.offset_s))
    for row in (*changes, *(changes + 1)) if len(changes) < 1000 else ():
        length_s[row] = 0
    if len(np.unique(readings.offset_s[changes])) > 4:
        raise context.error(
            "the offset from UTC keeps changing. If these are intervals, write them as 00:00 - 00:15.",
            int(readings.lines[changes[0]]),
        )


def _note_winter_time_in_summer(readings: ClockReadings, layout: SheetLayout, context: Context) -> None:
    """Some write CET all year, and mean the local clock."""
    if says(layout.sample[0][layout.start[-1]], r"\b(cet|mez)\b") and (readings.offset_s == HOUR_S).all():
        month = readings.day.astype("M8[D]").astype("M8[M]").astype(np.int64) % 12 + 1
        if ((month > 3) & (month < 11)).any():
            context.warn(
                "CET is read as UTC+1 in summer too. If it means local time, take it out of the cells."
            )


def _localize_either_way(
    wall_s: Ints, readings: ClockReadings, values: Floats, zone: tzinfo
) -> tuple[Localized, bool]:
    """Some meters stamp a row's end on the clock of its start: in spring 02:00 shows, and 03:00 not."""
    plain = localize(wall_s, zone, readings.fold, values)
    if not (faults := _faults(plain, values)):
        return plain, False
    ends = localize(wall_s - 1, zone, readings.fold, values)
    ends = ends._replace(time_s=ends.time_s + 1)
    if _is_padding(ends.skipped, values):
        return ends, True
    # An hourly clock that ignores daylight saving also shows 02:00, but then 03:00 as well.
    return (ends, True) if _faults(ends, values) < faults and not ends.skipped.any() else (plain, False)


def _is_padding(skipped: Bools, values: Floats) -> bool:
    """Whether the skipped rows, and none of their neighbours, are empty or zero. One alone may be chance."""
    beside = (np.roll(skipped, 1) | np.roll(skipped, -1)) & ~skipped
    is_real = np.nan_to_num(values) != 0
    in_runs = (np.roll(skipped, 1) & skipped).any()
    return bool(in_runs and not is_real[skipped].any() and is_real[beside].all())


def _faults(found: Localized, values: Floats) -> int:
    repeats = np.count_nonzero(np.diff(np.sort(found.time_s[~found.skipped], kind="stable")) == 0)
    return int(repeats + np.count_nonzero(found.skipped & ~np.isnan(values)))


def _shows_clock_changes(wall_s: Ints, values: Floats, zone: ZoneInfo) -> bool:
    """Whether the zone makes the rows run evenly through every clock change that they span."""
    step_s = usual_step_s(wall_s)
    if not 0 < step_s <= HOUR_S:
        return False
    for shift_s in (0, 1):
        found = localize(wall_s - shift_s, zone, None, values)
        time_s = np.sort(found.time_s[~found.skipped], kind="stable")
        changes = clock_changes(zone, found.time_s)
        around = [time_s[slice(*np.searchsorted(time_s, change.time_s + _AROUND_S))] for change in changes]
        around = [near_s for near_s in around if len(near_s) and np.ptp(near_s) >= 4 * HOUR_S]
        even = all((np.diff(near_s) == step_s).all() for near_s in around)
        # With hourly rows, a neighbouring zone's end stamps look the same as this zone's start stamps.
        if around and even and np.isnan(values[found.skipped]).all() and (not shift_s or step_s < HOUR_S):
            return True
    return False


def _are_twins(rows: Ints, found: Localized, values: Floats) -> Bools:
    """Which skipped rows repeat a real one: in spring, an end at 02:00 and one at 03:00 are the same end."""
    same_time = ~found.skipped & np.isin(found.time_s, found.time_s[rows])
    real = dict(zip(found.time_s[same_time].tolist(), values[same_time].tolist(), strict=True))
    opens_hour = ~np.roll(found.skipped, 1)[rows]
    return np.asarray(
        opens_hour & (values[rows] == [real.get(t, np.nan) for t in found.time_s[rows].tolist()])
    )


def _check_clock_changes(
    found: Localized, readings: ClockReadings, values: Floats, zone: tzinfo, context: Context
) -> Bools:
    """The rows to keep. Empty cells or zeros may pad the skipped hour; real values mean another zone."""
    skipped = np.flatnonzero(found.skipped)
    real = skipped[np.nan_to_num(values[skipped]) != 0]
    if not len(real) and (values[skipped] == 0).any() and not values[max(skipped[0] - 1, 0)]:
        real = skipped  # Among other zeros, a zero is no padding.
    elif len(real) < len(skipped) or context.reading.stamp == "end":
        real = real[~_are_twins(real, found, values)]
    if len(real) or found.skipped.all():
        row = real[0] if len(real) else 0
        clock = format_time(int(readings.wall_ms[row]) // 1000)[:16].replace("T", " ")
        cause = f"{clock} does not exist in {zone}. The file may keep UTC or winter time"
        raise context.ask(cause, "timezone", "UTC", "+01:00", line=int(readings.lines[row]))
    if len(skipped):
        context.describe(
            f"left out the padding of the hour that clocks skip, from line {readings.lines[skipped[0]]}"
        )
    for row in np.flatnonzero(found.unsure)[:1]:
        context.warn(
            f"the hour that clocks repeat is there only once, at line {readings.lines[row]}, "
            "which leaves a gap. "
            f"If the file does not follow clock changes, {context.remedy('timezone', 'UTC', '+01:00')}."
        )
    return ~found.skipped
