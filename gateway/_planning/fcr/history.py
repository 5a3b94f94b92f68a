"""The account of FCR, from the steps in a state folder."""

import csv
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Literal, TextIO

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from gateway._control.corridor import Block
from gateway._control.fcr.blocks import block_at
from gateway._control.fcr.characteristic import is_plausible
from gateway._control.ledger import StepRecord
from gateway._control.reason import Reason
from gateway._core.errors import InputError
from gateway._core.time import format_time
from gateway._planning.fcr.book import BlockResult, FcrBook, FcrTotals
from gateway._planning.fcr.commitments import FILE_NAME, Commitment, read_commitments
from gateway._planning.fcr.messages import FcrOffer
from gateway._planning.fcr.prices import settled_eur_per_mw
from gateway._site.fcr import Fcr
from gateway._site.site import Site
from gateway._store.database import role_of
from gateway._store.reader import Reader, open_reader

_ACTIVATION_S = 30.0  # The time that the rules give a battery to reach its response.
_STRAY_S = 10.0  # Not every setpoint is recorded, so one odd reading proves nothing.
_FOLLOWING_SHARE = 0.05  # Of the FCR power: what is granted to the inverter and its meter.

# Only `measured` is evidence of delivery.
Evidence = Literal["measured", "shadow", "replay"]


class BlockReport(Struct, frozen=True, kw_only=True):
    site: str
    evidence: Evidence
    totals: FcrTotals
    blocks: list[BlockResult]
    ahead: list[FcrOffer]  # Sold for after the last step.


class _Following:
    """Whether measured power keeps within the setpoints that the battery may still be on its way between."""

    def __init__(self) -> None:
        self._recent: deque[tuple[float, float]] = deque()  # When each setpoint ended, and its power.
        self._followed_s = 0.0

    def strays(self, step: StepRecord, duration_s: float) -> bool:
        recent, time_s, battery_kw = self._recent, step.time_s, step.battery_kw
        while recent and recent[0][0] < time_s - _ACTIVATION_S:
            recent.popleft()
        if not recent:
            recent.append((time_s, battery_kw or 0.0))
        recent.append((time_s + duration_s, step.setpoint_kw))
        if step.fcr_kw and battery_kw is not None:
            asked_kw, slack_kw = [power_kw for _, power_kw in recent], _FOLLOWING_SHARE * step.fcr_kw
            if not min(asked_kw) - slack_kw <= battery_kw <= max(asked_kw) + slack_kw:
                return time_s - self._followed_s > _STRAY_S
        self._followed_s = time_s
        return False


def report_blocks(
    site: Site, state_dir: Path, from_s: float | None, until_s: float | None, records: TextIO | None = None
) -> BlockReport:
    """Book the steps in [from, until). `records` receives those inside blocks, with their baseline."""
    if site.fcr is None:
        raise InputError("The site file has no [fcr] section. Give the one that the gateway runs with.")
    book, commitments = FcrBook(site), _commitments(state_dir)
    with open_reader(state_dir) as reader:
        if reader.site and reader.site != site.name:
            raise InputError(f"{state_dir}: holds the site {reader.site!r}. Give that site's file.")
        replayed = role_of(reader.connection, state_dir) == "replay"
        evidence: Evidence = "replay" if replayed else "shadow" if reader.profile.shadow else "measured"
        if replayed:
            book.commit(block for plan in reader.plans() for block in plan.blocks)
        book.commit(_priced(site, site.fcr, each) for each in commitments)
        _cover(book, reader, from_s, until_s)
        steps = reader.steps(from_s, until_s)
        last_s = _book_steps(site, site.fcr, book, _written(steps, records) if records else steps, evidence)
    ahead = [
        each.as_offer(site.zone)
        for each in commitments
        if each.block.power_kw and until_s is None and each.block.start_s > max(last_s, from_s or 0)
    ]
    return BlockReport(
        site=site.name, evidence=evidence, totals=book.totals(), blocks=book.results(), ahead=ahead
    )


def _commitments(state_dir: Path) -> list[Commitment]:
    try:
        return read_commitments(state_dir) if state_dir.is_dir() else []
    except msgspec.DecodeError as error:
        raise InputError(
            f"{state_dir / FILE_NAME}: {error}. Move it away to report by the steps alone."
        ) from None


def _priced(site: Site, fcr: Fcr, commitment: Commitment) -> Block:
    """A result workbook comes after the offer, so it is looked up now."""
    block = commitment.block
    price = (
        None if commitment.priced_by_award else settled_eur_per_mw(fcr, *block_at(site.zone, block.start_s))
    )
    return block if price is None else replace(block, eur_per_mw=price)


def _cover(book: FcrBook, reader: Reader, from_s: float | None, until_s: float | None) -> None:
    """Between two steps, silence is an outage. Before the first and after the last, nothing is known."""
    if from_s is not None and next(reader.steps(None, from_s), None) and next(reader.steps(from_s), None):
        book.cover(from_s, from_s)
    if until_s is not None and next(reader.steps(until_s), None):
        book.cover(until_s, until_s)


def _book_steps(
    site: Site, fcr: Fcr, book: FcrBook, steps: Iterable[StepRecord], evidence: Evidence
) -> float:
    """Returns the last step's time."""
    watch, time_s = _Following(), 0.0
    for step, following in _with_next(steps):
        time_s, duration_s, metered_kw = step.time_s, step.duration_s, None
        if following and following.time_s - time_s <= max(site.control.stale_after_s, duration_s):
            duration_s = following.time_s - time_s
            if evidence == "measured" and following.battery_kw is not None:
                metered_kw = following.battery_kw - (step.setpoint_kw - step.fcr_response_kw)
        strays = evidence == "measured" and watch.strays(step, duration_s)
        cause = _cause(fcr, step, strays, evidence) if step.fcr_kw else ""
        book.add(
            time_s,
            duration_s,
            step.fcr_kw,
            step.fcr_response_kw,
            bool(cause),
            step.energy_kwh,
            step.frequency_hz,
            cause,
            metered_kw,
        )
    return time_s


def _cause(fcr: Fcr, step: StepRecord, strays: bool, evidence: Evidence) -> str:
    """Why a step in a block fails, or nothing."""
    if step.fcr_violation and step.reason != Reason.FREQUENCY_RESERVE:
        return step.reason
    if evidence != "replay" and not is_plausible(fcr, step.frequency_hz):
        return "no frequency"
    if step.fcr_violation:
        return "full reserve not available both ways"
    return "battery did not follow" if strays else ""


def _with_next(steps: Iterable[StepRecord]) -> Iterator[tuple[StepRecord, StepRecord | None]]:
    last = None
    for step in steps:
        if last:
            yield last, step
        last = step
    if last:
        yield last, None


def _written(steps: Iterable[StepRecord], file: TextIO) -> Iterator[StepRecord]:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(
        (
            "time",
            "frequency_hz",
            "fcr_kw",
            "baseline_kw",
            "fcr_response_kw",
            "battery_kw",
            "energy_kwh",
            "violated",
        )
    )
    for step in steps:
        if step.fcr_kw:
            baseline_kw = step.setpoint_kw - step.fcr_response_kw
            values = step.frequency_hz, step.fcr_kw, baseline_kw, step.fcr_response_kw, step.battery_kw
            cells = [value and round(value, 4) + 0.0 for value in (*values, step.energy_kwh)]
            writer.writerow((format_time(step.time_s), *cells, int(step.fcr_violation)))
        yield step
