"""All that is known of one battery: its power, energy and limits, and how it follows."""

from collections.abc import Mapping
from math import inf

from msgspec import Struct

from firmware_bridge._readings import Sample
from firmware_bridge._settings import Point, point_name
from gateway._control.estimation.cadence import Cadence
from gateway._control.estimation.energy import EnergyCount, EnergyTracker
from gateway._control.estimation.tracking import GainEstimator, TrackingWatch
from gateway._control.ledger import longest_booked_s
from gateway._plant.battery import energy_after
from gateway._site.plant import Battery
from gateway._site.site import Site

_LIMITS = ("max_charge_kw", "max_discharge_kw")
_SILENT_BATTERY_S = 60.0
_LONGEST_WATCHDOG_S = 900.0  # How long a battery is thought to hold a setpoint with nobody there.
_TAPER_SOC = 0.15  # A BMS may cut the power back this near to full or empty.


class BatteryMemory(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """What outlasts a restart."""

    energy_kwh: float | None = None
    count: EnergyCount | None = None
    charge_gain: float = 1.0
    discharge_gain: float = 1.0
    start_s: float | None = None
    setpoint_kw: float = 0.0


class BatteryEstimator:
    """In shadow mode its energy is that of a simulated battery, which follows our setpoints."""

    def __init__(
        self, site: Site, owner: str, battery: Battery, points: Mapping[str, Point], start_s: float
    ) -> None:
        self.owner, self.battery = owner, battery
        self.energy = EnergyTracker(battery)
        self.cadence = Cadence(site.control.stated_stale_after_s)  # Of its power reading.
        self.gain = GainEstimator(battery.rated_kw)
        self.tracking = TrackingWatch(battery.rated_kw)
        self.setpoint_kw = 0.0  # The power that it should give, before the trim.
        self.has_tracking_fault = self.has_frozen_reading = False
        self.is_reachable = True
        self.absurd_s = -inf  # When it last said something implausible.
        self._site, self._start_s, self._flowed_s = site, start_s, start_s
        self._energy_point = points.get(point_name(owner, "energy_kwh")) or points.get(
            point_name(owner, "soc")
        )
        self._energy_name = "energy_kwh" if point_name(owner, "energy_kwh") in points else "soc"
        self._is_shadow = site.control.mode == "shadow"
        # In shadow mode the limits belong to the real battery's state of charge, not to the simulated one's.
        wired = [name for name in _LIMITS if point_name(owner, name) in points and not self._is_shadow]
        self._limits_kw: dict[str, float | None] = dict.fromkeys(wired)
        self._reading_kw: float | None = None
        self._remembered_kwh: float | None = None
        self._simulated_kwh: float | None = None
        self._has_reported = False
        self._held_kw, self._held_s = 0.0, start_s  # The last setpoint that reached it, and when.

    @property
    def memory(self) -> BatteryMemory:
        known_kwh = self._simulated_kwh if self._is_shadow else self.energy.energy_kwh
        return BatteryMemory(
            energy_kwh=self._remembered_kwh if known_kwh is None else known_kwh,
            count=self.energy.count,
            charge_gain=round(self.gain.charge, 3),
            discharge_gain=round(self.gain.discharge, 3),
            start_s=self.tracking.start_s,
            setpoint_kw=round(self._held_kw, 3),
        )

    def resume(self, memory: BatteryMemory, away_s: float) -> None:
        self._remembered_kwh, self.tracking.start_s = memory.energy_kwh, memory.start_s
        self.gain.charge, self.gain.discharge = memory.charge_gain, memory.discharge_gain
        if memory.count:
            self.energy.resume(memory.count)
            self.energy.doubt(memory.setpoint_kw, min(away_s, _LONGEST_WATCHDOG_S))

    def take(self, name: str, sample: Sample, lag_s: float) -> None:
        value, at_s = sample.value, sample.received_s
        if sample.implausible is not None and name not in _LIMITS:
            self.absurd_s = at_s
        if name == "battery_kw":
            self.has_frozen_reading &= value == self._reading_kw
            self._reading_kw = value
            self.cadence.take(at_s, value)
            if value is not None and not self.has_frozen_reading:
                self.gain.read(at_s, value, lag_s)
        elif value is None:
            return
        elif name in self._limits_kw:
            self._limits_kw[name] = value
        elif name == self._energy_name:
            capacity_kwh, self._has_reported = self.battery.capacity_kwh, True
            self.energy.report(at_s, value * capacity_kwh if name == "soc" else min(value, capacity_kwh))

    def reading_kw(self, at_s: float) -> float | None:
        """None where it is not wired, missing, stale or frozen."""
        return self._reading_kw if self.cadence.is_fresh(at_s) and not self.has_frozen_reading else None

    def limit_kw(self, name: str) -> float | None:
        """A BMS may send a limit only when it changes, so the last one holds. With none yet, it is zero."""
        return (self._limits_kw[name] or 0.0) if name in self._limits_kw else None

    @property
    def unknown_limits(self) -> list[str]:
        return [point_name(self.owner, name) for name, kw in self._limits_kw.items() if kw is None]

    def let_flow(self, at_s: float, battery_kw: float | None) -> None:
        """Count `battery_kw` as having flowed since the last call."""
        duration_s = at_s - self._flowed_s
        if duration_s <= 0:
            return
        self._flowed_s = at_s
        self.energy.flow(battery_kw, duration_s)
        if not self.is_reachable:
            left_s = _LONGEST_WATCHDOG_S - (at_s - duration_s - self._held_s)
            self.energy.doubt(self._held_kw, min(duration_s, max(left_s, 0.0)))
        if self._simulated_kwh is not None:
            duration_s = min(duration_s, longest_booked_s(self._site))
            energy_kwh = energy_after(self.battery, self._simulated_kwh, self.setpoint_kw, duration_s)
            self._simulated_kwh = min(max(energy_kwh, 0.0), self.battery.capacity_kwh)

    def energy_kwh(self, at_s: float) -> float | None:
        point, waited_s = self._energy_point, at_s - self._start_s
        if self._is_shadow:
            if self._simulated_kwh is None:
                known_kwh = self.energy.energy_kwh if self._remembered_kwh is None else self._remembered_kwh
                is_last_call = point is None or waited_s > self._site.control.stale_after_s
                half_kwh = self.battery.capacity_kwh / 2
                self._simulated_kwh = half_kwh if known_kwh is None and is_last_call else known_kwh
            return self._simulated_kwh
        # A battery that publishes only while it works would otherwise wait for us, and we for it.
        if self._remembered_kwh is not None and waited_s > _SILENT_BATTERY_S:
            if point and point.topic and not self._has_reported:
                self.energy.report(at_s, self._remembered_kwh)
            self._remembered_kwh = None
        return self.energy.energy_kwh

    def watch(self, at_s: float, battery_kw: float | None, lag_s: float) -> None:
        """Hold its power against its setpoint. None: it is not ours to command, or its power is unknown."""
        if self.is_reachable and not self._is_shadow:
            self._held_kw, self._held_s = self.setpoint_kw, at_s
        soc = (self.energy.energy_kwh or 0.0) / self.battery.capacity_kwh
        tapers = soc < _TAPER_SOC if self.setpoint_kw > 0 else soc > 1 - _TAPER_SOC
        self.has_tracking_fault = battery_kw is not None and self.tracking.has_fault(
            at_s, self.setpoint_kw, battery_kw, lag_s, tapers
        )

    def runs_backward(self, at_s: float) -> bool:
        """It charges when told to discharge, or the reverse: a sign in the site file is wrong."""
        reading_kw = self.reading_kw(at_s) or 0.0
        return reading_kw * self.setpoint_kw < 0 and abs(reading_kw) > abs(self.setpoint_kw) / 2
