"""The series of a table. Its rows may hold several, told apart by a label or by the block they stand in."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from gateway._core.arrays import Bools, Ints
from gateway._importer import limits
from gateway._importer.sheets.cells import Cells
from gateway._importer.sheets.headers import TIME, Heading, says
from gateway._importer.sheets.layout import SheetLayout
from gateway._importer.sheets.titles import legends, title_direction
from gateway._importer.timestamps.formats import is_number
from gateway._importer.values.meaning import is_not_active_power, obis_of, role_in
from gateway._importer.values.numbers import is_missing
from gateway._importer.values.units import UnitOfMeasure, find_unit

# Headers over labels that say what a row measures, and over those that say where.
_WHAT = (
    r"register|\b(type?|art|kind|list|channel|kanal|medium|commodity|fuel|sparte|direction|sens)\b|obis|kennzahl"
    r"|richt[ui]ng|energieart|messgroesse|grandeur"
)
_WHERE = r"^(entity|sensor|device|meter|stations?|series|ean|nmi|zaehlpunkt)( (id|name|number))?$|^name$"
_MOST_NAMED_BLOCKS = 20


class Label(NamedTuple):
    """Row i bears `texts[codes[i]]`."""

    texts: list[str]
    codes: Ints
    says_what: bool = False
    says_where: bool = False


class Blocks(NamedTuple):
    """Runs of data rows, each under a header of its own. The first header is the table's."""

    of_row: Ints
    headers: list[dict[int, str]]
    titles: list[str]
    notes: list[str]  # The first cells of the other rows that are no data.


def find_blocks(cells: Cells, is_data: Bools, layout: SheetLayout) -> Blocks:
    others = np.flatnonzero(~is_data)
    rows = dict(zip(others.tolist(), cells.rows(others), strict=True))
    above = layout.titles[layout.titles_above - 1] if layout.titles_above else []
    starts, headers, titles = [], [dict(enumerate(layout.header))], [_title(above)]
    for at, row in rows.items():
        time_cell, value_cell = row[layout.start[0]], row[layout.values[0].column]
        names_time = time_cell == layout.header[layout.start[0]] or says(time_cell, TIME)
        if names_time and not is_missing(value_cell) and not is_number(value_cell):
            starts.append(at)
            headers.append({column: " ".join(text.split()) for column, text in row.items()})
            titles.append(_title(list(rows.get(at - 1, {}).values())))
    of_row = np.searchsorted(starts, np.flatnonzero(is_data)) if starts else _zeros(int(is_data.sum()))
    return Blocks(of_row, headers, titles, [row.get(0, "") for row in rows.values()])


def _title(cells: list[str]) -> str:
    """What the row above a header says of the series: a word or two without a date, or an OBIS code."""
    return " ".join(cell for cell in cells if obis_of(cell) or re.fullmatch(r"\D{1,40}\d?", cell))


def find_series(
    cells: Cells, blocks: Blocks, moment: Ints, layout: SheetLayout
) -> tuple[list[Heading], Ints]:
    """Every series, and each row's group. `moment` is a row's clock reading in milliseconds."""
    columns = {column: _column_label(cells, column, layout) for column in layout.labels}
    name = None if layout.name_column is None else columns[layout.name_column]
    units = None if layout.unit_column is None else _unit_label(cells, layout.unit_column)
    of_headers, of_blocks = _block_labels(blocks, layout)
    candidates = [label for label in columns.values() if len(label.texts) <= limits.MAX_COLUMNS] + of_blocks
    shown = [name] if name else []
    for label in sorted(candidates, key=lambda label: not label.says_what):
        if _tells_series(label, moment) and _parts_further(label, shown):
            shown.append(label)
    silent = [label for label in (units, of_headers) if label and _meanings(label) > 1]
    shown += _settling_clashes(candidates, _groups(shown + silent, len(moment)), moment, cells, layout)
    group = _groups(shown + silent, len(moment))
    constant = [c for c in candidates if c.says_what and len(c.texts) == 1 and any(_meaning(c.texts[0]))]
    constant.append(Label([title_direction(layout.titles)], _zeros(len(group))))
    firsts, spans_ms = _first_rows_and_spans(group, moment)
    explained = legends(layout.header, [*blocks.notes, *(row[0] for row in layout.titles)])
    counts = {v: np.bincount(group[cells.has_digit(v.column)], minlength=len(firsts)) for v in layout.values}
    measured = [value for value, filled in counts.items() if filled.any() and not value.is_id]
    headings = []
    for value, filled in counts.items():
        for number, row in enumerate(firsts):
            own, common = _texts(shown, row), _texts(constant, row)
            header = blocks.headers[blocks.of_row[row]][value.column]
            unit_texts = _texts([units] if units else [], row) + [t for t in own + common if _unit(t)]
            headings.append(
                value._replace(
                    text=" ".join(own if own and (measured or layout.values) == [value] else [*own, header]),
                    header=header,
                    unit_text=(*unit_texts, value.unit_text)[0],
                    legend=explained.get(header, ""),
                    labels=tuple(dict.fromkeys(own + common)),
                    group=number,
                    filled=int(filled[number]),
                    span_ms=spans_ms[number],
                )
            )
    return _told_apart(headings), group


def _zeros(rows: int) -> Ints:
    return np.broadcast_to(np.int64(0), rows)


def _texts(labels: Sequence[Label], row: int) -> list[str]:
    return [text for label in labels if (text := label.texts[label.codes[row]])]


def _label(texts: Sequence[str], codes: Ints, says_what: bool = False) -> Label:
    """Texts that differ only in case, width or a closing full stop get one code."""
    keys = [normalize("NFKC", text).casefold().rstrip(".") for text in texts]
    spellings = dict(zip(keys, texts, strict=True))
    numbers = {key: number for number, key in enumerate(spellings)}
    merged = np.array([numbers[key] for key in keys])[codes] if len(numbers) > 1 else _zeros(len(codes))
    return Label(list(spellings.values()), merged, says_what)


def _column_label(cells: Cells, column: int, layout: SheetLayout) -> Label:
    texts, codes = cells.distinct(column)
    header = layout.header[column]
    label = _label([text.strip(' ="') for text in texts], codes, says(header, _WHAT))
    return label._replace(says_where=says(header, _WHERE))


def _unit_label(cells: Cells, column: int) -> Label:
    """Where the file has one unit, a row without any is in it too."""
    texts, codes = cells.distinct(column)
    units = _label([f"[{text.strip()}]" if text.strip() else "" for text in texts], codes)
    stated = [text for text in units.texts if text]
    return Label(stated, _zeros(len(codes))) if len(stated) == 1 else units


def _block_labels(blocks: Blocks, layout: SheetLayout) -> tuple[Label | None, list[Label]]:
    """The blocks' value headers, and whatever else might tell the blocks apart."""
    if len(blocks.headers) == 1:
        return None, []
    values = [" ".join(header[value.column] for value in layout.values) for header in blocks.headers]
    times = _label([header[layout.start[0]] for header in blocks.headers], blocks.of_row, says_what=True)
    of_headers = _label(values, blocks.of_row)
    others = [times] if len(times.texts) > 1 and _meanings(of_headers) < _meanings(times) else []
    others += [_label(blocks.titles, blocks.of_row), of_headers]
    if len(blocks.headers) <= _MOST_NAMED_BLOCKS:
        others.append(_label([f"block {number + 1}" for number in range(len(values))], blocks.of_row))
    # In brackets, a header as short as W counts as a unit.
    return _label([f"({text})" for text in values], blocks.of_row), others


def _unit(text: str) -> UnitOfMeasure | None:
    return find_unit(text) if len(text) > 2 else None  # Alone, W or C is a code.


def _meaning(text: str) -> tuple[str, bool, UnitOfMeasure | None]:
    return role_in(text), is_not_active_power(text), _unit(text)


def _meanings(label: Label) -> int:
    return len(set(map(_meaning, label.texts[: limits.MAX_COLUMNS])))


def _tells_series(label: Label, moment: Ints) -> bool:
    """Whether a label parts the rows even where no two of them share a time."""
    if len(label.texts) > 1 and label.says_where:  # A meter that replaces another continues its series.
        spans_ms = sorted(_first_rows_and_spans(_groups([label], len(moment)), moment)[1])
        return any(later[0] < earlier[1] for earlier, later in pairwise(spans_ms))
    return label.says_what and _meanings(label) > 1


def _parts_further(label: Label, others: Sequence[Label]) -> bool:
    rows = len(label.codes)
    return bool(_groups([*others, label], rows).max() > _groups(others, rows).max())


def _groups(labels: Sequence[Label], rows: int) -> Ints:
    group = _zeros(rows)
    for label in labels:
        group = _paired(group, label.codes) if len(label.texts) > 1 else group
    return group


def _paired(one: Ints, other: Ints) -> Ints:
    """Numbers from 0 for the distinct pairs of two such numberings."""
    return np.unique(one * (int(other.max()) + 1) + other, return_inverse=True)[1]


def _first_rows_and_spans(group: Ints, moment: Ints) -> tuple[list[int], list[tuple[int, int]]]:
    if not group.any():
        return [0], [(int(moment.min()), int(moment.max()))]
    order = np.argsort(group, kind="stable")
    starts = np.flatnonzero(np.diff(group[order], prepend=-1))
    first, last = (extreme.reduceat(moment[order], starts).tolist() for extreme in (np.minimum, np.maximum))
    return order[starts].tolist(), list(zip(first, last, strict=True))


def _settling_clashes(
    candidates: list[Label], group: Ints, moment: Ints, cells: Cells, layout: SheetLayout
) -> list[Label]:
    """The fewest labels that tell apart the rows with one time and different values, if any do."""
    candidates = [label for label in candidates if len(label.texts) > 1]
    if not candidates:
        return []
    slot = _paired(group, np.unique(moment, return_inverse=True)[1])
    if layout.issued:
        slot = _paired(slot, cells.distinct(layout.issued[0])[1])
    # The hour that clocks repeat holds up to 60 rows, and is no series.
    few = min(len(slot) // 10, 60)
    if len(slot) - int(slot.max()) - 1 <= few:
        return []
    content = _zeros(len(slot))
    for value in [value for value in layout.values if not value.is_id][:5]:
        content = _paired(content, cells.distinct(value.column)[1])

    def clashes(slots: Ints) -> int:
        return int(_paired(slots, content).max() - slots.max())

    chosen, left = [], clashes(slot)
    while left > few and candidates:
        ranks = [(clashes(_paired(slot, c.codes)), not c.says_what, len(c.texts)) for c in candidates]
        best = ranks.index(min(ranks))
        if 4 * ranks[best][0] > 3 * left:  # Any column that varies parts some rows by chance.
            break
        chosen.append(candidates.pop(best))
        slot, left = _paired(slot, chosen[-1].codes), ranks[best][0]
    return chosen if left <= few else []


def _told_apart(headings: list[Heading]) -> list[Heading]:
    """Series of one column that differ only in their unit or their block's header get that in their name."""
    names = [(heading.column, heading.text) for heading in headings]
    if len(set(names)) == len(names):
        return headings
    return [
        h._replace(text=" ".join(dict.fromkeys(filter(None, (h.text, h.header, h.unit_text)))))
        for h in headings
    ]
