"""The pipeline that every table goes through: layout, cells, series, choice, intervals, clean columns."""

from dataclasses import replace

from gateway._core.errors import InputError
from gateway._core.text import shown
from gateway._importer.context import Context
from gateway._importer.intervals import on_intervals
from gateway._importer.series import TimedRows, joined, on_one_grid
from gateway._importer.sheets.headers import SeveralColumnsError
from gateway._importer.sheets.layout import SheetLayout
from gateway._importer.sheets.sheet import Sheet
from gateway._importer.sheets.side_by_side import one_table
from gateway._importer.values.columns import choose_columns, note_left_out
from gateway._importer.values.power import clean_power
from gateway._importer.values.table_series import TableSeries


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
            found.insert(0, one_table(sheet, context))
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
    if left := [sheet.name for sheet in sheets if sheet.name not in {own.name for own, _ in found}]:
        context.assume(f"sheets without such a series are left out: {', '.join(map(shown, left))}")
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
    series = TableSeries(sheet, layout, context)
    choices = choose_columns(series.headings, context, series.restates)
    note_left_out(series.headings, choices, context)
    parts, counters = on_intervals(series, choices, context)
    if context.kind == "power":
        # A counter that is read in every row and lacks a reading has not paused: it is unknown.
        choices = [c._replace(takes_turns=False) if c in counters and len(parts) == 1 else c for c in choices]
        return clean_power(on_one_grid(parts, context), choices, context)
    names = {choice.key: choice.name for choice in choices}
    renamed = [replace(p, columns={names.get(key, key): v for key, v in p.columns.items()}) for p in parts]
    return joined(renamed, context)
