"""ENTSO-E's day-ahead price documents (A44)."""

import math
import re
from datetime import UTC, datetime
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from gateway._core.arrays import Floats
from gateway._core.errors import InputError
from gateway._core.text import shown
from gateway._core.time import format_time
from gateway._importer import limits
from gateway._importer.context import Context
from gateway._importer.formats.no_data import no_data
from gateway._importer.series import TimedRows, joined

_MOST_SLOTS = 2_000_000  # Over 50 years of quarter-hours. Omitted points make a short document a long series.
_SEQUENCE = "{*}classificationSequence_AttributeInstanceComponent.position"
_INTRADAY = "A07"  # Unless the request names the market, a reply may hold these auctions too.


class _Period(NamedTuple):
    sequence: int
    step_s: int
    start_s: int
    prices: Floats
    label: str


def read_entsoe(root: Element, context: Context) -> TimedRows:
    """Where series overlap, the coupled auction (sequence 1) outranks EXAA's, and the finer the coarser."""
    _check_document(root, context)
    periods: list[_Period] = []
    zones = list(dict.fromkeys(map(_zone, root.iterfind("{*}TimeSeries"))))
    if len(zones) > 1:
        context.assume(f"of the market zones {', '.join(map(shown, zones[:20]))}, the first is taken")
    try:
        for number, series in enumerate(root.iterfind("{*}TimeSeries"), 1):
            market = series.findtext("{*}contract_MarketAgreement.type", "").strip()
            if market == _INTRADAY or _zone(series) != zones[0]:
                context.describe("intraday auctions and other market zones are left out")
                continue
            _check_unit(series, context)
            for period in series.iterfind("{*}Period"):
                room = _MOST_SLOTS - sum(len(known.prices) for known in periods)
                periods.append(_read_period(series, period, f"series {number}", room, context))
    except InputError:
        raise
    except (ValueError, OverflowError) as error:
        raise context.error(f"a period cannot be read ({shown(str(error), 100)}). Fetch it again.") from None
    if not periods:
        raise no_data(context)
    return _best_of(periods, context)


def _zone(series: Element) -> str:
    return series.findtext("{*}in_Domain.mRID", "").strip()


def _check_document(root: Element, context: Context) -> None:
    name = root.tag.rpartition("}")[2]
    if name == "Acknowledgement_MarketDocument":
        reason = root.findtext("{*}Reason/{*}text", "").strip()
        if "no matching data" in reason.lower():
            raise no_data(context, f" ({shown(reason, 200)})")
        raise context.error(
            f"ENTSO-E refused the request: {shown(reason, 200)}. Check the token and the zone."
        )
    if name != "Publication_MarketDocument" or root.findtext("{*}type", "A44").strip() != "A44":
        raise context.error(f"{shown(name)} is not ENTSO-E's price document (A44). Export other data as CSV.")
    if context.kind != "prices":
        raise context.error(f"this reply of ENTSO-E holds prices, not {context.kind}. Give it as prices.")
    context.describe("a reply of ENTSO-E")


def _check_unit(series: Element, context: Context) -> None:
    currency = series.findtext("{*}currency_Unit.name", "EUR").strip()
    measure = series.findtext("{*}price_Measure_Unit.name", "MWH").strip()
    if (currency, measure.upper()) != ("EUR", "MWH"):
        raise context.error(f"the prices are in {shown(f'{currency}/{measure}')}. Only EUR/MWh can be read.")


def _read_period(series: Element, period: Element, label: str, room: int, context: Context) -> _Period:
    start_s, end_s = (_time_s(period.findtext("{*}timeInterval/{*}" + edge, "")) for edge in ("start", "end"))
    resolution = re.fullmatch(r"PT([1-9]\d{0,3})([MH])", period.findtext("{*}resolution", "").strip())
    if resolution is None or end_s <= start_s:
        raise ValueError("its resolution or interval is impossible")
    step_s = int(resolution[1]) * (60 if resolution[2] == "M" else 3600)
    slots = math.ceil((end_s - start_s) / step_s)
    if slots > room:
        raise limits.too_large(context.source, "the document's length", _MOST_SLOTS, "prices")
    prices = np.full(slots, np.nan)
    for point in period.iterfind("{*}Point"):
        slot, price = int(point.findtext("{*}position", "")) - 1, float(point.findtext("{*}price.amount", ""))
        if not 0 <= slot < slots or not math.isfinite(price):
            raise ValueError(f"position {slot + 1} is outside its interval or has no price")
        if not np.isnan(prices[slot]) and prices[slot] != price:
            time = format_time(start_s + slot * step_s)
            raise context.error(
                f"two prices conflict for {time}: {prices[slot]:g} and {price:g}. Fetch it again."
            )
        prices[slot] = price
    if series.findtext("{*}curveType", "").strip() == "A03":  # An omitted point repeats the one before.
        prices = prices[np.maximum.accumulate(np.where(np.isnan(prices), 0, np.arange(slots)))]
    return _Period(int(series.findtext(_SEQUENCE, "1")), step_s, start_s, prices, label)


def _time_s(text: str) -> int:
    timestamp = datetime.fromisoformat(text.strip())
    if not 1970 < timestamp.year < 2200:
        raise ValueError(f"the year {timestamp.year} is impossible")
    return int((timestamp if timestamp.tzinfo else timestamp.replace(tzinfo=UTC)).timestamp())


def _best_of(periods: list[_Period], context: Context) -> TimedRows:
    chosen: TimedRows | None = None
    for rank in sorted({(period.sequence, period.step_s) for period in periods}):
        rows = joined(
            [_rows(period) for period in periods if (period.sequence, period.step_s) == rank], context
        )
        if chosen is not None and len(chosen.time_s):
            taken = chosen.table()
            before = np.searchsorted(taken.time_s, rows.time_s + rank[1]) - 1
            rows = rows.take((before < 0) | ((taken.time_s + taken.duration_s)[before] <= rows.time_s))
        if rank[0] > 1 and len(rows.time_s):
            context.assume(
                f"from {format_time(rows.time_s[0])} there are only prices of auction {rank[0]} (EXAA)"
            )
        chosen = rows if chosen is None else joined([chosen, rows], context)
    assert chosen is not None
    return chosen


def _rows(period: _Period) -> TimedRows:
    slots = len(period.prices)
    rows = TimedRows(
        period.start_s + period.step_s * np.arange(slots),
        {"price_eur_per_mwh": period.prices},
        lambda row: f"{period.label}, position {row + 1}",
        np.full(slots, period.step_s),
    )
    return rows.take(~np.isnan(period.prices))
