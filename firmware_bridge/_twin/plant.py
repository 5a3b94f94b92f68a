"""The physics of the twin: a residual, a battery with losses, and a meter. No threads and no clock."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from enum import StrEnum

from msgspec import Struct

from firmware_bridge._settings import BATTERY_POINTS, Point, owner_of, quantity

_HOUR_S = 3600
_RAMP_STEP_S = 0.1
_GARBAGE_KW = 2e6
_ASLEEP_AFTER_S = 15.0
_WAKING_SHARE = 0.01  # Of rated power. A smaller setpoint counts as rest.


class Fault(StrEnum):
    METER_DEAD = "meter-dead"
    METER_FROZEN = "meter-frozen"
    METER_GARBAGE = "meter-garbage"
    BATTERY_OFFLINE = "battery-offline"
    BATTERY_RESTART = "battery-restart"
    IGNORE_SETPOINT = "ignore-setpoint"
    SOC_STUCK = "soc-stuck"
    SOC_ZERO = "soc-zero"
    METER_REVERSED = "meter-reversed"
    READING_FROZEN = "reading-frozen"


class Hardware(Struct, frozen=True, kw_only=True):
    capacity_kwh: float
    max_charge_kw: float
    max_discharge_kw: float
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    meter_delay_s: float = 0.0
    meter_period_s: float = 0.0  # Its value is renewed this seldom, and repeated in between.
    response_delay_s: float = 0.0
    gain: float = 1.0  # The power delivered for each kW asked.
    wake_s: float = 0.0  # What a start from stand-by takes. The inverter goes there after a rest.
    ramp_kw_per_s: float = math.inf
    watchdog_s: float | None = None


class Conditions(Struct, frozen=True):
    """The site apart from its battery."""

    residual_kw: float
    export_limit_kw: float | None = None
    frequency_hz: float = 50.0


World = Callable[[float], Conditions | None]  # By time; None is a gap, in which the meter is silent.


class Plant:
    """`battery_kw`, `grid_kw` and `soc` are the truth; `read` gives what the instruments say."""

    def __init__(self, hardware: Hardware, world: World, start_s: float, soc: float = 0.5) -> None:
        self.hardware = hardware
        self.time_s = start_s
        self.energy_kwh = soc * hardware.capacity_kwh
        self.battery_kw = self.setpoint_kw = 0.0
        self.charged_kwh = self.discharged_kwh = 0.0
        self.watchdog_trips = 0
        self.faults: set[Fault] = set()
        self.others: list[Plant] = []  # Further batteries behind this plant's meter.
        self._world = world
        self._start_s = start_s
        self._fed_s: float | None = None
        self._worked_s = self._awake_s = -math.inf
        self._commands: deque[tuple[float, float]] = deque()  # When each takes effect, and its power.
        self._history = deque([(-math.inf, 0.0)])  # Since when the battery has had each power.
        self._held: dict[str, float | None] = {}

    @property
    def soc(self) -> float:
        return self.energy_kwh / self.hardware.capacity_kwh

    @property
    def grid_kw(self) -> float | None:
        conditions = self._world(self.time_s)
        return (
            conditions.residual_kw - sum(p.battery_kw for p in (self, *self.others)) if conditions else None
        )

    @property
    def metered_s(self) -> float:
        """The moment that the meter's reading is of."""
        if Fault.METER_FROZEN in self.faults and (held_s := self._held.get("metered_s")) is not None:
            return held_s
        period_s = self.hardware.meter_period_s
        renewed_s = self.time_s - (self.time_s - self._start_s) % period_s if period_s else self.time_s
        return max(renewed_s - self.hardware.meter_delay_s, self._start_s)

    def command(self, setpoint_kw: float) -> None:
        """A setpoint arrives now. It also feeds the watchdog."""
        self._fed_s = self.time_s
        self._commands.append((self.time_s + self.hardware.response_delay_s, setpoint_kw))
        self.advance(self.time_s)

    def advance(self, to_s: float) -> None:
        """Let time pass. It never runs backwards."""
        self._hold_readings()
        self._react()
        while self.time_s < to_s:
            self._run(min(to_s, self._next_event_s()))
            self._react()
        oldest_s = self.time_s - self.hardware.meter_delay_s - self.hardware.meter_period_s
        while len(self._history) > 1 and self._history[1][0] <= oldest_s:
            self._history.popleft()

    def read(self, name: str) -> float | None:
        """What the point of that name shows. None is no value, and an infinite export limit is no limit."""
        self._hold_readings()
        if name in self._held:
            return self._held[name]
        if name == "grid_kw" and Fault.METER_GARBAGE in self.faults:
            return _GARBAGE_KW
        if name in ("grid_kw", "frequency_hz") and Fault.METER_DEAD in self.faults:
            return None
        if name not in BATTERY_POINTS:
            return self._read_grid(name)
        if self.faults & {Fault.BATTERY_RESTART, Fault.BATTERY_OFFLINE}:
            return None
        if name in ("soc", "energy_kwh") and Fault.SOC_ZERO in self.faults:
            return 0.0
        return {
            "battery_kw": self.battery_kw,
            "soc": self.soc,
            "energy_kwh": self.energy_kwh,
            "max_charge_kw": self.hardware.max_charge_kw if self.soc < 1 else 0.0,
            "max_discharge_kw": self.hardware.max_discharge_kw if self.soc > 0 else 0.0,
        }[name]

    def power_at(self, time_s: float) -> float:
        """The battery's, for as far back as the meter lags."""
        return next((kw for since_s, kw in reversed(self._history) if since_s <= time_s), 0.0)

    def _read_grid(self, name: str) -> float | None:
        time_s = self.metered_s if name == "grid_kw" else self.time_s
        conditions = self._world(time_s)
        if conditions is None:
            return None
        if name == "grid_kw":
            then_kw = sum(plant.power_at(time_s) for plant in (self, *self.others))
            return (conditions.residual_kw - then_kw) * (-1 if Fault.METER_REVERSED in self.faults else 1)
        if name == "frequency_hz":
            return conditions.frequency_hz
        if name in ("pv_kw", "load_kw"):  # A residual does not tell them apart, so one of them is zero.
            return max(conditions.residual_kw * (1 if name == "load_kw" else -1), 0.0)
        limit_kw = conditions.export_limit_kw if name == "export_limit_kw" else None
        return math.inf if limit_kw is None else limit_kw

    def _hold_readings(self) -> None:
        if Fault.METER_FROZEN not in self.faults:
            self._held.pop("grid_kw", None)
            self._held.pop("metered_s", None)
        elif "grid_kw" not in self._held:
            self._held |= {"grid_kw": self._read_grid("grid_kw"), "metered_s": self.metered_s}
        if Fault.READING_FROZEN not in self.faults:
            self._held.pop("battery_kw", None)
        else:
            self._held.setdefault("battery_kw", self.battery_kw)
        if Fault.SOC_STUCK not in self.faults:
            self._held.pop("soc", None)
            self._held.pop("energy_kwh", None)
        elif "soc" not in self._held:
            self._held |= {"soc": self.soc, "energy_kwh": self.energy_kwh}

    def _watchdog_due_s(self) -> float:
        if self._fed_s is None or self.hardware.watchdog_s is None:
            return math.inf
        return self._fed_s + self.hardware.watchdog_s

    def _next_event_s(self) -> float:
        command_s = self._commands[0][0] if self._commands else math.inf
        ramp_s = self.time_s + _RAMP_STEP_S if self.battery_kw != self._target_kw() else math.inf
        awake_s = self._awake_s if self._awake_s > self.time_s else math.inf
        return min(command_s, ramp_s, awake_s, self._watchdog_due_s())

    def _react(self) -> None:
        """What happens in no time."""
        while self._commands and self._commands[0][0] <= self.time_s:
            self._follow(self._commands.popleft()[1])
        if self._watchdog_due_s() <= self.time_s:
            self.watchdog_trips += self.setpoint_kw != 0
            self.setpoint_kw, self._fed_s = 0.0, None
        if Fault.BATTERY_RESTART in self.faults:
            self.setpoint_kw = 0.0
            self._set_power(0.0)
        elif math.isinf(self.hardware.ramp_kw_per_s):
            self._set_power(self._target_kw())

    def _follow(self, setpoint_kw: float) -> None:
        least_kw = _WAKING_SHARE * self.hardware.max_discharge_kw
        if abs(self.setpoint_kw) > least_kw:
            self._worked_s = self.time_s
        elif abs(setpoint_kw) > least_kw and self.time_s - self._worked_s > _ASLEEP_AFTER_S:
            self._awake_s = self.time_s + self.hardware.wake_s
        self.setpoint_kw = setpoint_kw

    def _target_kw(self) -> float:
        if Fault.IGNORE_SETPOINT in self.faults or self.time_s < self._awake_s:
            return 0.0
        low_kw = -self.hardware.max_charge_kw if self.soc < 1 else 0.0
        high_kw = self.hardware.max_discharge_kw if self.soc > 0 else 0.0
        return min(max(self.hardware.gain * self.setpoint_kw, low_kw), high_kw)

    def _run(self, to_s: float) -> None:
        """Hold the power until `to_s`, then take one step of the ramp."""
        hardware, duration_s = self.hardware, to_s - self.time_s
        ac_kwh = self.battery_kw * duration_s / _HOUR_S
        if ac_kwh > 0:
            taken_kwh = min(ac_kwh / hardware.discharge_efficiency, self.energy_kwh)
            self.energy_kwh -= taken_kwh
            self.discharged_kwh += taken_kwh * hardware.discharge_efficiency
        else:
            full_kwh = min(self.energy_kwh - ac_kwh * hardware.charge_efficiency, hardware.capacity_kwh)
            self.charged_kwh += (full_kwh - self.energy_kwh) / hardware.charge_efficiency
            self.energy_kwh = full_kwh
        self.time_s = to_s
        gap_kw, reach_kw = self._target_kw() - self.battery_kw, hardware.ramp_kw_per_s * duration_s
        at_end = (ac_kwh > 0 and self.soc <= 0) or (ac_kwh < 0 and self.soc >= 1)
        if at_end:
            self._set_power(0.0)
        elif abs(gap_kw) <= reach_kw:
            self._set_power(self._target_kw())
        else:
            self._set_power(self.battery_kw + math.copysign(reach_kw, gap_kw))

    def _set_power(self, power_kw: float) -> None:
        if power_kw != self.battery_kw:
            self.battery_kw = power_kw
            self._history.append((self.time_s, power_kw))


class Plants:
    """A plant for each battery, by its name. The first has the site's meter."""

    def __init__(self, by_owner: Mapping[str, Plant]) -> None:
        self.by_owner = by_owner
        self.metered, *others = by_owner.values()
        self.metered.others = others

    def of(self, name: str) -> Plant:
        """The plant that the point of that name belongs to."""
        return (
            self.by_owner.get(owner_of(name), self.metered)
            if quantity(name) in BATTERY_POINTS
            else self.metered
        )

    def read(self, name: str, point: Point) -> float | None:
        value = self.of(name).read(quantity(name))
        return value if value is None or point.when_on is None else float(math.isfinite(value))
