"""The account of FCR: availability, delivery, energy and revenue, block by block."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf

from msgspec import Struct

from gateway._control.corridor import Block
from gateway._control.fcr.alert import Alert, watch_alert
from gateway._control.fcr.blocks import block_at, block_span
from gateway._control.fcr.characteristic import activation, deviation_mhz, is_plausible
from gateway._core.time import HOUR_S, format_time
from gateway._planning.fcr.prices import settled_eur_per_mw
from gateway._site.fcr import PRODUCTS
from gateway._site.site import Site

TOLERANCE = 0.02  # Of the response that the characteristic asks for.
_LONGEST_GAP_S = 30.0  # The time allowed for full activation: a shorter gap cannot hide a failure.


class BlockResult(Struct, frozen=True, kw_only=True):
    """One block. Shares are of the part of it that lies in the period booked."""

    start: str
    end: str
    day: str
    product: str
    power_kw: float
    eur_per_mw: float
    hours: float
    availability: float
    violated: bool
    first_violation: str | None
    cause: str | None
    unrecorded_s: float
    alert_s: float
    called_s: float  # Outside the dead band.
    within_tolerance: float | None  # The share of `called_s` with a response within 2 %.
    worst_error_kw: float
    discharged_kwh: float
    charged_kwh: float
    min_soc: float | None
    max_soc: float | None
    revenue_eur: float
    unpaid_eur: float


class FcrTotals(Struct, frozen=True, kw_only=True):
    """The names are those of replay's JSON."""

    fcr_revenue_eur: float
    fcr_unpaid_eur: float
    fcr_blocks_offered: int
    fcr_blocks_violated: int
    fcr_discharged_kwh: float
    fcr_charged_kwh: float


@dataclass(slots=True)
class _Tally:
    start_s: int
    end_s: int
    seen_until_s: float
    power_kw: float = 0.0
    recorded_s: float = 0.0
    available_s: float = 0.0
    violation: tuple[float, str] | None = None
    alert_s: float = 0.0
    called_s: float = 0.0
    within_s: float = 0.0
    worst_error_kw: float = 0.0
    discharged_kws: float = 0.0
    charged_kws: float = 0.0
    least_kwh: float = inf
    most_kwh: float = -inf


class FcrBook:
    """Feed it every step in time order, and every plan's blocks. A violated block is unpaid."""

    def __init__(self, site: Site) -> None:
        if site.fcr is None:
            raise ValueError("an FCR book needs a site with [fcr]")
        self._site, self._fcr = site, site.fcr
        self._blocks: dict[int, Block] = {}
        self._tallies: dict[int, _Tally] = {}
        self._open: _Tally | None = None
        self._alert = Alert()
        self._from_s, self._until_s = inf, -inf

    def commit(self, blocks: Iterable[Block]) -> None:
        """Note what was sold, so that a block is priced, and counted even if no step falls in it."""
        self._blocks.update((block.start_s, block) for block in blocks)

    def cover(self, from_s: float, until_s: float) -> None:
        """Widen the period booked beyond the steps added. Call it before adding any."""
        self._from_s, self._until_s = min(self._from_s, from_s), max(self._until_s, until_s)

    def add(
        self,
        time_s: float,
        duration_s: float,
        fcr_kw: float,
        response_kw: float,
        violated: bool,
        energy_kwh: float | None,
        frequency_hz: float | None = None,
        cause: str = "",
        metered_kw: float | None = None,
    ) -> None:
        """Book one step, in a block or not. Energy is by `metered_kw`, the response as measured, if known."""
        end_s = time_s + duration_s
        if time_s < self._from_s:
            self._from_s = time_s
        if end_s > self._until_s:
            self._until_s = end_s
        share = 0.0
        if frequency_hz is not None and is_plausible(self._fcr, frequency_hz):
            off_mhz = deviation_mhz(self._fcr, frequency_hz)
            self._alert = watch_alert(self._alert, time_s, off_mhz)
            share = activation(self._fcr, off_mhz)
        while fcr_kw > 0 and time_s < end_s:
            tally = self._tally_at(time_s)
            until_s = min(end_s, tally.end_s)
            self._count_time(tally, time_s, until_s, violated, cause)
            self._count_delivery(tally, until_s - time_s, fcr_kw, share * fcr_kw, response_kw, energy_kwh)
            given_kws = (response_kw if metered_kw is None else metered_kw) * (until_s - time_s)
            if given_kws > 0:
                tally.discharged_kws += given_kws
            else:
                tally.charged_kws -= given_kws
            time_s = until_s

    def results(self) -> list[BlockResult]:
        """Every block with FCR sold that overlaps the period, in time order."""
        # A step that merely overhangs into an unsold block does not make it an offered one.
        tallies = {
            start_s: tally
            for start_s, tally in self._tallies.items()
            if not self._blocks or start_s in self._blocks or tally.recorded_s > HOUR_S / 4
        }
        for block in self._blocks.values():
            if block.power_kw <= 0:
                tallies.pop(block.start_s, None)
            elif block.start_s < self._until_s and block.end_s > self._from_s:
                tallies.setdefault(block.start_s, self._new_tally(block.start_s, block.end_s))
        return [self._result(tallies[start_s]) for start_s in sorted(tallies)]

    def totals(self) -> FcrTotals:
        results = self.results()
        return FcrTotals(
            fcr_revenue_eur=round(sum(result.revenue_eur for result in results), 2),
            fcr_unpaid_eur=round(sum(result.unpaid_eur for result in results), 2),
            fcr_blocks_offered=len(results),
            fcr_blocks_violated=sum(result.violated for result in results),
            fcr_discharged_kwh=round(sum(result.discharged_kwh for result in results), 3),
            fcr_charged_kwh=round(sum(result.charged_kwh for result in results), 3),
        )

    def _tally_at(self, time_s: float) -> _Tally:
        tally = self._open
        if tally is None or not tally.start_s <= time_s < tally.end_s:
            zone = self._site.zone
            start_s, end_s = block_span(zone, *block_at(zone, time_s))
            tally = self._open = self._tallies.setdefault(start_s, self._new_tally(start_s, end_s))
        return tally

    def _new_tally(self, start_s: int, end_s: int) -> _Tally:
        return _Tally(start_s, end_s, max(start_s, self._from_s))

    def _count_time(self, tally: _Tally, from_s: float, until_s: float, violated: bool, cause: str) -> None:
        if tally.violation is None:
            if from_s - tally.seen_until_s > _LONGEST_GAP_S:
                tally.violation = tally.seen_until_s, "no record"
            elif violated:
                tally.violation = from_s, cause or "full reserve not available both ways"
        tally.seen_until_s = until_s
        tally.recorded_s += until_s - from_s
        if not violated:
            tally.available_s += until_s - from_s
        if self._alert.active:
            tally.alert_s += until_s - from_s

    def _count_delivery(
        self,
        tally: _Tally,
        duration_s: float,
        fcr_kw: float,
        asked_kw: float,
        response_kw: float,
        energy_kwh: float | None,
    ) -> None:
        tally.power_kw = fcr_kw
        if asked_kw:
            ratio = response_kw / asked_kw
            error = 1 - ratio if ratio < 1 else max(ratio - 1 - self._fcr.over_fulfilment, 0.0)
            tally.called_s += duration_s
            tally.within_s += duration_s if error <= TOLERANCE else 0.0
            tally.worst_error_kw = max(tally.worst_error_kw, error * abs(asked_kw))
        if energy_kwh is not None:
            tally.least_kwh = min(tally.least_kwh, energy_kwh)
            tally.most_kwh = max(tally.most_kwh, energy_kwh)

    def _result(self, tally: _Tally) -> BlockResult:
        day, product = block_at(self._site.zone, tally.start_s)
        block = self._blocks.get(tally.start_s)
        power_kw = block.power_kw if block else tally.power_kw
        price = block.eur_per_mw if block else settled_eur_per_mw(self._fcr, day, product)
        price = self._fcr.eur_per_mw_block if price is None else price
        until_s = min(tally.end_s, self._until_s)
        booked_s = until_s - max(tally.start_s, self._from_s)
        violation = tally.violation
        if violation is None and (until_s - tally.seen_until_s > _LONGEST_GAP_S or not tally.recorded_s):
            violation = tally.seen_until_s, "no record"
        capacity_kwh = self._site.battery.capacity_kwh
        value_eur = power_kw / 1000 * price * booked_s / (tally.end_s - tally.start_s)
        return BlockResult(
            start=format_time(tally.start_s),
            end=format_time(tally.end_s),
            day=day.isoformat(),
            product=PRODUCTS[product],
            power_kw=power_kw,
            eur_per_mw=price,
            hours=round(booked_s / HOUR_S, 4),
            availability=round(min(tally.available_s / booked_s, 1.0), 6),
            violated=violation is not None,
            first_violation=format_time(violation[0]) if violation else None,
            cause=violation[1] if violation else None,
            unrecorded_s=round(max(booked_s - tally.recorded_s, 0.0), 1),
            alert_s=round(tally.alert_s, 1),
            called_s=round(tally.called_s, 1),
            within_tolerance=round(tally.within_s / tally.called_s, 6) if tally.called_s else None,
            worst_error_kw=round(tally.worst_error_kw, 3),
            discharged_kwh=round(tally.discharged_kws / HOUR_S, 3),
            charged_kwh=round(tally.charged_kws / HOUR_S, 3),
            min_soc=round(tally.least_kwh / capacity_kwh, 4) if tally.least_kwh < inf else None,
            max_soc=round(tally.most_kwh / capacity_kwh, 4) if tally.least_kwh < inf else None,
            revenue_eur=0.0 if violation else round(value_eur, 4),
            unpaid_eur=round(value_eur, 4) if violation else 0.0,
        )
