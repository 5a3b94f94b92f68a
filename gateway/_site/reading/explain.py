"""Explain, key by key, why a settings file is invalid. It is imported only after validation has failed."""

import re
from collections.abc import Iterable, Iterator
from datetime import date, time
from difflib import get_close_matches
from types import NoneType, UnionType
from typing import Annotated, Any, NamedTuple, Union, get_args, get_origin

import msgspec
from msgspec import Struct, inspect

from gateway._site.reading.toml_text import KeyPath, quoted

MOST_PROBLEMS = 10


class Problem(NamedTuple):
    keys: KeyPath
    message: str


class SettingsReview:
    """Checks a document against its type. Unambiguous slips are corrected; the rest become `problems`."""

    def __init__(self, root: type[Struct]) -> None:
        self.problems: list[Problem] = []
        self._homes = list(_all_keys(root, ()))

    def check(self, value: Any, kind: Any, keys: KeyPath) -> Any:
        if len(self.problems) >= MOST_PROBLEMS or _validation_error(value, kind) is None:
            return value
        known = len(self.problems)
        inner = self._check_inside(value, kind, keys)
        if inner is None:
            mended = next(
                (other for other in _corrections(value, kind) if _validation_error(other, kind) is None), None
            )
            if mended is None:
                self.problems.append(Problem(keys, _explain_value(value, kind, keys)))
            return value if mended is None else mended
        if len(self.problems) == known < MOST_PROBLEMS and (cause := _validation_error(inner, kind)):
            self.problems.append(_contradiction(inner, keys, cause))
        return inner

    def _check_inside(self, value: Any, kind: Any, keys: KeyPath) -> Any:
        """None if the value is not the table or list that its type asks for."""
        for option in _options(kind):
            origin, arguments = get_origin(option), get_args(option)
            if isinstance(value, dict) and _is_section(option):
                return self._check_section(value, option, keys)
            if isinstance(value, dict) and origin is dict:
                return {name: self.check(item, arguments[1], (*keys, name)) for name, item in value.items()}
            if isinstance(value, list) and (origin is list or (origin is tuple and arguments[-1] is ...)):
                return [self.check(item, arguments[0], (*keys, i)) for i, item in enumerate(value)]
        return None

    def _check_section(self, table: dict[str, Any], section: type[Struct], keys: KeyPath) -> dict[str, Any]:
        fields = {field.encode_name: field for field in msgspec.structs.fields(section)}
        checked, suggested = {}, set()
        for name, value in table.items():
            if name in fields:
                checked[name] = self.check(value, fields[name].type, (*keys, name))
            elif len(self.problems) < MOST_PROBLEMS:
                suggested.add(nearest(name, fields))
                self.problems.append(Problem((*keys, name), self._unknown(name, value, list(fields), keys)))
        for name, field in fields.items():
            if field.required and name not in table and name not in suggested:
                is_table = any(_section_in(option) for option in _options(field.type))
                lacking = (
                    f"the section {_label((*keys, name))}"
                    if is_table
                    else f"{name} ({_expected(field.type)})"
                )
                self.problems.append(Problem(keys, f"{_label(keys)} lacks {lacking}. Add it."))
        return checked

    def _unknown(self, name: str, value: object, here: list[str], keys: KeyPath) -> str:
        is_section = isinstance(value, dict) and not keys
        start = (
            f"unknown section {quoted(f'[{name}]')}"
            if is_section
            else f"unknown key {quoted(name)} in {_label(keys)}"
        )
        close = nearest(name, here)
        elsewhere = name if any(name == key for key, _ in self._homes) else None
        elsewhere = elsewhere or (None if close else nearest(name, (key for key, _ in self._homes), 0.75))
        if elsewhere:
            homes = " or ".join([_label(home) for key, home in self._homes if key == elsewhere][:3])
            advice = "It belongs" if elsewhere == name else f"Did you mean {elsewhere}? That belongs"
            return f"{start}. {advice} in {homes}." + (f" The nearest key here is {close}." if close else "")
        if close:
            return f"{start}. Did you mean {f'[{close}]' if is_section else close}?"
        return f"{start}. Remove it, or use one of: {', '.join(here)}."


def nearest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The likeliest key meant: the same but for its unit, or else the closest in spelling."""
    names, plain = list(known), re.sub(r"[\s-]+", "_", name[:100].lower())
    stems = [
        key
        for key in names
        if key.startswith(f"{plain}_") or key.rpartition("_")[0] == plain.rpartition("_")[0] != ""
    ]
    close = get_close_matches(plain, names, 1, 0.85) or get_close_matches(plain, stems, 1, 0)
    return next(iter(close or get_close_matches(plain, names, 1, cutoff)), None)


def _validation_error(value: Any, kind: Any) -> str | None:
    try:
        msgspec.convert(value, kind)
    except msgspec.ValidationError as error:
        return str(error)
    return None


def _options(kind: Any) -> list[Any]:
    if get_origin(kind) is Annotated:
        return _options(get_args(kind)[0])
    if get_origin(kind) in (Union, UnionType):
        return [option for member in get_args(kind) if member is not NoneType for option in _options(member)]
    return [kind]


def _is_section(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, Struct)


def _section_in(kind: Any) -> Any:
    """The section that a type is, or is a list or table of."""
    return next((inner for inner in (kind, *get_args(kind)) if _is_section(inner)), None)


def _all_keys(
    section: type[Struct], keys: KeyPath, outer: tuple[type, ...] = ()
) -> Iterator[tuple[str, KeyPath]]:
    for field in msgspec.structs.fields(section):
        yield field.encode_name, keys
        for option in _options(field.type):
            if (inner := _section_in(option)) and inner not in (*outer, section):
                item: KeyPath = () if inner is option else ("NAME",) if get_origin(option) is dict else (-1,)
                yield from _all_keys(inner, (*keys, field.encode_name, *item), (*outer, section))


def _label(keys: KeyPath) -> str:
    dotted = quoted(".".join(key for key in keys if isinstance(key, str))).strip("`")
    if keys and isinstance(keys[-1], int):
        return f"[[{dotted}]]" + (f" number {keys[-1] + 1}" if keys[-1] >= 0 else "")
    return f"[{dotted}]" if keys else "the file's top level"


def _leaves(kind: Any) -> tuple[inspect.Type, ...]:
    info = inspect.type_info(kind)
    return info.types if isinstance(info, inspect.UnionType) else (info,)


def _is_fraction(kind: Any) -> bool:
    return any(
        isinstance(leaf, inspect.FloatType) and 0 < (leaf.le or leaf.lt or 2) <= 1 for leaf in _leaves(kind)
    )


def _corrections(value: Any, kind: Any) -> Iterator[Any]:
    """Unambiguous readings of a value of the wrong type, such as 0.95 for "95 %"."""
    if isinstance(value, float) and value.is_integer():
        yield int(value)
    if isinstance(value, time) and not value.second:
        yield f"{value:%H:%M}"
    if isinstance(value, str) and len(text := value.strip()) < 40:
        if number := re.fullmatch(r"(?![-+]?[1-9]\d{0,2},\d{3}$)([-+]?\d+(?:[.,]\d+)?) ?(%?)", text):
            digits = number[1].replace(",", ".")
            if not number[2]:
                yield float(digits) if "." in digits else int(digits)
            elif _is_fraction(kind):
                yield float(f"{digits}e-2")
        yield {"true": True, "false": False}.get(text.lower(), text.lower())
        if re.fullmatch(r"\d:\d\d", text):
            yield f"0{text}"


def _explain_value(value: Any, kind: Any, keys: KeyPath) -> str:
    last = max((i for i, key in enumerate(keys) if isinstance(key, str)), default=0)
    name, expected = str(keys[last]), _expected(kind)
    if isinstance(value, dict) or (isinstance(value, list) and value and isinstance(value[0], dict)):
        return f"{_label(keys)} must be {expected}."
    spelt = str(value) if isinstance(value, float | date | time) else msgspec.json.encode(value).decode()
    subject = quoted(f"{name} = {spelt}") if last == len(keys) - 1 else f"{quoted(spelt)} in {name}"
    hint = ""
    if isinstance(value, int | float) and 1 < value <= 1e4:
        if _is_fraction(kind) and _validation_error(value / 100, kind) is None:
            hint = f" It is a fraction: for {value:g} %, write {value / 100:g}."
        elif "eur_per_kwh" in name:
            hint = f" It is in euros: for {value:g} ct, write {value / 100:g}."
    if isinstance(value, str):
        words = [
            str(word)
            for leaf in _leaves(kind)
            if isinstance(leaf, inspect.LiteralType)
            for word in leaf.values
        ]
        hint = f' Did you mean "{close}"?' if (close := nearest(value, words)) else ""
    return f"{subject} in {_label(keys[:last])} is impossible: it must be {expected}.{hint}"


def _expected(kind: Any) -> str:
    return " or ".join(_described(leaf) for leaf in _leaves(kind) if not isinstance(leaf, inspect.NoneType))


def _described(leaf: inspect.Type) -> str:
    if isinstance(leaf, inspect.FloatType | inspect.IntType):
        bounds = {
            "above": leaf.gt,
            "at least": leaf.ge,
            "under": leaf.lt,
            "at most": leaf.le,
            "a multiple of": leaf.multiple_of,
        }
        said = " and ".join(
            f"{word} {bound:g}" for word, bound in bounds.items() if bound is not None and abs(bound) < 1e12
        )
        return ("a number" if isinstance(leaf, inspect.FloatType) else "a whole number") + (
            f", {said}" if said else ""
        )
    if isinstance(leaf, inspect.LiteralType):
        return " or ".join(msgspec.json.encode(word).decode() for word in leaf.values)
    if isinstance(leaf, inspect.StrType):
        if "24:00" in (leaf.pattern or ""):
            return 'a quarter-hour in quotes, such as "06:15"'
        length = f" of {leaf.min_length or 0} to {leaf.max_length} characters" if leaf.max_length else ""
        return f"text in quotes{length}" + (f" that matches {leaf.pattern}" if leaf.pattern else "")
    if isinstance(leaf, inspect.CollectionType | inspect.TupleType):
        of_sections = isinstance(getattr(leaf, "item_type", None), inspect.StructType)
        return (
            "a list of sections, each headed in double brackets"
            if of_sections
            else "a list in square brackets"
        )
    plain = {inspect.BoolType: "true or false", inspect.DateType: "a date such as 2025-01-31"}
    return plain.get(type(leaf), "a section, headed in single brackets")


def _contradiction(value: Any, keys: KeyPath, cause: str) -> Problem:
    """An error from a section's `__post_init__`, reported at the first key that its message names."""
    cause = cause.partition(" - at `$")[0].rstrip(".")
    place = keys
    for word in re.findall(r"[\w-]+", cause):
        if isinstance(value, dict) and word in value:
            place, value = (*place, word), value[word]
    if not keys:
        return Problem(place, f"{cause}.")
    return Problem(place, f"in {_label(keys)}: {cause}.")
