"""The blocks that a gateway has sold. They are kept apart from any plan, so that no fault drops one."""

import logging
from collections.abc import Iterable
from pathlib import Path
from threading import Lock
from typing import Literal
from zoneinfo import ZoneInfo

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from gateway._control.corridor import Block, Corridor
from gateway._control.fcr.blocks import OFFER_WINDOW_S, block_at, block_span, gate_closure_s, standing_blocks
from gateway._core.durable import write_durably
from gateway._core.errors import InputError
from gateway._core.time import DAY_S, format_time
from gateway._planning.fcr.messages import Award, FcrOffer, decode_awards, encode_offers
from gateway._site.fcr import PRODUCTS
from gateway._site.site import Site

FILE_NAME = "blocks.json"
_FORMAT = 1
_KEPT_BLOCKS = 400 * len(PRODUCTS)
_AWARD_AHEAD_S = 31 * DAY_S

_log = logging.getLogger(__name__)


class Commitment(Struct, frozen=True, kw_only=True):
    """A block, and who decided it: the site file, the forecast at gate closure, or an award message."""

    block: Block
    source: Literal["site", "forecast", "award"]
    decided_s: float
    offered_kw: float
    priced_by_award: bool = False

    def as_offer(self, zone: ZoneInfo) -> FcrOffer:
        day, product = block_at(zone, self.block.start_s)
        return FcrOffer(
            day=day,
            product=PRODUCTS[product],
            start=format_time(self.block.start_s),
            end=format_time(self.block.end_s),
            offered_kw=self.offered_kw,
            power_kw=self.block.power_kw,
            eur_per_mw=self.block.eur_per_mw,
            source=self.source,
            decided=format_time(self.decided_s),
        )


class _BlocksFileHeader(Struct):
    version: int


class _File(_BlocksFileHeader):
    blocks: list[Commitment]


def read_commitments(state_dir: Path) -> list[Commitment]:
    """All that a state folder holds, in time order. Raises msgspec.DecodeError if the file is damaged."""
    path = state_dir / FILE_NAME
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        return []
    if (version := msgspec.json.decode(data, type=_BlocksFileHeader).version) > _FORMAT:
        raise InputError(f"{path}: version {version} is newer than this gridkeel knows. Upgrade gridkeel.")
    return msgspec.json.decode(data, type=_File).blocks


class Commitments:
    """`corridor` is for the control thread and never waits. `adopt` and `award` write to the disk."""

    def __init__(self, site: Site, state_dir: Path, now_s: float) -> None:
        self._site, self._path = site, state_dir / FILE_NAME
        self._lock = Lock()
        self._unsaved = self._keeps_off_file = False
        self.problem: str | None = None  # In words, for `status`.
        self._by_start = {each.block.start_s: each for each in self._load()}
        self._current: tuple[Block, dict[int, Commitment]] | None = None
        self._follow_site_file(now_s)

    def corridor(self, corridor: Corridor, time_s: float) -> Corridor:
        """The plan's corridor with the FCR that is sold now, whether or not the plan knew of it."""
        current, by_start = self._current, self._by_start
        if (
            current is None
            or current[1] is not by_start
            or not current[0].start_s <= time_s < current[0].end_s
        ):
            current = self._current = self._block_at(by_start, time_s), by_start
        power_kw = current[0].power_kw
        return corridor if corridor.fcr_kw == power_kw else replace(corridor, fcr_kw=power_kw)

    def blocks(self, now_s: float) -> tuple[Block, ...]:
        """What the next plan must be given."""
        return tuple(each.block for each in self._ahead(now_s))

    def adopt(self, blocks: Iterable[Block], now_s: float) -> bool:
        """Store a plan's blocks whose gate is closing or closed. If any is new, publish `message`."""
        fcr, zone = self._site.fcr, self._site.zone
        if fcr is None or fcr.blocks == "awarded":
            return False
        source: Literal["site", "forecast"] = "forecast" if fcr.blocks == "forecast" else "site"
        with self._lock:
            return self._store(
                [
                    Commitment(block=block, source=source, decided_s=now_s, offered_kw=block.power_kw)
                    for block in blocks
                    if block.start_s not in self._by_start
                    and gate_closure_s(fcr, zone, block_at(zone, block.start_s)[0]) - OFFER_WINDOW_S <= now_s
                ]
            )

    def award(self, payload: bytes, now_s: float) -> bool:
        """Apply an award message whole, or raise InputError. True if anything changed: plan again then."""
        awards = decode_awards(payload)
        with self._lock:
            changes = [change for award in awards if (change := self._awarded(award, now_s))]
            for change in changes:
                _log.info("Awarded %g kW of reserve from %s.", change.block.power_kw, _start(change))
            return self._store(changes)

    def message(self, now_s: float) -> bytes:
        """The blocks that are not over, for the uplink."""
        return encode_offers(self._site.name, [each.as_offer(self._site.zone) for each in self._ahead(now_s)])

    def _ahead(self, now_s: float) -> list[Commitment]:
        return [each for each in self._by_start.values() if each.block.end_s > now_s]

    def _block_at(self, by_start: dict[int, Commitment], time_s: float) -> Block:
        start_s, end_s = block_span(self._site.zone, *block_at(self._site.zone, time_s))
        if self._site.fcr is not None and start_s in by_start:
            return by_start[start_s].block
        unsold = Block(start_s=start_s, end_s=end_s, power_kw=0.0)
        return next(iter(standing_blocks(self._site, start_s, end_s)), unsold)

    def _awarded(self, award: Award, now_s: float) -> Commitment | None:
        fcr, name = self._site.fcr, f"award for {award.day} {award.product}"
        if fcr is None:
            raise InputError(f"{name}: the site file has no [fcr] section.")
        start_s, end_s = block_span(self._site.zone, award.day, PRODUCTS.index(award.product))
        if end_s <= now_s:
            return None  # A message that is sent again must not rewrite the past.
        if start_s > now_s + _AWARD_AHEAD_S:
            raise InputError(f"{name}: more than {_AWARD_AHEAD_S // DAY_S} days ahead. Check the day.")
        known = self._by_start.get(start_s)
        offered_kw = known.offered_kw if known else self._block_at({}, start_s).power_kw
        most_kw = fcr.power_kw if fcr.blocks == "awarded" else offered_kw
        power_kw = most_kw if award.power_kw is None else award.power_kw
        if power_kw > most_kw or (award.power_kw is None and not most_kw):
            raise InputError(f"{name}: only {most_kw:g} kW were on offer. Award no more than that.")
        price = fcr.eur_per_mw_block if award.eur_per_mw is None else award.eur_per_mw
        block = Block(start_s=start_s, end_s=end_s, power_kw=power_kw, eur_per_mw=price)
        if known and known.source == "award" and known.block == block:
            return None
        priced = award.eur_per_mw is not None
        return Commitment(
            block=block, source="award", decided_s=now_s, offered_kw=most_kw, priced_by_award=priced
        )

    def _follow_site_file(self, now_s: float) -> None:
        """An edited site file replaces the blocks that it had listed itself, with a warning."""
        dropped = []
        for each in self._ahead(now_s):
            sold_kw, listed_kw = each.block.power_kw, self._block_at({}, each.block.start_s).power_kw
            edited = each.source == "site" and listed_kw != sold_kw
            if edited:
                dropped.append(each.block.start_s)
            if edited or (sold_kw and self._site.fcr is None):
                self.problem = (
                    f"{sold_kw:g} kW of reserve were committed from {_start(each)}, but the site file now "
                    f"gives {listed_kw:g} kW. Tell the aggregator."
                )
                _log.warning("%s", self.problem)
        for start_s in dropped:
            del self._by_start[start_s]
            self._unsaved = True
        self.adopt(standing_blocks(self._site, now_s, now_s + 2 * DAY_S), now_s)

    def _load(self) -> list[Commitment]:
        try:
            return read_commitments(self._path.parent)
        except msgspec.DecodeError as error:
            aside = self._path.replace(self._path.with_suffix(".damaged"))
            self.problem = f"The reserve blocks in {aside} cannot be read ({error}). Send the awards again."
            _log.error("%s", self.problem)
        except (InputError, OSError) as error:  # It may be a newer release's, so it stays as it is.
            self._keeps_off_file = True
            self.problem = f"The stored reserve blocks are not used, and none are saved: {error}"
        return []

    def _store(self, changes: list[Commitment]) -> bool:
        if changes:
            merged = self._by_start | {each.block.start_s: each for each in changes}
            # By count, not age, so that a clock that jumps ahead does not wipe the record.
            recent = sorted(merged)[-_KEPT_BLOCKS:]
            self._by_start = {start_s: merged[start_s] for start_s in recent}
        if (changes or self._unsaved) and not self._keeps_off_file:
            try:
                write_durably(self._path, msgspec.json.encode(_File(_FORMAT, list(self._by_start.values()))))
            except OSError as error:
                self._unsaved = True
                self.problem = (
                    f"{self._path}: {error.strerror}. The reserve blocks will not survive a restart."
                )
                _log.error("%s", self.problem)
            else:
                if (self.problem or "").startswith(str(self._path)):
                    self.problem = None
                self._unsaved = False
        return bool(changes)


def _start(commitment: Commitment) -> str:
    return format_time(commitment.block.start_s)
