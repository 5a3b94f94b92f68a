"""Rows in InfluxDB's line protocol."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any
from urllib.parse import quote

from gateway._store.schema import QUARTER_COLUMNS, STEP_COLUMNS, STEP_FLAGS

_FLAGS = {name: STEP_COLUMNS.index(name) for name in STEP_FLAGS}


@lru_cache(maxsize=20_000)
def _tag(site: str) -> str:
    """A tag can hold no line break, and versions disagree on backslashes, so those are percent-encoded."""
    text = re.sub(r"[%\\\x00-\x1f]", lambda match: quote(match[0]), site)
    return re.sub(r"[, =]", r"\\\g<0>", text)


@lru_cache(maxsize=1000)
def _string(text: str) -> str:
    return '"' + re.sub(r'["\\]', r"\\\g<0>", re.sub(r"[\r\n]", " ", text)) + '"'


def _numbers(names: Sequence[str], values: Sequence[Any]) -> str:
    return "".join(
        [
            f",{name}={value!r}"
            for name, value in zip(names, values, strict=True)
            if value.__class__ is float and math.isfinite(value)
        ]
    )


def step_line(site: str, seq: int, run: int, values: Sequence[Any]) -> str:
    """The same step always gives the same point, so writing it again changes nothing.

    Points of one site and time would merge, so the digits under the millisecond come from `run` and `seq`.
    """
    time_ns = round(values[0] * 1000) * 1_000_000 + (run + seq) % 1_000_000
    flags = "".join(f",{name}={'true' if values[i] else 'false'}" for name, i in _FLAGS.items())
    reason = _string(values[STEP_COLUMNS.index("reason")])
    fields = f"seq={seq}i,run={run}i,reason={reason}{flags}{_numbers(STEP_COLUMNS[1:], values[1:])}"
    return f"results,site={_tag(site)} {fields} {time_ns}"


def quarter_line(site: str, seq: int, run: int, values: Sequence[Any]) -> str:
    """A run's part of a quarter-hour. Parts differ under the millisecond too, so that sums add them."""
    time_ns = round(values[0]) * 1_000_000_000 + run % 1_000_000
    return f"quarter_hours,site={_tag(site)} run={run}i{_numbers(QUARTER_COLUMNS[1:], values[1:])} {time_ns}"
