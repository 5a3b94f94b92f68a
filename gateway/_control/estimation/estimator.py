"""From the links' samples to the frozen inputs of a control step."""

from collections.abc import Mapping
from math import inf, isfinite

from firmware_bridge._readings import Sample
from firmware_bridge._settings import Point
from gateway._control.estimation.energy import EnergyTracker
from gateway._control.estimation.meter import FreezeWatch, LatenessWatch
from gateway._control.estimation.residual import ResidualEstimator
from gateway._control.ledger import longest_booked_s
from gateway._control.measurement import Measurement
from gateway._control.reason import Reason
from gateway._plant.battery import energy_after
from gateway._site.site import Site

_BATTERY_POINTS = ("battery_kw", "soc", "energy_kwh")
_SILENT_BATTERY_S = 60.0


class StateEstimator:
    """Not thread-safe: the control loop calls it under its lock. Times are monotonic."""

    def __init__(self, site: Site, points: Mapping[str, Point], start_s: float) -> None:
        control, battery = site.control, site.battery
        self._site, self._points, self._start_s = site, points, start_s
        self._latest: dict[str, Sample] = {}
        self._stale_after_s = control.stale_after_s
        self.rated_kw = max(battery.max_charge_kw, battery.max_discharge_kw)
        self.export_limit_kw: float | None = None
        self.remembered_kwh: float | None = None  # From before the restart.
        self.energy = EnergyTracker(battery)
        self.meter_problem: str | None = None
        self.sample_s = -inf
        self.period_s = 1.0
        self._residual = ResidualEstimator(control.meter_delay_s, self.rated_kw, control.stale_after_s)
        self._freeze = FreezeWatch(self.rated_kw, control.meter_delay_s)
        self._lateness = LatenessWatch(control.stale_after_s)
        self._energy_point = "energy_kwh" if "energy_kwh" in points else "soc"
        self._is_shadow = control.mode == "shadow"
        self._simulated_kwh: float | None = None
        self._metered: tuple[float, float] | None = None  # Grid and battery power.
        self._meter_distrust = Reason.STARTING
        self._absurd_s = -inf  # When the battery last said something implausible.
        self._flowed_s, self._setpoint_kw = start_s, 0.0

    def take(self, name: str, sample: Sample) -> None:
        """Any sample but the meter's."""
        self._latest[name], value = sample, sample.value
        if value is None:
            if name == "battery_kw":
                self._residual.lose_reading()
            if sample.implausible is not None and name in _BATTERY_POINTS:
                self._absurd_s = sample.received_s
        elif name == "battery_kw":
            self._residual.read(sample.received_s, value)
        elif name == "export_limit_kw":
            self.export_limit_kw = value if isfinite(value) else None
        elif name == self._energy_point:
            self._let_flow(sample.received_s)
            capacity_kwh = self._site.battery.capacity_kwh
            energy_kwh = value * capacity_kwh if name == "soc" else min(value, capacity_kwh)
            self.energy.report(sample.received_s, energy_kwh)

    def take_meter(self, sample: Sample) -> None:
        at_s, grid_kw = sample.received_s, sample.value
        if at_s - self.sample_s <= self._stale_after_s:
            self.period_s = max(at_s - self.sample_s, 1.0)
        else:
            self._freeze.forget()
        self.sample_s, self._metered, self.meter_problem = at_s, None, sample.problem
        self._meter_distrust = Reason.STALE if sample.implausible is None else Reason.IMPLAUSIBLE
        if grid_kw is None:
            return
        if sample.time_s is not None and self._lateness.is_late(at_s, sample.time_s):
            self.meter_problem = "its samples arrive later than [control] stale_after_s"
            return
        battery_kw = self._residual.battery_kw(at_s, grid_kw)
        if not self._is_shadow and self._freeze.is_frozen(at_s, grid_kw, battery_kw):
            self.meter_problem = "its value stood still while the battery moved. Is the battery behind it?"
            self._meter_distrust = Reason.IMPLAUSIBLE
            return
        self._metered = grid_kw, battery_kw

    def commanded(self, at_s: float, setpoint_kw: float, in_control: bool) -> None:
        self._let_flow(at_s)
        self._setpoint_kw = setpoint_kw
        self._residual.command(at_s, setpoint_kw if in_control else None)

    def battery_kw(self, at_s: float) -> float | None:
        """The real battery's power now, as well as it is known."""
        reading_kw = self._value("battery_kw", at_s, self._stale_after_s)
        if reading_kw is None and self._metered and self.meter_is_fresh(at_s):
            return self._metered[1]
        return reading_kw

    def meter_is_fresh(self, at_s: float) -> bool:
        return at_s - self.sample_s <= self._stale_after_s

    def measure(self, at_s: float, time_s: float) -> tuple[Measurement, Reason | None]:
        """The inputs, and why the battery must stand still whatever they say."""
        stale_after_s = self._stale_after_s
        self._let_flow(at_s)
        metered = self._metered if self.meter_is_fresh(at_s) else None
        energy_kwh = self._energy_kwh(at_s)
        distrust = None
        if self.sample_s == -inf:
            distrust = Reason.STARTING if at_s - self._start_s <= stale_after_s else Reason.STALE
        elif metered is None:
            distrust = self._meter_distrust if self.meter_is_fresh(at_s) else Reason.STALE
        elif at_s - self._absurd_s <= stale_after_s:
            distrust = Reason.IMPLAUSIBLE
        # A battery's limits change seldom and may be sent only then, so the last value holds.
        measurement = Measurement(
            time_s=time_s,
            grid_kw=metered[0] if metered else None,
            battery_kw=metered[1] if metered else None,
            energy_kwh=energy_kwh,
            hold_s=self.period_s,
            frequency_hz=self._value("frequency_hz", at_s, stale_after_s),
            export_limit_kw=self.export_limit_kw,
            max_charge_kw=self._device_limit_kw("max_charge_kw", at_s),
            max_discharge_kw=self._device_limit_kw("max_discharge_kw", at_s),
        )
        return measurement, distrust

    def _value(self, name: str, at_s: float, max_age_s: float) -> float | None:
        """None where the point is not wired, missing or stale."""
        sample = self._latest.get(name)
        return sample.value if sample and at_s - sample.received_s <= max_age_s else None

    def _device_limit_kw(self, name: str, at_s: float) -> float | None:
        # In shadow mode they belong to the real battery's state of charge, not to the simulated one's.
        return None if self._is_shadow else self._value(name, at_s, inf)

    def _let_flow(self, at_s: float) -> None:
        duration_s = at_s - self._flowed_s
        if duration_s <= 0:
            return
        self._flowed_s = at_s
        self.energy.flow(self.battery_kw(at_s), duration_s)
        if self._simulated_kwh is not None:
            battery, duration_s = self._site.battery, min(duration_s, longest_booked_s(self._site))
            energy_kwh = energy_after(battery, self._simulated_kwh, self._setpoint_kw, duration_s)
            self._simulated_kwh = min(max(energy_kwh, 0.0), battery.capacity_kwh)

    def _energy_kwh(self, at_s: float) -> float | None:
        point, waited_s = self._points.get(self._energy_point), at_s - self._start_s
        if self._is_shadow:
            if self._simulated_kwh is None:
                known_kwh = self.energy.energy_kwh if self.remembered_kwh is None else self.remembered_kwh
                is_last_call = point is None or waited_s > self._stale_after_s
                half_kwh = self._site.battery.capacity_kwh / 2
                self._simulated_kwh = half_kwh if known_kwh is None and is_last_call else known_kwh
            return self._simulated_kwh
        # A battery that publishes only while it works would otherwise wait for us, and we for it.
        if self.remembered_kwh is not None and waited_s > _SILENT_BATTERY_S:
            if point and point.topic and self._energy_point not in self._latest:
                self.energy.report(at_s, self.remembered_kwh)
            self.remembered_kwh = None
        return self.energy.energy_kwh
