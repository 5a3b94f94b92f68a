"""Pricing the control steps, and handing them to the store."""

from collections.abc import Callable
from math import inf

from msgspec.structs import replace

from gateway._control.cycle import CycleSnapshot
from gateway._control.ledger import StepRecord, book_step, longest_booked_s
from gateway._site.site import Site
from gateway._tariff.prices import rates_at

_STAMP_AGREES_S = 60.0  # A meter's timestamp further than this from our clock is not used as the row's time.


class Bookkeeper:
    """Each row covers the time since the row before it."""

    def __init__(
        self,
        site: Site,
        spot_eur_per_mwh: Callable[[float], float | None],
        record: Callable[[StepRecord], None],
    ) -> None:
        self.rows = 0
        self.booked_s = -inf  # When the last row was made, in monotonic time.
        self.export_costs = False  # As of the last row, the export price is known, and negative.
        self._site, self._spot_eur_per_mwh, self._record = site, spot_eur_per_mwh, record

    def book(self, at_s: float, snapshot: CycleSnapshot, meter_time_s: float | None) -> None:
        now_s = snapshot.measurement.time_s
        duration_s, self.booked_s = at_s - self.booked_s, at_s
        spot_eur_per_mwh = self._spot_eur_per_mwh(now_s)
        rates_eur_per_kwh = rates_at(self._site, now_s, spot_eur_per_mwh or 0.0)
        is_priced = spot_eur_per_mwh is not None or not self._site.tariff.follows_spot
        self.export_costs = is_priced and rates_eur_per_kwh[1] < 0
        step = book_step(
            snapshot.measurement,
            snapshot.corridor,
            snapshot.decision,
            decided_s=now_s,
            duration_s=duration_s if duration_s <= longest_booked_s(self._site) else 0.0,
            rates_eur_per_kwh=rates_eur_per_kwh,
        )
        if meter_time_s is not None and abs(meter_time_s - now_s) <= _STAMP_AGREES_S:
            step = replace(step, time_s=meter_time_s)
        self._record(step)
        self.rows += 1
