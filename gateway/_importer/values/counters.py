"""Meters' counters: which series are running totals, and the power that they imply."""

from dataclasses import replace

import numpy as np

from gateway._core.arrays import Floats
from gateway._core.text import shown
from gateway._core.time import QUARTER_S
from gateway._importer.context import Context
from gateway._importer.series import TimedRows
from gateway._importer.sheets.headers import says
from gateway._importer.values.choice import Choice
from gateway._importer.values.meaning import COUNTER, full_text, obis_of

_PERHAPS_COUNTER = r"total|gesamt|meter|zaehler|reading"
_OBIS_COUNTER = 8


def find_counters(energies_kwh: dict[Choice, Floats], context: Context) -> set[Choice]:
    """Which series are running totals. These rise, and fall only at a reset.

    They are judged together: a tariff's counter may stand still throughout, and only its neighbours tell.
    """
    if context.reading.energy:
        return set(energies_kwh) if context.reading.energy == "counter" else set()
    known_kwh = {choice: values[~np.isnan(values)] for choice, values in energies_kwh.items()}
    verdicts = {choice: _is_counter(choice, values, context) for choice, values in known_kwh.items()}
    if any(verdicts.values()):
        return {c for c, verdict in verdicts.items() if verdict or _seldom_falls(known_kwh[c])}
    for choice, verdict in verdicts.items():
        if verdict is None:
            cause = f"{shown(choice.heading.text)} only rises, as a counter would"
            raise context.ask(cause, "energy", "interval", "counter")
    return set()


def _rises_and_falls(values: Floats) -> tuple[int, int]:
    change = np.diff(values)
    return int((change > 0).sum()), int((change < 0).sum())


def _seldom_falls(values: Floats) -> bool:
    rises, falls = _rises_and_falls(values)
    return 20 * falls <= rises


def _is_counter(choice: Choice, known_kwh: Floats, context: Context) -> bool | None:
    """None where a short series could be either."""
    rises, falls = _rises_and_falls(known_kwh)
    text, header = full_text(choice.heading), shown(choice.heading.text)
    code, often_falls = obis_of(text), falls > 1 + rises // 4
    if says(text, COUNTER):
        if often_falls:
            raise context.ask(
                f"{header} sounds like a counter but often falls", "energy", "interval", "counter"
            )
        return True
    # Portals also give a register's name or code to the differences of its readings.
    if (code and code.kind == _OBIS_COUNTER) or says(text, "register"):
        if often_falls:
            context.assume(f"{header} often falls, so it is no counter", "energy", "counter")
            return False
        return bool(2 * np.count_nonzero(known_kwh) > len(known_kwh))  # Mostly zero, it counts nothing up.
    if code or rises < 2 or not _seldom_falls(known_kwh):
        return False
    level = known_kwh[0] / np.diff(known_kwh).max()
    if rises < 20 and level < 100 and not says(text, _PERHAPS_COUNTER):
        if rises >= 8 or level >= 20:
            return None
        context.assume(f"{header} is taken as the energy of each interval", "energy", "counter")
        return False
    context.assume(f"{header} keeps rising, so it is taken as a meter's counter", "energy", "interval")
    return True


def with_pauses_bridged(rows: TimedRows, context: Context) -> TimedRows:
    """A logger that writes on change pauses often, and its counter misses nothing meanwhile.

    A pause of up to a quarter-hour, the finest step that is billed, counts as one row.
    """
    step_s, length_s = np.diff(rows.time_s, append=rows.time_s[-1]), rows.table().duration_s
    bridged = step_s > length_s
    if context.reading.gaps != "fill":
        is_fine = length_s < QUARTER_S
        writes_on_change = 10 * int((bridged & is_fine).sum()) > max(int(is_fine.sum()), 10)
        bridged &= writes_on_change & (step_s <= QUARTER_S)
    return replace(rows, length_s=np.where(bridged, step_s, length_s))


def counter_power_kw(rows: TimedRows, choice: Choice, context: Context) -> Floats:
    """The mean power from each reading to the next. Across a reset it is unknown, and across a gap too."""
    counter_kwh, length_s = rows.columns[choice.key], rows.table().duration_s
    known = np.flatnonzero(~np.isnan(counter_kwh))
    if context.reading.gaps == "fill" and len(known):
        counter_kwh = np.interp(rows.time_s, rows.time_s[known], counter_kwh[known], np.nan, np.nan)
    change_kwh = np.diff(counter_kwh, append=np.nan)
    change_kwh[:-1][np.diff(rows.time_s) > length_s[:-1]] = np.nan
    lost = np.isnan(change_kwh[known[:-1]])
    if lost_kwh := np.maximum(np.diff(counter_kwh[known])[lost], 0).sum():
        what = f"readings of {shown(choice.heading.text)} are followed by a gap"
        context.check_loss(int(lost.sum()), len(lost), what)
        context.warn(f"{lost.sum()} {what}, which leaves out {lost_kwh:,.6g} kWh.")
    falls = np.flatnonzero(np.diff(counter_kwh) < 0)
    if len(falls):
        context.warn(
            f"falls of the counter are left as gaps: {len(falls)}, the first after {rows.where(falls[0])}."
        )
        change_kwh[falls] = np.nan
        # A counter that drops out to zero and comes back has not counted its whole reading anew.
        for fall in falls.tolist():
            later_kwh = counter_kwh[fall + 1 : fall + 1000]
            back = int(np.argmax(later_kwh != later_kwh[0]))
            if later_kwh[back] >= counter_kwh[fall]:
                change_kwh[fall : fall + back + 1] = np.nan
    return change_kwh * 3600 / length_s


def counted_until_row(values: Floats, counter: Floats) -> bool:
    """Whether each value is, up to a factor, the counter's rise from the row before: then rows are ends.

    Both are in the order of time. With values v, rises r and k = median(v / r), the misfit is
    sum min(|v - k r|, v) / sum v. The minimum keeps a gap or a reset from outweighing all other rows.
    """
    rise = np.diff(counter)

    def misfit(own: Floats) -> float:
        known = ~np.isnan(own + rise)
        own, own_rise = np.abs(own[known]), rise[known]
        both = (own > 0) & (own_rise > 0)
        if both.sum() < 3:
            return np.inf
        factor = np.median(own[both] / own_rise[both])
        return float(np.minimum(np.abs(own - factor * own_rise), own).sum() / own.sum())

    # Rounding leaves up to a tenth. A steady load fits both ways, and tells nothing.
    return _seldom_falls(counter) and misfit(values[1:]) + 1e-9 < min(0.1, misfit(values[:-1]) / 3)
