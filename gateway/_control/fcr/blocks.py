"""The reserve market's calendar: six blocks a local day, each sold at gate closure the day before."""

from collections.abc import Iterable, Iterator
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

from gateway._control.corridor import Block, Plan
from gateway._core.time import HOUR_S
from gateway._site.fcr import PRODUCTS, Fcr, parse_block_name
from gateway._site.site import Site

_DAY = timedelta(days=1)
_BLOCK_H = 24 // len(PRODUCTS)
OFFER_WINDOW_S = HOUR_S  # Offers are fixed in this last stretch before the gate closes.


def block_span(zone: ZoneInfo, day: date, product: int) -> tuple[int, int]:
    """A block's start and end. One that holds a clock change lasts 3 or 5 hours."""
    start = datetime.combine(day, time(product * _BLOCK_H), zone)
    return int(start.timestamp()), int((start + timedelta(hours=_BLOCK_H)).timestamp())


def block_at(zone: ZoneInfo, time_s: float) -> tuple[date, int]:
    """The local day and the index into `PRODUCTS` of the block that holds `time_s`."""
    local = datetime.fromtimestamp(time_s, zone)
    return local.date(), local.hour // _BLOCK_H


def blocks_between(zone: ZoneInfo, from_s: float, until_s: float) -> Iterator[tuple[date, int, int, int]]:
    """Day, product, start and end of each block that overlaps [from, until)."""
    day = block_at(zone, from_s)[0]
    while True:
        for product in range(len(PRODUCTS)):
            start_s, end_s = block_span(zone, day, product)
            if start_s >= until_s:
                return
            if end_s > from_s:
                yield day, product, start_s, end_s
        day += _DAY


def gate_closure_s(fcr: Fcr, zone: ZoneInfo, day: date) -> int:
    """When offers for `day` are due."""
    return int(datetime.combine(day - _DAY, time.fromisoformat(fcr.gate_closure), zone).timestamp())


def day_on_offer(site: Site, time_s: float) -> tuple[int, int] | None:
    """The start and end of the day whose gate is about to close, if offers follow the forecast."""
    fcr = site.fcr
    if fcr is None or fcr.blocks != "forecast":
        return None
    day = block_at(site.zone, time_s + OFFER_WINDOW_S)[0] + _DAY
    for candidate in (day - _DAY, day):
        if 0 < gate_closure_s(fcr, site.zone, candidate) - time_s <= OFFER_WINDOW_S:
            return block_span(site.zone, candidate, 0)[0], block_span(site.zone, candidate + _DAY, 0)[0]
    return None


def offers_due(site: Site, plan: Plan | None, time_s: float) -> bool:
    """True while the gate is about to close on a day that no plan has decided."""
    day = day_on_offer(site, time_s)
    return day is not None and not (plan and any(block.end_s == day[1] for block in plan.blocks))


def standing_blocks(site: Site, from_s: float, until_s: float) -> list[Block]:
    """The blocks that the site file itself commits to, at its own price."""
    fcr = site.fcr
    if fcr is None or fcr.blocks in ("forecast", "awarded"):
        return []
    listed = None if isinstance(fcr.blocks, str) else _listed(fcr.blocks)
    return [
        Block(start_s=start_s, end_s=end_s, power_kw=fcr.power_kw, eur_per_mw=fcr.eur_per_mw_block)
        for day, product, start_s, end_s in blocks_between(site.zone, from_s, until_s)
        if listed is None or (day, product) in listed or (None, product) in listed
    ]


def committed_kw(blocks: Iterable[Block], time_s: float) -> float:
    """The reserve sold for `time_s`."""
    return next((block.power_kw for block in blocks if block.start_s <= time_s < block.end_s), 0.0)


@lru_cache(maxsize=4)
def _listed(names: tuple[str, ...]) -> frozenset[tuple[date | None, int]]:
    return frozenset(map(parse_block_name, names))
