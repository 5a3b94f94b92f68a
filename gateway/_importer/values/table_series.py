"""A table's data rows, parted into series whose numbers are read on demand."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from gateway._core.arrays import Bools, Floats
from gateway._core.errors import InputError
from gateway._core.text import shown
from gateway._importer.context import Context
from gateway._importer.sheets.cells import collect_cells
from gateway._importer.sheets.headers import Heading
from gateway._importer.sheets.labels import find_blocks, find_series
from gateway._importer.sheets.layout import SheetLayout
from gateway._importer.sheets.sheet import Sheet
from gateway._importer.steps import usual_step_s
from gateway._importer.timestamps.dates import read_clock, read_issue_clock
from gateway._importer.values.choice import Choice, settle_unit
from gateway._importer.values.counters import counted_until_row
from gateway._importer.values.meaning import unit_of
from gateway._importer.values.numbers import NumberColumn, find_decimal_mark
from gateway._importer.values.units import UnitOfMeasure

_MOST_NEIGHBOURS = 12  # The columns that are searched for a counter.
_COMPARED_ROWS = 5000  # Enough to see whether two series agree.


class TableSeries:
    """`headings` lists the series. `readings` and `issues` are the clock readings of all data rows."""

    def __init__(self, sheet: Sheet, layout: SheetLayout, context: Context) -> None:
        self.layout, self._separator, self._context = layout, sheet.separator, context
        cells = collect_cells(sheet, layout)
        is_data, self.readings = read_clock(cells, layout, context)
        blocks = find_blocks(cells, is_data, layout)
        self._cells = cells.take(is_data)
        is_forecast = layout.issued and context.kind == "weather"
        self.issues = read_issue_clock(self._cells, layout.issued[0], context) if is_forecast else None
        self.headings, self._group = find_series(self._cells, blocks, self.readings.wall_ms, layout)
        read = {
            *layout.start,
            *layout.end,
            *layout.issued,
            layout.unit_column,
            *(v.column for v in layout.values),
        }
        if texts := [shown(text) for column, text in enumerate(layout.header) if text and column not in read]:
            context.describe(f"columns without values: {', '.join(texts[:20])}")
        for column in set(self._cells.blocks) - {heading.column for heading in self.headings}:
            del self._cells.blocks[column]  # Times and labels are read, and are most of a file's text.

    def rows(self, group: int) -> Bools:
        return np.asarray(self._group == group)

    def read(self, choices: Sequence[Choice]) -> dict[Choice, tuple[Floats, UnitOfMeasure]]:
        """Each choice's values, in kW, kWh or whichever is our unit of its quantity, and the file's unit."""
        mark, read = self._mark([choice.heading for choice in choices], self._context), {}
        for choice in choices:
            numbers = NumberColumn(choice.heading.text, mark, self._context)
            blocks, rows = self._cells.blocks[choice.heading.column], self.rows(choice.heading.group)
            values = numbers.parse(blocks, self._cells.lines, rows)
            unit = settle_unit(choice, numbers.unit, self._context)
            read[choice] = values * unit.scale + unit.shift, unit
            self._context.describe(
                f"{shown(choice.heading.text)} is read in {unit.name}"
                + (", with decimal commas" if mark == "," else "")
            )
        return read

    def restates(self, one: Heading, other: Heading) -> bool:
        """Whether `other` is `one` again: as power beside energy or the reverse, or as a counter."""
        (values, is_power), (others, other_is_power) = self._energies(one), self._energies(other)
        if len(values) != len(others) or one.span_ms != other.span_ms:
            return False
        forms = [others] if is_power != other_is_power else []
        if not other_is_power:
            forms += [np.diff(others, prepend=np.nan), np.diff(others, append=np.nan)]
        for form in forms:
            known = ~np.isnan(values + form)
            # Two per cent allows for each column's rounding.
            if known.sum() > 2 and np.abs(values - form)[known].sum() < 0.02 * np.abs(values[known]).sum():
                return True
        return False

    def counter_showing_ends(self, heading: Heading) -> Heading | None:
        """A counter in the same rows that has risen by each of this series' values at that row's time."""
        beside = [h for h in self.headings if h.group == heading.group and h != heading and h.filled > 3]
        beside = [other for other in beside if not other.is_id][:_MOST_NEIGHBOURS]
        values = self._first_numbers(heading) if beside else np.zeros(0)
        for other in beside:
            if len(counter := self._first_numbers(other)) == len(values) and counted_until_row(
                values, counter
            ):
                return other
        return None

    def _mark(self, headings: Sequence[Heading], context: Context) -> str | None:
        blocks = [block for column in {h.column for h in headings} for block in self._cells.blocks[column]]
        sample, values = self.layout.sample, self.layout.values[:50]
        neighbours = "\n".join(row[heading.column] for row in sample for heading in values)
        return find_decimal_mark(blocks, neighbours, self._separator, context)

    def _first_numbers(self, heading: Heading) -> Floats:
        """The series' first rows in the order of time. None are given if a cell is no number."""
        quiet = replace(self._context, is_quiet=True)
        blocks, rows = self._cells.blocks[heading.column], self.rows(heading.group)
        ends = np.cumsum([block.count("\n") + 1 for block in blocks])
        last = int(np.searchsorted(ends, np.flatnonzero(rows)[:_COMPARED_ROWS][-1], side="right"))
        rows[ends[last] :] = False
        with suppress(InputError):
            numbers = NumberColumn(heading.text, self._mark([heading], quiet), quiet)
            values = numbers.parse(blocks[: last + 1], self._cells.lines, rows)
            return values[np.argsort(self.readings.take(rows).wall_ms, kind="stable")][:_COMPARED_ROWS]
        return np.zeros(0)

    def _energies(self, heading: Heading) -> tuple[Floats, bool]:
        """The first values as kWh, or as they stand if they have no unit, and whether they are power."""
        unit, values = unit_of(heading), self._first_numbers(heading)
        if unit is None or unit.quantity != "power":
            return values * (unit.scale if unit else 1), False
        first_rows = np.flatnonzero(self.rows(heading.group))[:_COMPARED_ROWS]
        return values * unit.scale * usual_step_s(self.readings.take(first_rows).wall_ms // 1000) / 3600, True
