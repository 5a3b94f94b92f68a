"""From the links' samples to the frozen inputs of a control step. Several batteries are pooled here."""

from collections.abc import Mapping
from math import inf

from firmware_bridge._readings import Sample
from firmware_bridge._settings import BATTERY_POINTS, SIGNALS, Point, owner_of, quantity
from gateway._control.estimation.battery import BatteryEstimator
from gateway._control.estimation.lag import CLEAR_EVIDENCE
from gateway._control.estimation.meter import FreezeWatch, LatenessWatch, SignWatch
from gateway._control.estimation.residual import ResidualEstimator
from gateway._control.estimation.signals import Signals
from gateway._control.estimation.swing import HuntingWatch, SwingWatch
from gateway._control.estimation.timing import Timing
from gateway._control.measurement import Measurement
from gateway._control.reason import Reason
from gateway._site.site import Site

_SIDE_POINT_STALE_S = 60.0  # For `pv_kw` and `load_kw`, which are only recorded.
_FROZEN_EVIDENCE = 2 * CLEAR_EVIDENCE  # Two moves.
_FROZEN_AT_ZERO_EVIDENCE = 4 * CLEAR_EVIDENCE  # A battery that has stopped is the likelier cause.
_DOUBT_WEIGHT = 3.0  # A restless load that springs back looks like a response half of the time.
_AT_CAP_SHARE = 0.005  # Of rated power: how closely a generator holds export at a cap.


class StateEstimator:
    """Not thread-safe: the control loop calls it under its lock. Times are monotonic."""

    def __init__(self, site: Site, points: Mapping[str, Point], start_s: float) -> None:
        rated_kw = site.battery.rated_kw
        self.batteries = {
            owner: BatteryEstimator(site, owner, battery, points, start_s)
            for owner, battery in site.batteries_by_owner.items()
        }
        self.signals = Signals(points)
        self.timing = Timing(site.control, rated_kw)
        self.sign = SignWatch(self.timing.meter)
        self.meter_problem: str | None = None
        self.export_cap_kw: float | None = None  # Where the generator may be holding export, if anywhere.
        self._site, self._start_s = site, start_s
        self._latest: dict[str, Sample] = {}
        self._residual = ResidualEstimator(rated_kw, self.timing.windows(0.0))
        self._freeze, self._lateness = FreezeWatch(rated_kw), LatenessWatch()
        self._swings = SwingWatch(rated_kw)
        self.hunting = HuntingWatch(self._swings, rated_kw)
        self._metered: tuple[float, float] | None = None  # Grid and battery power.
        self._unlearned: tuple[float, float] | None = None  # A meter sample's time and value.
        self._meter_distrust = Reason.STARTING
        self._checked_s = -inf
        self._unread_evidence = dict.fromkeys(self.batteries, 0.0)

    @property
    def sample_s(self) -> float:
        return self.timing.cadence.sample_s

    @property
    def settling_s(self) -> float:
        """The time after which the meter has shown a move for certain."""
        return self._residual.windows.meter_s + (self.timing.cadence.period_s or 1.0)

    def meter_is_fresh(self, at_s: float) -> bool:
        return self.timing.cadence.is_fresh(at_s)

    def is_at_cap(self, grid_kw: float) -> bool:
        """Export stands where a generator would hold it, so the meter may not show all of the surplus."""
        cap_kw = self.export_cap_kw
        if cap_kw is None:
            return False
        return abs(grid_kw + cap_kw) <= max(_AT_CAP_SHARE * self._site.battery.rated_kw, 0.01 * cap_kw)

    def take(self, name: str, sample: Sample) -> None:
        """Any sample but the meter's."""
        kind, at_s = quantity(name), sample.received_s
        if kind in SIGNALS:
            self.signals.take(name, sample.value)
        elif kind not in BATTERY_POINTS:
            self._latest[name] = sample
        elif kind != "battery_kw":
            self._let_flow(at_s)
            self.batteries[owner_of(name)].take(kind, sample, 0.0)
        else:
            lag = self.timing.reading.lag or self.timing.meter.lag
            self.batteries[owner_of(name)].take(kind, sample, lag.half_s if lag else 3.0)
            self._take_reading(at_s, may_have_stopped=sample.value is None)

    def take_meter(self, sample: Sample) -> None:
        at_s, grid_kw, cadence = sample.received_s, sample.value, self.timing.cadence
        if not cadence.is_fresh(at_s):
            self._freeze.forget()
            self.timing.meter.skip()
        cadence.take(at_s, grid_kw)
        self._metered, self.meter_problem = None, sample.problem
        self._meter_distrust = Reason.STALE if sample.implausible is None else Reason.IMPLAUSIBLE
        if grid_kw is None:
            self.timing.meter.skip()
            return
        if sample.time_s is not None and self._lateness.is_late(at_s, sample.time_s, cadence.stale_after_s):
            self.meter_problem = "its samples arrive later than [control] stale_after_s"
            return
        if self._pooled_reading_kw(at_s) is None:
            self._residual.lose_reading(may_have_stopped=False)
        # A battery that is not ours to command may keep the meter still, and so does a generator at a cap.
        is_commanded = any(battery.is_reachable for battery in self.batteries.values())
        must_move = bool(self._residual.setpoints) and is_commanded and not self.is_at_cap(grid_kw)
        # A repeated value is no news, unless the meter could have renewed it while the battery stood still.
        is_settled = at_s - cadence.changed_s > cadence.renewal_s and self._residual.is_still_since(
            cadence.changed_s
        )
        is_copy = must_move and cadence.changed_s < at_s and not is_settled
        battery_kw = self._residual.battery_kw(at_s, grid_kw, is_copy)
        if not must_move:
            self._freeze.forget()
        elif self._freeze.is_frozen(at_s, grid_kw, battery_kw, self._residual.possible, cadence.renewal_s):
            self.meter_problem = "its value stood still while the battery worked. Is the battery behind it?"
            self._meter_distrust = Reason.IMPLAUSIBLE
            return
        self._metered = grid_kw, battery_kw
        if not is_copy:
            self._swings.take(at_s, grid_kw + battery_kw)
        self._unlearned = at_s, grid_kw

    def commanded(self, at_s: float, setpoints_kw: Mapping[str, float], in_control: bool) -> None:
        """Each battery's setpoint has gone out. The learning is done here, where it delays none."""
        self._let_flow(at_s)
        if self._unlearned and self._residual.setpoints:
            self._learn(*self._unlearned)
        self._unlearned = None
        self._residual.command(at_s, sum(setpoints_kw.values()) if in_control else None)
        lag = self.timing.reading.lag
        for owner, battery in self.batteries.items():
            battery.setpoint_kw = setpoints_kw[owner]
            power_kw = self._power_kw(battery, at_s) if in_control and battery.is_reachable else None
            late_s = min(battery.cadence.renewal_s, 10.0) if lag is None else lag.half_s
            battery.watch(at_s, power_kw, max(late_s, self._site.control.meter_delay_s))
        self._residual.is_off_setpoint = all(
            b.has_tracking_fault and not b.reading_kw(at_s) for b in self.batteries.values()
        )
        self._residual.windows = self.timing.windows(
            max(b.cadence.renewal_s for b in self.batteries.values())
        )

    def battery_kw(self, at_s: float) -> float | None:
        """The real batteries' power now, as well as it is known."""
        reading_kw = self._pooled_reading_kw(at_s)
        if reading_kw is None and self._metered and self.meter_is_fresh(at_s):
            return self._metered[1]
        return reading_kw

    def measure(self, at_s: float, time_s: float) -> tuple[Measurement, Reason | None]:
        """The inputs, less the batteries' energy and limits; and any reason why all must stand still."""
        self._let_flow(at_s)
        cadence = self.timing.cadence
        metered = self._metered if cadence.is_fresh(at_s) else None
        distrust = None
        if cadence.sample_s == -inf:
            distrust = Reason.STARTING if at_s - self._start_s <= cadence.stale_after_s else Reason.STALE
        elif metered is None:
            distrust = self._meter_distrust if cadence.is_fresh(at_s) else Reason.STALE
        elif self.sign.must_stop(at_s, cadence.gap_s, any(b.setpoint_kw for b in self.batteries.values())):
            distrust = Reason.METER_REVERSED
        elif self.hunting.is_stopped(at_s):
            distrust = Reason.HUNTING
        swing = self.hunting.held or self._swings.swing(at_s, self.timing.following_lag_s)
        measurement = Measurement(
            time_s=time_s,
            grid_kw=metered[0] if metered else None,
            battery_kw=metered[1] if metered else None,
            energy_kwh=None,
            hold_s=cadence.gap_s,
            swing=swing if self._residual.setpoints else None,
            frequency_hz=self._value("frequency_hz", at_s, self._site.control.stale_after_s),
            export_limit_kw=self.signals.limit_kw("export_limit_kw"),
            import_limit_kw=self.signals.limit_kw("import_limit_kw"),
            pv_kw=self._value("pv_kw", at_s, _SIDE_POINT_STALE_S),
            load_kw=self._value("load_kw", at_s, _SIDE_POINT_STALE_S),
        )
        return measurement, distrust

    def _value(self, name: str, at_s: float, max_age_s: float) -> float | None:
        """None where the point is not wired, missing or stale."""
        sample = self._latest.get(name)
        return sample.value if sample and at_s - sample.received_s <= max_age_s else None

    def _pooled_reading_kw(self, at_s: float) -> float | None:
        """One of several that cannot be reached is not ours: whatever it does is part of the residual."""
        total_kw = 0.0
        for battery in self.batteries.values():
            if battery.is_reachable or len(self.batteries) == 1:
                if (reading_kw := battery.reading_kw(at_s)) is None:
                    return None
                total_kw += reading_kw
        return total_kw

    def _take_reading(self, at_s: float, may_have_stopped: bool) -> None:
        reading_kw, setpoints = self._pooled_reading_kw(at_s), self._residual.setpoints
        if reading_kw is None:
            self._residual.lose_reading(may_have_stopped)
        else:
            self._residual.read(at_s, reading_kw)
        # A wake-up is no dead time.
        if (
            reading_kw is None
            or not setpoints
            or any(b.tracking.is_starting for b in self.batteries.values())
        ):
            self.timing.reading.skip()
        else:
            self.timing.reading.learn(at_s, reading_kw, setpoints)

    def _power_kw(self, battery: BatteryEstimator, at_s: float) -> float | None:
        """Its reading; or else its share, by setpoint, of what the meter has shown."""
        if (reading_kw := battery.reading_kw(at_s)) is not None:
            return reading_kw
        pooled_kw, asked_kw = self.battery_kw(at_s), sum(b.setpoint_kw for b in self.batteries.values())
        if pooled_kw is None or len(self.batteries) == 1:
            return pooled_kw
        if not battery.is_reachable:
            return None
        return pooled_kw * battery.setpoint_kw / asked_kw if asked_kw else 0.0

    def _let_flow(self, at_s: float) -> None:
        for battery in self.batteries.values():
            battery.let_flow(at_s, self._power_kw(battery, at_s))

    def _learn(self, at_s: float, grid_kw: float) -> None:
        timing, found_s = self.timing, self.hunting.found_s
        self.hunting.take(at_s, grid_kw, timing.meter.is_clear)
        if self.hunting.found_s != found_s:
            timing.slow_down(self._residual.windows.meter_s)
        if self.is_at_cap(grid_kw):
            timing.meter.skip()
        elif timing.cadence.changed_s == at_s or timing.cadence.renewal_s < 2 * timing.cadence.gap_s:
            self._check_readings(at_s, timing.meter.learn(at_s, -grid_kw, self._residual.setpoints))

    def _check_readings(self, at_s: float, evidence: float) -> None:
        """A reading is frozen if it has stood still through moves that the meter has shown.

        If the meter then fails to show as many, the reading was right: the battery stands still.
        """
        checked_s, self._checked_s = self._checked_s, at_s
        for owner, battery in self.batteries.items():
            reading_kw, still_s = battery.reading_kw(at_s), at_s - battery.cadence.changed_s
            summed = max(self._unread_evidence[owner] + min(evidence, _DOUBT_WEIGHT * evidence), 0.0)
            if battery.has_frozen_reading:
                self._unread_evidence[owner] = min(summed, _FROZEN_EVIDENCE)
                battery.has_frozen_reading = summed > 0
                continue
            # One of several may rest while the others move.
            is_resting = len(self.batteries) > 1 and not (reading_kw or battery.setpoint_kw)
            if reading_kw is None or is_resting or battery.cadence.changed_s >= checked_s:
                self._unread_evidence[owner] = 0.0
                continue
            self._unread_evidence[owner] = summed
            is_off = abs(reading_kw - battery.setpoint_kw) > 0.05 * battery.battery.rated_kw
            if is_off and summed > (_FROZEN_EVIDENCE if reading_kw else _FROZEN_AT_ZERO_EVIDENCE):
                battery.has_frozen_reading = still_s > self._residual.windows.reading_s
