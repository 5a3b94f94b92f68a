"""Parse hand-written TOML: correct unambiguous slips, such as a decimal comma, and find the line of a key."""

import logging
import re
import tomllib
from collections import Counter
from pathlib import Path
from typing import Any

from gateway._core.errors import InputError

KeyPath = tuple[str | int, ...]
log = logging.getLogger(__name__)

_MOST_REPAIRS = 300
_VALUE_END = r"(?=\s*(?:$|#|\}|,\s*[A-Za-z_\"]))"
_REPAIRS = (
    (r"[\xa0\u202f\u2009\u3000]", " "),
    (r"[\u200b\ufeff]", ""),
    (r"^```\w*$", ""),
    (r"[“”„]", '"'),
    (r"(=\s*)[‘‚’](.*)[’‘]", r"\1'\2'"),
    (r"(=\s*)[−–](?=\d)", r"\1-"),
    (rf"(=\s*)(\d+(?:[.,]\d+)? ?%){_VALUE_END}", r'\1"\2"'),
    # In 12,600 the comma could be a thousands mark, so that case is refused instead.
    (rf"(=\s*[-+]?(?![1-9]\d{{0,2}},\d{{3}}\b)\d+),(\d+){_VALUE_END}", r"\1.\2"),
    (rf"(=\s*-?)(\.\d+){_VALUE_END}", r"\g<1>0\2"),
    (rf"(=\s*)(?:True|TRUE){_VALUE_END}", r"\1true"),
    (rf"(=\s*)(?:False|FALSE){_VALUE_END}", r"\1false"),
)
_CURES = (
    (
        r"=\s*-?\d{1,3}([.,' ’]\d{3})+",
        "Write the number with a decimal point and no thousands mark: 12600 or 12.6",
    ),
    (r"=\s*-?\d[\d.,]*\s*[^\d\s.,#:}\]eE-]", "Write the number alone: its unit is in the key's name"),
    (r'=\s*"[^"]*\\', "Write a path with / or in single quotes"),
    (r"=\s*($|#)", "Give the key a value, or remove the line"),
    (r"=\s*(?i:yes|no|on|off|ja|nein)\s*($|#)", "Write true or false"),
    (r"=\s*([^\W\d]|\d\d?:)[^\"']*$", 'Put text in straight quotes: key = "text"'),
    (r"^\s*(;|//)", "Start a comment with #"),
)


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    lines = text.split("\n")
    for _ in range(_MOST_REPAIRS):
        try:
            return tomllib.loads("\n".join(lines))
        except tomllib.TOMLDecodeError as error:
            cause = str(error).rpartition(" (at ")[0]
            place = re.search(r"\(at line (\d+)", str(error))
            number = int(place[1]) if place else len(text.rstrip().split("\n"))
        except (ValueError, RecursionError):
            raise InputError(f"{path}: a number is too long or a list too deep. Correct it.") from None
        line = lines[number - 1]
        mended = (re.sub(pattern, cure, line) for pattern, cure in _REPAIRS if len(line) < 1000)
        lines[number - 1] = next((other for other in mended if other != line), line)
        if lines[number - 1] == line:
            break
        log.info("%s, line %d: read as %s", path, number, quoted(lines[number - 1]))
    raise InputError(
        f"{path}, line {number}: {quoted(line)} is not TOML ({cause[:100]}). {_cure(line[:1000], cause)}."
    )


def quoted(text: str) -> str:
    """A line or value for a message, without a URL's password or control characters."""
    text = re.sub(r"://[^/\s]*@", "://…@", text.strip()[:1000])
    text = "".join(character if character.isprintable() else " " for character in text)
    return f"`{text[:100]}…`" if len(text) > 100 else f"`{text}`"


def _cure(line: str, cause: str) -> str:
    if "overwrite" in cause or "twice" in cause:
        return "It is there twice: remove one"
    return next(
        (cure for pattern, cure in _CURES if re.search(pattern, line)), "Write [section] or key = value"
    )


def warn_of_thousands(text: str, path: Path) -> None:
    """Warn of numbers like 12.600: TOML reads 12.6, but in much of Europe it means 12600."""
    for number, line in enumerate(text.split("\n"), 1):
        if match := re.match(r"\s*(\w+_(?:kw|kwh|m2))\s*=\s*([1-9]\d{0,2}\.\d00)\s*($|#)", line):
            log.warning(
                "Warning: %s, line %d: %s is read as %g. If you mean %s, leave out the point.",
                path, number, match[1], float(match[2]), match[2].replace(".", ""),
            )  # fmt: skip


def line_of(text: str, keys: KeyPath) -> int | None:
    """The line that sets a key, or failing that its section's."""
    lines = text.split("\n")
    starts = _key_lines(lines)
    depth = next((depth for depth in range(len(keys), 0, -1) if keys[:depth] in starts), 0)
    if not depth:
        return None
    number = starts[keys[:depth]]
    last = min((start for start in starts.values() if start > number), default=len(lines) + 1)
    inner = re.compile(rf"\b{re.escape(str(keys[-1]))}\"?\s*=")
    return next((n for n in range(number, last) if depth < len(keys) and inner.search(lines[n - 1])), number)


def _key_lines(lines: list[str]) -> dict[KeyPath, int]:
    starts: dict[KeyPath, int] = {}
    listed: Counter[KeyPath] = Counter()
    section: KeyPath = ()
    for number, line in enumerate(lines, 1):
        if header := re.match(r"\s*(\[\[?)([\w\"' .-]+)\]\]?\s*($|#)", line):
            section = ()
            *parents, last = _names(header[2])
            for name in parents:
                section = (*section, name)
                section += (listed[section] - 1,) if listed[section] else ()
            section = (*section, last)
            if header[1] == "[[":
                listed[section] += 1
                section = (*section, listed[section] - 1)
            keys = section
        elif assignment := re.match(r"([\w\"' \t.-]+)=", line):
            keys = (*section, *_names(assignment[1]))
        else:
            continue
        for depth in range(1, min(len(keys), 10) + 1):
            starts.setdefault(keys[:depth], number)
    return starts


def _names(dotted: str) -> list[str]:
    return [name.strip(" \t\"'") for name in dotted.split(".")]
