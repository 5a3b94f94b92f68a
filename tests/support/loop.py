"""The control cycle against the twin's plant, in simulated time and with no sockets."""

import random
from dataclasses import dataclass
from math import inf

import msgspec

from firmware_bridge._readings import Sample
from firmware_bridge._settings import Point
from firmware_bridge._twin.plant import Conditions, Hardware, Plant
from gateway._control.corridor import WIDEST
from gateway._control.cycle import ControlCycle, Orders
from gateway._control.memory import PersistedState
from gateway._control.reason import IDLE_REASONS
from tests.support.sites import factory

START_S = 1_770_681_600  # A clock quarter-hour begins here.
TICK_S = 0.25


def bench_site(battery=None, control=None, **changes):
    """100 kW and 200 kWh, so that a kW is a percent."""
    battery = {"capacity_kwh": 200, "max_charge_kw": 100, "max_discharge_kw": 100} | (battery or {})
    return factory(battery=battery, control={"mode": "active"} | (control or {}), **changes)


def steps(*levels):
    """A residual that starts at 0 and takes each (time, kW) in turn."""
    return lambda time_s: next((kw for start_s, kw in reversed(levels) if time_s >= start_s), 0.0)


def square(low_kw, high_kw, period_s):
    return lambda time_s: high_kw if time_s % period_s < period_s / 2 else low_kw


@dataclass(frozen=True)
class Row:
    time_s: float
    residual_kw: float
    battery_kw: float
    soc: float

    @property
    def grid_kw(self):
        return self.residual_kw - self.battery_kw


class Loop:
    """`flaws` are those of the twin's Hardware. The meter and the power reading carry seeded noise."""

    def __init__(
        self, load, site=None, *, soc=0.5, sent_s=1, has_reading=True, points=(), noise_kw=0.1, **flaws
    ):
        self.site, self.load, self.sent_s = site or bench_site(), load, sent_s
        battery = self.site.battery
        hardware = Hardware(
            capacity_kwh=battery.capacity_kwh,
            max_charge_kw=battery.max_charge_kw,
            max_discharge_kw=battery.max_discharge_kw,
            charge_efficiency=battery.charge_efficiency,
            discharge_efficiency=battery.discharge_efficiency,
            **flaws,
        )
        self.plant = Plant(hardware, lambda time_s: Conditions(self.load(time_s)), 0.0, soc)
        self.polled = ["soc", *(["battery_kw"] if has_reading else [])]
        names = ("grid_kw", "setpoint_kw", *self.polled, *points)
        self.points = {name: Point(link="plant", register=0) for name in names}
        self.corridor, self.frequency_hz, self.meter_is_silent = WIDEST, None, False
        self.rows, self.reasons = [], set()
        self._noise, self._noise_kw = random.Random(), noise_kw
        self._start()

    def _start(self):
        self.cycle = ControlCycle(self.site, self.points, self.time_s, START_S + self.time_s)
        self._in_control, self._stepped_s = False, -inf

    @property
    def time_s(self):
        return self.plant.time_s

    @property
    def battery(self):
        return self.cycle.estimator.batteries[""]

    def tell(self, name, value):
        self.cycle.estimator.take(name, Sample(value=value, received_s=self.time_s))

    def restart(self, away_s=0):
        text = msgspec.json.encode(self.cycle.persisted())
        self.plant.command(0.0)
        for _ in range(round(away_s / TICK_S)):
            self._advance()
        self._start()
        self.cycle.resume(msgspec.json.decode(text, type=PersistedState), self.time_s, START_S + self.time_s)

    def run(self, duration_s):
        """Returns the rows of that time."""
        first = len(self.rows)
        if self._stepped_s == -inf:
            self._poll()
        for _ in range(round(duration_s / TICK_S)):
            self._advance()
            if self.time_s % 1 == 0:
                self._poll()
            is_sent = (self.time_s - TICK_S) % self.sent_s == 0 and not self.meter_is_silent
            if is_sent or self.time_s - self._stepped_s > 1:
                self._step(self._meter_sample() if is_sent else None)
        return self.rows[first:]

    def _advance(self):
        self.plant.advance(self.time_s + TICK_S)
        self.rows.append(Row(self.time_s, self.load(self.time_s), self.plant.battery_kw, self.plant.soc))

    def _poll(self):
        for name in self.polled:
            self.tell(name, self.plant.read(name))
        if self.frequency_hz:
            self.tell("frequency_hz", self.frequency_hz(self.time_s))

    def _meter_sample(self):
        grid_kw = self.plant.read("grid_kw")
        if grid_kw is None:
            return None
        # The noise belongs to the measurement, so a repeated or frozen value repeats it too.
        self._noise.seed(self.plant.metered_s)
        return Sample(value=round(grid_kw + self._noise.gauss(0, self._noise_kw), 2), received_s=self.time_s)

    def _step(self, sample):
        self._stepped_s = self.time_s
        snapshot = self.cycle.step(self.time_s, START_S + self.time_s, Orders(corridor=self.corridor), sample)
        self.reasons.add(snapshot.decision.reason.value)
        self._in_control |= snapshot.decision.reason not in IDLE_REASONS
        if self._in_control:
            self.plant.command(snapshot.outputs["setpoint_kw"])
        self.cycle.note_written(self.time_s, self._in_control)


def grid_charged_wh(rows):
    return sum(min(max(-row.battery_kw, 0), max(row.grid_kw, 0)) for row in rows) * TICK_S / 3.6


def mean_grid_kw(rows):
    return sum(row.grid_kw for row in rows) / len(rows)
