"""The chosen series as the clean power columns: parts added up, import positive, import less export."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gateway._core.arrays import Floats
from gateway._core.text import shown
from gateway._importer import limits
from gateway._importer.context import Context
from gateway._importer.series import TimedRows
from gateway._importer.sheets.headers import clean_name
from gateway._importer.values.choice import Choice
from gateway._importer.values.meaning import stated_role


def clean_power(rows: TimedRows, choices: Sequence[Choice], context: Context) -> TimedRows:
    """`rows` has a column in kW for each choice's key."""
    by_name: dict[str, list[Choice]] = {}
    for choice in choices:
        by_name.setdefault(choice.name, []).append(choice)
    columns = {
        name: _with_sign(_sum_kw(rows, parts, context), parts, len(by_name) == 1, context)
        for name, parts in by_name.items()
    }
    if "import" in columns:
        _zero_idle_direction(columns["import"], columns["export"], context)
    needed = [choice for choice in choices if choice.name != "export_limit_kw"]
    if len(needed) > 1 and not all(clean_name(choice.heading.text) == choice.name for choice in needed):
        _account_for_incomplete(rows, needed, columns, context)
    if "generation" in columns:
        columns["pv_kw"] = columns.pop("generation")
    if "import" in columns:
        context.describe("grid_kw is import minus export")
        columns["grid_kw"] = columns.pop("import") - columns.pop("export")
    return replace(rows, columns=columns)


def _sum_kw(rows: TimedRows, parts: list[Choice], context: Context) -> Floats:
    if len(parts) == 1:
        return rows.columns[parts[0].key]
    context.assume(f"these are added up: {', '.join(shown(part.heading.text) for part in parts[:20])}")
    parts_kw = np.array([rows.columns[part.key] for part in parts])
    if parts[0].takes_turns or context.reading.gaps == "fill":
        return np.where(np.isnan(parts_kw).all(axis=0), np.nan, np.nansum(parts_kw, axis=0))
    return np.asarray(parts_kw.sum(axis=0))


def _with_sign(values: Floats, parts: list[Choice], is_alone: bool, context: Context) -> Floats:
    choice, header = parts[0], shown(parts[0].heading.text)
    mostly_negative = np.nansum(values) < 0
    if choice.name in ("residual_kw", "grid_kw") or (choice.name == "load_kw" and is_alone):
        produces = choice.role in ("generation", "export")
        # Vendors disagree on the sign of "grid power", and on who delivers.
        sign_is_open = not choice.role or (choice.role == "grid_kw" and is_alone)
        sign_is_open |= stated_role(choice.heading) == "delivered"
        if context.reading.sign:
            return -values if context.reading.sign == "export" else values
        if produces and not mostly_negative:
            context.assume(f"{header} is generation, so it counts as negative", "sign", "import")
            return -values
        if produces:
            context.assume(f"{header} is generation, and negative already", "sign", "export")
        elif sign_is_open and choice.heading.text != choice.name:
            context.assume(f"positive values of {header} are taken as drawn from the grid", "sign", "export")
    elif choice.name in ("generation", "export") and mostly_negative:
        context.assume(f"{header} is generation, and negative already")
        return -values
    elif choice.role == "battery_kw":
        context.assume(f"{header} is taken as positive when the battery discharges")
    return values


def _zero_idle_direction(import_kw: Floats, export_kw: Floats, context: Context) -> None:
    """Some meters leave out the direction in which nothing flows, and none has export before it generates.

    A value that is missing only now and then is lost, not zero, and stays missing.
    """
    if context.reading.gaps == "leave":
        return
    has_import, has_export = ~np.isnan(import_kw), ~np.isnan(export_kw)
    idle = has_import != has_export
    if not (has_import & has_export).any():
        pass
    elif limits.is_much(int(idle.sum()), int((has_import | has_export).sum())):
        idle &= (import_kw > 0) | (export_kw > 0) | ~np.logical_or.accumulate(has_export)
    else:
        idle &= ~np.logical_or.accumulate(has_export)
    if idle.any():
        context.assume(
            f"where only one direction has a value, the other is taken as zero: {idle.sum()} rows",
            "gaps",
            "leave",
        )
        import_kw[idle & ~has_import] = export_kw[idle & ~has_export] = 0


def _account_for_incomplete(
    rows: TimedRows, needed: list[Choice], columns: dict[str, Floats], context: Context
) -> None:
    """Rows that lack one of the series become gaps, unless the user has it count as zero."""
    has_any = np.logical_or.reduce([~np.isnan(rows.columns[choice.key]) for choice in needed])
    names = {choice.name for choice in needed}
    if context.reading.gaps == "fill":
        for name in names:
            columns[name][has_any & np.isnan(columns[name])] = 0
    lost = has_any & np.logical_or.reduce([np.isnan(columns[name]) for name in names])
    texts = ", ".join(shown(choice.heading.text) for choice in needed[:20])
    context.check_loss(int(lost.sum()), int(has_any.sum()), f"rows have only some of {texts}")
