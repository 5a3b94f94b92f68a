"""Power from what meters record: energy for each interval, counters, and either sign."""

from dataclasses import replace

import numpy as np

from gateway._core.arrays import Floats
from gateway._core.text import shown
from gateway._importer.context import Context
from gateway._importer.series import TimedRows
from gateway._importer.sheets.headers import says
from gateway._importer.values.columns import Choice

_COUNTER = r"counter|zaehlerstand|\bstand\b|meter reading|cumul|kumul|register|lifetime|\b[12] 8 \d"
_PERHAPS_COUNTER = r"total|gesamt|meter|zaehler|reading"


def is_counter(choice: Choice, energy_kwh: Floats, context: Context) -> bool:
    """Whether an energy column is a meter's running total. Such a column rises, and falls only at a reset."""
    if context.reading.energy:
        return context.reading.energy == "counter"
    known_kwh = energy_kwh[~np.isnan(energy_kwh)]
    change_kwh = np.diff(known_kwh)
    rises, falls = int((change_kwh > 0).sum()), int((change_kwh < 0).sum())
    header = shown(choice.heading.text)
    if says(choice.heading.text, _COUNTER):
        if falls > 1 + rises // 4:
            raise context.ask(
                f"{header} sounds like a counter but often falls", "energy", "interval", "counter"
            )
        return True
    if rises < 2 or 20 * falls > rises:
        return False
    level, is_total = known_kwh[0] / change_kwh.max(), says(choice.heading.text, _PERHAPS_COUNTER)
    if rises < 20 and level < 100 and not is_total:
        if rises >= 8 or level >= 20:
            raise context.ask(f"{header} only rises, as a counter would", "energy", "interval", "counter")
        context.assume(f"{header} is taken as the energy of each interval", "energy", "counter")
        return False
    context.assume(f"{header} keeps rising, so it is taken as a meter's counter", "energy", "interval")
    return True


def counter_power_kw(rows: TimedRows, name: str, context: Context) -> Floats:
    """The mean power from each reading to the next. Across a gap or a reset it is unknown."""
    counter_kwh, length_s = rows.columns[name], rows.table().duration_s
    change_kwh = np.diff(counter_kwh, append=np.nan)
    falls = np.flatnonzero(change_kwh < 0)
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
    change_kwh[:-1][np.diff(rows.time_s) > length_s[:-1]] = np.nan
    return change_kwh * 3600 / length_s


def with_signs(rows: TimedRows, choices: list[Choice], context: Context) -> TimedRows:
    """Make import positive, and turn generation, import and export into clean columns."""
    columns = dict(rows.columns)
    for choice in choices:
        values, header = columns[choice.name], shown(choice.heading.text)
        mostly_negative = np.nansum(values) < 0
        if choice.name in ("residual_kw", "grid_kw") or (choice.name == "load_kw" and len(choices) == 1):
            produces = choice.role in ("generation", "export")
            # Vendors disagree on the sign of "grid power".
            sign_is_open = not choice.role or (choice.role == "grid_kw" and len(choices) == 1)
            if context.reading.sign == "export":
                columns[choice.name] = -values
            elif context.reading.sign is None and produces and not mostly_negative:
                context.assume(f"{header} is generation, so it counts as negative", "sign", "import")
                columns[choice.name] = -values
            elif context.reading.sign is None and produces:
                context.assume(f"{header} is generation, and negative already", "sign", "export")
            elif context.reading.sign is None and sign_is_open and choice.heading.text != choice.name:
                context.assume(
                    f"positive values of {header} are taken as drawn from the grid", "sign", "export"
                )
        elif choice.name in ("generation", "export") and mostly_negative:
            context.assume(f"{header} is generation, and negative already")
            columns[choice.name] = -values
        elif choice.role == "battery_kw":
            context.assume(f"{header} is taken as positive when the battery discharges")
    if "generation" in columns:
        columns["pv_kw"] = columns.pop("generation")
    if "import" in columns:
        context.describe("grid_kw is import minus export")
        drawn_kw, fed_kw = columns.pop("import"), columns.pop("export")
        columns["grid_kw"] = drawn_kw - fed_kw
    return replace(rows, columns=columns)
