"""Stored energy: the battery's report, checked against the integral of its power."""

from msgspec import Struct

from gateway._core.time import HOUR_S
from gateway._plant.battery import energy_after
from gateway._site.plant import Battery

_JUMP_SOC = 0.03  # Room for a report in whole percent, and for a small recalibration.
# Accept a SoC jump as a recalibration once it has lasted a time that grows with the square of its size, from
# the first of these to the second: a BMS often corrects by a few percent, and seldom by half the pack.
_JUMP_STANDS_S = (5.0, 900.0)
_STUCK_SOC = 0.15  # An LFP pack's report stands through flows smaller than this, and then leaps.
_BLIND_THROUGHPUT_SOC = 0.05
_NEAR_SOC = 0.03
_COUNT_ERROR = 0.02  # Of what has flowed: neither the reading nor the efficiency is exact.
_MOST_DOUBT_SOC = 0.25  # Even a flat report moves over this much.


class EnergyCount(Struct, frozen=True):
    """The last report, and the net flow since it last changed."""

    reported_kwh: float
    unreported_kwh: float
    doubt_out_kwh: float = 0.0  # What may have flowed as well, unwatched.
    doubt_in_kwh: float = 0.0


class EnergyTracker:
    """The computed value stands in while the report is missing or has just jumped."""

    def __init__(self, battery: Battery) -> None:
        self._battery = battery
        self._kwh: float | None = None
        self._blind_kwh = 0.0  # Throughput since the last report that was believed.
        self._unseen_s = 0.0  # Time since then in which the power was not known.
        self._reported_kwh: float | None = None
        self._unreported_kwh = 0.0  # The net flow since the report last changed.
        self._doubt_out_kwh = self._doubt_in_kwh = 0.0
        self._jump: tuple[float, float] | None = None  # Since when, and to what.

    @property
    def energy_kwh(self) -> float | None:
        """None before the first report, and once too much has flowed without one.

        Near a limit, what has flowed toward it since the report last moved counts: the report may be stuck.
        """
        battery, counted_kwh = self._battery, self._counted_kwh
        if self._kwh is None or self._blind_kwh > _BLIND_THROUGHPUT_SOC * battery.capacity_kwh:
            return None
        if counted_kwh is None:
            return self._kwh
        least_kwh, most_kwh = counted_kwh - self._doubt_out_kwh, counted_kwh + self._doubt_in_kwh
        if least_kwh < battery.min_kwh + _NEAR_SOC * battery.capacity_kwh:
            return max(min(self._kwh, least_kwh), 0.0)
        if most_kwh > battery.max_kwh - _NEAR_SOC * battery.capacity_kwh:
            return min(max(self._kwh, most_kwh), battery.capacity_kwh)
        if abs(self._unreported_kwh) <= _BLIND_THROUGHPUT_SOC * battery.capacity_kwh:
            return self._kwh
        return counted_kwh

    @property
    def count(self) -> EnergyCount | None:
        if self._reported_kwh is None:
            return None
        flows_kwh = self._unreported_kwh, self._doubt_out_kwh, self._doubt_in_kwh
        return EnergyCount(self._reported_kwh, *(round(kwh, 4) for kwh in flows_kwh))

    def resume(self, count: EnergyCount) -> None:
        """Take up the count from before a restart. It lapses with the first report that has moved."""
        if self._reported_kwh is None:
            self._reported_kwh, self._unreported_kwh = count.reported_kwh, count.unreported_kwh
            self._doubt_out_kwh, self._doubt_in_kwh = count.doubt_out_kwh, count.doubt_in_kwh

    def doubt(self, battery_kw: float, duration_s: float) -> None:
        """The battery may have held this power while nobody watched. A report that moves settles it."""
        kwh = abs(battery_kw) * duration_s / HOUR_S
        most_kwh = _MOST_DOUBT_SOC * self._battery.capacity_kwh
        if battery_kw > 0:
            self._doubt_out_kwh = min(
                self._doubt_out_kwh + kwh / self._battery.discharge_efficiency, most_kwh
            )
        else:
            self._doubt_in_kwh = min(self._doubt_in_kwh + kwh, most_kwh)

    @property
    def _counted_kwh(self) -> float | None:
        """The report, and all that has flowed since it last moved."""
        if self._reported_kwh is None or self.disputed:
            return None
        return min(max(self._reported_kwh + self._unreported_kwh, 0.0), self._battery.capacity_kwh)

    @property
    def disputed(self) -> bool:
        return self._jump is not None

    @property
    def stuck(self) -> bool:
        """The report stands still while the battery is thought to work."""
        return abs(self._unreported_kwh) > _STUCK_SOC * self._battery.capacity_kwh

    def flow(self, battery_kw: float | None, duration_s: float) -> None:
        """The battery held this power. None: unknown, so a report may have moved as far as it could."""
        if battery_kw is None:
            self._unseen_s += duration_s
        elif self._kwh is not None:
            after_kwh = energy_after(self._battery, self._kwh, battery_kw, duration_s)
            self._blind_kwh += abs(after_kwh - self._kwh)
            self._unreported_kwh += after_kwh - self._kwh
            self.doubt(_COUNT_ERROR * battery_kw, duration_s)
            self._kwh = min(max(after_kwh, 0.0), self._battery.capacity_kwh)

    def report(self, time_s: float, energy_kwh: float) -> None:
        battery, counted_kwh = self._battery, self._counted_kwh
        if energy_kwh != self._reported_kwh:
            self._reported_kwh, self._unreported_kwh = energy_kwh, 0.0
            self._doubt_out_kwh = self._doubt_in_kwh = 0.0
        jump_kwh = _JUMP_SOC * battery.capacity_kwh
        unseen_kwh = max(battery.max_charge_kw, battery.max_discharge_kw) * self._unseen_s / HOUR_S
        # A report that was stuck leaps to where the count has gone meanwhile.
        expected_kwh = [kwh for kwh in (self._kwh, counted_kwh) if kwh is not None]
        off_kwh = min((abs(energy_kwh - kwh) for kwh in expected_kwh), default=0.0)
        if self.energy_kwh is None or off_kwh <= jump_kwh + unseen_kwh + self._blind_kwh:
            self._believe(energy_kwh)
        elif self._jump is None or abs(energy_kwh - self._jump[1]) > jump_kwh:
            self._jump = time_s, energy_kwh
        elif time_s - self._jump[0] >= min(_JUMP_STANDS_S[0] * (off_kwh / jump_kwh) ** 2, _JUMP_STANDS_S[1]):
            self._believe(energy_kwh)

    def _believe(self, energy_kwh: float) -> None:
        self._kwh, self._blind_kwh, self._unseen_s, self._jump = energy_kwh, 0.0, 0.0, None
