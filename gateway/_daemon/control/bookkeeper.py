"""Pricing the control steps, and handing them to the store."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

from msgspec.structs import replace

from firmware_bridge._settings import GENERATION_LIMIT
from gateway._control.cycle import CycleSnapshot
from gateway._control.ledger import StepRecord, book_step, longest_booked_s, paid_cap_kw
from gateway._site.site import Site
from gateway._store.writer import Sink
from gateway._tariff.prices import rates_at, settled_spot_at

_STAMP_AGREES_S = 60.0  # A meter's timestamp further than this from our clock is not used as the row's time.


class _Metered(NamedTuple):
    """The last step that had a meter reading."""

    at_s: float  # Monotonic.
    duration_s: float
    snapshot: CycleSnapshot


class Bookkeeper:
    """Each row stands for as long as the time since the row before it, unless the meter fell silent."""

    def __init__(self, site: Site, spot_eur_per_mwh: Callable[[float], float | None], sink: Sink) -> None:
        self.rows = 0
        self.booked_s = -inf  # When the last row was made, in monotonic time.
        self.export_costs = False  # As of the last row, the export price is known, and negative.
        self._site, self._spot_eur_per_mwh, self._sink = site, spot_eur_per_mwh, sink
        self._metered: _Metered | None = None

    def book(self, at_s: float, snapshot: CycleSnapshot, meter_time_s: float | None) -> None:
        site, now_s = self._site, snapshot.measurement.time_s
        duration_s, self.booked_s = at_s - self.booked_s, at_s
        if duration_s > longest_booked_s(site):
            duration_s = 0.0
        if snapshot.measurement.grid_kw is not None:
            last = self._metered
            if last and site.control.stale_after_s < (silent_s := at_s - last.at_s) <= longest_booked_s(site):
                # One sample says nothing of the gap before it, so it counts for no longer than usual.
                duration_s = min(duration_s, last.duration_s or snapshot.measurement.hold_s)
                self._book_gap(last.snapshot, now_s - silent_s, duration_s, silent_s)
            self._metered = _Metered(at_s, duration_s, snapshot)
        step = self._priced(snapshot, duration_s)
        if meter_time_s is not None and abs(meter_time_s - now_s) <= _STAMP_AGREES_S:
            step = replace(step, time_s=meter_time_s)
        self._sink.add_step(step)
        self.rows += 1

    def _book_gap(self, last: CycleSnapshot, sample_s: float, from_s: float, until_s: float) -> None:
        """Carry the last residual from `from_s` to `until_s` after its sample."""
        measurement = last.measurement
        residual_kw = (measurement.grid_kw or 0.0) + (measurement.battery_kw or 0.0)
        at_rest = replace(measurement, grid_kw=residual_kw, battery_kw=0.0)
        # The battery went on until the reading was stale, and then stood still.
        stale_s = max(self._site.control.stale_after_s, from_s)
        for start_s, end_s, carried, setpoint_kw in (
            (from_s, stale_s, measurement, last.decision.setpoint_kw),
            (stale_s, until_s, at_rest, 0.0),
        ):
            estimate = replace(
                last,
                measurement=replace(carried, time_s=sample_s + start_s),
                decision=replace(last.decision, setpoint_kw=setpoint_kw, fcr_response_kw=0.0),
            )
            if end_s > start_s:
                self._sink.add_gap(self._priced(estimate, end_s - start_s))

    def _priced(self, snapshot: CycleSnapshot, duration_s: float) -> StepRecord:
        site, measurement = self._site, snapshot.measurement
        spot_eur_per_mwh = settled_spot_at(site, measurement.time_s, self._spot_eur_per_mwh)
        rates_eur_per_kwh = rates_at(site, measurement.time_s, spot_eur_per_mwh or 0.0)
        self.export_costs = spot_eur_per_mwh is not None and rates_eur_per_kwh[1] < 0
        step = book_step(
            measurement,
            snapshot.corridor,
            snapshot.decision,
            decided_s=measurement.time_s,
            duration_s=duration_s,
            rates_eur_per_kwh=rates_eur_per_kwh,
            cap_kw=paid_cap_kw(site, measurement),
        )
        return replace(
            step,
            unpriced=spot_eur_per_mwh is None,
            pv_kw=measurement.pv_kw,
            load_kw=measurement.load_kw,
            import_limit_kw=measurement.import_limit_kw,
            generation_limit_kw=snapshot.outputs.get(GENERATION_LIMIT),
            clipped=snapshot.is_clipped,
            batteries=snapshot.batteries,
        )
