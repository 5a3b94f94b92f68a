"""A user's table, in whatever dialect, as rows under the clean column names."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gateway._core.arrays import Bools, Floats
from gateway._core.errors import InputError
from gateway._core.text import shown
from gateway._importer.context import Context
from gateway._importer.series import TimedRows, in_order, joined, with_lengths
from gateway._importer.sheets.cells import Cells, collect_cells
from gateway._importer.sheets.headers import Heading, SeveralColumnsError, clean_name, says
from gateway._importer.sheets.layout import SheetLayout, find_layout
from gateway._importer.sheets.sheet import Sheet
from gateway._importer.timestamps.dates import ClockReadings, read_clock, read_issue_clock
from gateway._importer.timestamps.zone_resolution import issue_times, resolve_times
from gateway._importer.values.columns import Choice, choose_columns, settle_unit
from gateway._importer.values.numbers import NumberColumn, find_decimal_mark
from gateway._importer.values.power import counter_power_kw, is_counter, with_signs
from gateway._importer.values.units import UnitOfMeasure

# Open-Meteo gives these for the interval that ends at the row's time.
_PRECEDING = r"^(shortwave radiation(?! instant)|wind ?gusts 10m)"


def read_sheets(sheets: list[Sheet], context: Context) -> list[TimedRows]:
    """The sheet that is named, or the only one with a series, or all that have the same header."""
    names, wanted = ", ".join(shown(sheet.name) for sheet in sheets), context.reading.sheet
    if wanted and any(sheet.name for sheet in sheets):
        sheets = [sheet for sheet in sheets if sheet.name.casefold() == wanted.casefold()]
        if not sheets:
            raise context.ask(f"there is no sheet {shown(wanted)}, only {names}", "sheet", "NAME")
    found: list[tuple[Sheet, SheetLayout]] = []
    refusal = context.error("the workbook is empty. Export it again.")
    for sheet in reversed(sheets):
        try:
            found.insert(0, (sheet, find_layout(sheet, context)))
        except InputError as error:
            refusal = error
    if len(found) > 1:  # A cover sheet may have a date beside a number too.
        found = [pair for pair in found if len(pair[1].sample) > 2 and pair[1].has_header] or found
    if len(found) > 1:
        found = [pair for pair in found if _has_columns(pair[1], context)] or found
    if not found:
        raise refusal
    if len({tuple(layout.header) for _, layout in found}) > 1:
        names = ", ".join(shown(sheet.name) for sheet, _ in found)
        raise context.ask(f"several sheets could be meant: {names}", "sheet", "NAME")
    return [
        _read_sheet(
            sheet,
            layout,
            replace(context, source=f"{context.source}, sheet {sheet.name}") if len(found) > 1 else context,
        )
        for sheet, layout in found
    ]


def _has_columns(layout: SheetLayout, context: Context) -> bool:
    try:
        return bool(choose_columns(layout.values, context))
    except InputError as error:
        return isinstance(error, SeveralColumnsError)


def _read_sheet(sheet: Sheet, layout: SheetLayout, context: Context) -> TimedRows:
    context.describe(
        f"{sheet.description}; data from line {layout.first_line}, times in {shown(layout.time_header)}"
    )
    is_long = layout.name_column is not None
    choices = [] if is_long or layout.unit_column is not None else choose_columns(layout.values, context)
    issued = layout.issued if context.kind == "weather" else []
    extras = [column for column in (layout.name_column, layout.unit_column) if column is not None]
    wanted = [heading.column for heading in [choice.heading for choice in choices] or layout.values]
    cells = collect_cells(sheet, layout, {*layout.start, *layout.end, *issued, *extras, *wanted})
    is_data, readings = read_clock(cells, layout, context)
    issues = read_issue_clock(cells, issued[0], is_data, context) if issued else None
    groups = list(_groups(choices, cells, is_data, layout, context))
    blocks = [
        block
        for index in {c.heading.column for group, _ in groups for c in group}
        for block in cells.blocks[index]
    ]
    neighbours = "\n".join(row[heading.column] for row in layout.sample for heading in layout.values[:50])
    mark = find_decimal_mark(blocks, neighbours, sheet.separator, context)
    parts = []
    for group, rows in groups:
        columns, units = {}, {}
        for choice in group:
            numbers = NumberColumn(choice.heading.text, mark, context)
            values = numbers.parse(cells.blocks[choice.heading.column], cells.lines, rows)
            unit = units[choice] = settle_unit(choice, numbers.unit, context)
            columns[choice.name] = values * unit.scale + unit.shift
            context.describe(
                f"{shown(choice.heading.text)} is read in {unit.name}"
                + (", with decimal commas" if mark == "," else "")
            )
        own = rows[is_data]
        parts.append(_timed(readings.take(own), issues and issues.take(own), columns, units, layout, context))
    all_rows = joined(parts, context)
    return (
        with_signs(all_rows, [c for group, _ in groups for c in group], context)
        if context.kind == "power"
        else all_rows
    )


def _groups(
    choices: list[Choice], cells: Cells, is_data: Bools, layout: SheetLayout, context: Context
) -> Iterator[tuple[list[Choice], Bools]]:
    """The chosen columns with the rows that hold them: all at once, or in a long table one by one."""
    if choices:
        yield choices, is_data
        return
    units = None if layout.unit_column is None else np.array(cells.column(layout.unit_column), object)

    def with_unit(heading: Heading, rows: Bools) -> Heading:
        stated = set() if units is None else set(units[rows]) - {""}
        if len({text.casefold() for text in stated}) > 1:
            raise context.error(
                f"the rows mix the units {', '.join(map(shown, sorted(stated)[:5]))}. Export one series."
            )
        return heading._replace(unit_text=stated.pop()) if stated else heading

    if layout.name_column is None:
        yield choose_columns([with_unit(heading, is_data) for heading in layout.values], context), is_data
        return
    names, value = np.array(cells.column(layout.name_column), object), layout.values[0]
    # Any one row tells a series' unit for the choice; all rows of the chosen series are checked afterwards.
    last_rows = dict(zip(names[is_data], np.flatnonzero(is_data).tolist(), strict=True))
    headings = [
        Heading(value.column, name, value.unit_text if units is None else units[row])
        for name, row in last_rows.items()
    ]
    if len(headings) == 1 and context.reading.column in (value.text, value.text.strip("_")):
        context = replace(context, reading=type(context.reading)(column=headings[0].text))
    for choice in choose_columns(headings, context):
        rows = is_data & (names == choice.heading.text)
        yield [choice._replace(heading=with_unit(choice.heading, rows))], rows


def _timed(
    readings: ClockReadings,
    issues: ClockReadings | None,
    columns: dict[str, Floats],
    units: dict[Choice, UnitOfMeasure],
    layout: SheetLayout,
    context: Context,
) -> TimedRows:
    """Put values on UTC intervals, and turn amounts for each interval into rates."""
    is_clean = all(clean_name(choice.heading.text) == choice.name for choice in units)
    resolved = resolve_times(readings, next(iter(columns.values())), layout, is_clean, context)
    if issues:
        columns["issued"] = issue_times(issues, resolved.zone, layout, context)
    lines = readings.lines[resolved.rows]
    columns = {name: values[resolved.rows] for name, values in columns.items()}
    rows = TimedRows(resolved.time_s, columns, lambda row: context.place(int(lines[row])), resolved.length_s)
    rows = in_order(rows, context, average=resolved.under_a_second)
    amounts = [choice for choice, unit in units.items() if unit.quantity in ("energy", "irradiation")]
    counters = [
        c for c in amounts if context.kind == "power" and is_counter(c, rows.columns[c.name], context)
    ]
    if amounts and len(rows.time_s) == 1 and (counters or not resolved.length_s.any()):
        raise context.error("one row does not tell how long its interval is. Export a longer period.")
    # A counter is read at an instant, unless its row names both ends of an interval.
    end_reason = None if counters else resolved.end_reason
    if end_reason and not context.reading.stamp:
        context.assume(f"times are taken as the ends of their intervals: {end_reason}", "stamp", "start")
    elif not (counters or is_clean or resolved.length_s.any()):
        context.describe(
            f"times mark the {'end' if end_reason else 'start'} of each interval (--stamp overrules)"
        )
    rows = with_lengths(rows, context, stamped_at_end=bool(end_reason))
    for choice in amounts:
        if choice in counters:
            rate = counter_power_kw(rows, choice.name, context)
            rows.columns[choice.name] = np.roll(rate, 1) if resolved.length_s.any() else rate
        else:
            rows.columns[choice.name] = rows.columns[choice.name] * 3600 / rows.table().duration_s
    if len(counters) == len(units):  # Readings bound one interval fewer than they are.
        rows = rows.take(np.arange(len(rows.time_s) - 1) + bool(resolved.length_s.any()))
    return rows if end_reason or context.reading.stamp else _moved_back(rows, list(units), context)


def _moved_back(rows: TimedRows, choices: list[Choice], context: Context) -> TimedRows:
    for choice in choices:
        if says(choice.heading.text, _PRECEDING):
            context.assume(
                f"{shown(choice.heading.text)} covers the preceding interval, so it moves one row back"
            )
            rows.columns[choice.name] = _from_following_row(rows, choice.name)
    return rows


def _from_following_row(rows: TimedRows, name: str) -> Floats:
    issued = np.nan_to_num(rows.columns.get("issued", np.zeros(len(rows.time_s))))
    order = np.lexsort((rows.time_s, issued))
    this, following = order[:-1], order[1:]
    adjoins = (issued[this] == issued[following]) & (
        rows.time_s[following] == (rows.time_s + rows.table().duration_s)[this]
    )
    values = np.full(len(order), np.nan)
    values[this[adjoins]] = rows.columns[name][following[adjoins]]
    return values
