"""Columns of number cells, whatever their decimal and thousands marks."""

import math
import re
from collections.abc import Sequence
from unicodedata import normalize

import numpy as np

from gateway._core.arrays import Bools, Floats, Ints
from gateway._core.text import shown
from gateway._importer.context import Context
from gateway._importer.values.units import UnitOfMeasure, unit_named

_MISSING = frozenset((
    "", "-", "--", "---", "–", "—", "?", ".", "x", "na", "n/a", "n.a.", "n/e", "n/v", "n.v.", "k.a.", "k. a.",
    "nan", "null", "none", "nil", "\\n", "<na>", "missing", "no data", "unknown", "unavailable", "undefined",
    "invalid", "error", "fehlt", "#n/a", "#nv", "#value!", "#wert!", "#div/0!", "#ref!", "#bezug!", "#num!",
    "#zahl!",
))  # fmt: skip
_LARGEST = 1e100  # Leaves room for any conversion without overflow.
_OTHER = {".": ",", ",": "."}
_NAMES = {".": "point", ",": "comma"}
_CELL = re.compile(
    r"(?:€ ?)?(?P<minus>[-(]?)\+?€? ?(?P<digits>[.,]?\d(?:[\d.,]|[ '’](?=\d{3}))*)"
    r"(?P<exponent>[eE][-+]?\d{1,3})?(?P<late_minus>-?)\)? ?(?P<unit>\D.{0,11})?"
)
_PLAIN = str.maketrans("−–", "--")


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def _shows_decimal(mark: str, text: str) -> bool:
    """Whether some number in `text` can only be read with `mark` as its decimal mark."""
    this, other = re.escape(mark), re.escape(_OTHER[mark])
    not_a_group = r"(?:\d{1,2}|\d{4,})(?![\d.,])|\d+[eE][-+\d]"
    no_thousands_before = rf"(?<!\d{this})\d|(?<=\d{{4}}{this})\d|(?<=0{this})(?<![\d.,]0{this})\d"
    grouped_otherwise = rf"(?<=\d[{other} '’\xa0\u202f]\d{{3}}{this})\d"
    return bool(
        re.search(rf"{this}(?:{not_a_group}|{no_thousands_before}|{grouped_otherwise})", text)
        or re.search(rf"{other}\d{{3}}{other}\d{{3}}", text)
    )


def find_decimal_mark(blocks: Sequence[str], neighbours: str, separator: str, context: Context) -> str | None:
    """The mark that decides cells like 1.234, if anything tells. `neighbours` are other columns' cells."""
    if context.reading.decimal:
        return "." if context.reading.decimal == "point" else ","
    used = [mark for mark in _OTHER if any(mark in block for block in blocks)]
    for texts in (blocks, [neighbours]):
        shown_marks = [mark for mark in _OTHER if any(_shows_decimal(mark, text) for text in texts)]
        if shown_marks or not used:
            return None if len(shown_marks) > 1 else (*shown_marks, ".")[0]
    if len(used) > 1:
        return None
    # Every mark has three digits behind it. Among whole numbers under 1000 it may well group thousands.
    if (used[0], separator) == (".", ",") or context.kind in ("weather", "frequency"):
        return used[0]
    among_whole = any(re.search(r"(?m)^ *-?[1-9]\d{0,2} *$", block) for block in blocks)
    if among_whole or (used[0], separator) in ((".", ";"), (",", ","), (",", "\t"), (",", "|")):
        return None
    context.assume(f"the {_NAMES[used[0]]} is taken as the decimal mark", "decimal", _NAMES[_OTHER[used[0]]])
    return used[0]


class NumberColumn:
    """Reads one column. `unit` becomes the first unit that a cell carries; later ones are converted to it."""

    def __init__(self, header: str, mark: str | None, context: Context) -> None:
        self._header, self._mark, self._context = header, mark, context
        self.unit: UnitOfMeasure | None = None

    def parse(self, blocks: Sequence[str], lines: Ints, wanted: Bools) -> Floats:
        """The cells of the wanted rows. Cells are lines of the blocks."""
        parts, done = [], 0
        for block in blocks:
            rows = slice(done, done := done + block.count("\n") + 1)
            values = self._parse_plain(block)
            if values is None:
                cells = zip(block.split("\n"), lines[rows].tolist(), wanted[rows].tolist(), strict=True)
                values = np.array(
                    [self._parse_cell(cell, line) if keep else 0.0 for cell, line, keep in cells]
                )
            parts.append(values[wanted[rows]])
        return np.concatenate(parts)

    def _parse_plain(self, block: str) -> Floats | None:
        if self._mark is None or "_" in block:
            return None
        if (group := _OTHER[self._mark]) in block:
            misplaced = rf"{re.escape(group)}(?!\d{{3}}(?!\d))|{re.escape(self._mark)}\d*{re.escape(group)}"
            if _shows_decimal(group, block) or re.search(misplaced, block):
                return None
            block = block.replace(group, "")
        try:
            values = np.array([float(cell or "nan") for cell in block.replace(",", ".").split("\n")])
        except ValueError:
            return None
        return None if (np.abs(values) > _LARGEST).any() else values

    def _parse_cell(self, cell: str, line: int) -> float:
        text = cell if cell.isascii() else normalize("NFKC", cell).translate(_PLAIN)
        text = text.strip(" \t'\"=")
        if text.lower() in _MISSING:
            return math.nan
        match = _CELL.fullmatch(text) if len(text) < 60 else None
        if match is None or (digits := self._plain_digits(match["digits"], line)) is None:
            raise self._not_a_number(cell, line)
        value = float(digits + (match["exponent"] or "")) * (
            -1 if match["minus"] or match["late_minus"] else 1
        )
        if abs(value) > _LARGEST:
            raise self._not_a_number(cell, line)
        if match["unit"] in (None, "€"):
            return value
        unit = unit_named(match["unit"])
        self.unit = self.unit or unit
        if unit is None or self.unit is None or unit.quantity != self.unit.quantity:
            raise self._not_a_number(cell, line)
        return (
            value
            if unit == self.unit
            else (value * unit.scale + unit.shift - self.unit.shift) / self.unit.scale
        )

    def _plain_digits(self, digits: str, line: int) -> str | None:
        if digits.isdecimal():
            return digits
        readings = {}
        for mark, pattern in _WITH_MARK.items():
            if pattern.fullmatch(digits):
                readings[mark] = digits.translate(_TO_PLAIN[mark])
        if len(set(readings.values())) < 2:
            return next(iter(readings.values()), None)
        if self._mark is None:
            cause = f"{shown(digits)} may be {readings['.']} or {readings[',']}"
            raise self._context.ask(cause, "decimal", "point", "comma", line=line)
        return readings[self._mark]

    def _not_a_number(self, cell: str, line: int) -> Exception:
        return self._context.error(
            f"{shown(cell)} under {shown(self._header)} is not a number. Correct the cell, or empty it.", line
        )


_WITH_MARK = {
    mark: re.compile(rf"(?:\d*|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)(?:[{mark}]\d*)?")
    for mark, group in _OTHER.items()
}
_TO_PLAIN = {mark: str.maketrans(mark, ".", f"{group} '’") for mark, group in _OTHER.items()}
