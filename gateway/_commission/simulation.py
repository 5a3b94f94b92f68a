"""Run the twin in real time, for as long as its power file lasts."""

import logging
import math
import threading
import time

from msgspec import Struct

from firmware_bridge._settings import point_name
from firmware_bridge._twin.plant import Plant, Plants
from firmware_bridge._twin.twin import Twin
from gateway._commission.playback import Outage
from gateway._core.clock import Clock

_TICK_S = 0.05
_PROGRESS_S = 10.0
_log = logging.getLogger(__name__)


class SteadyClock(Clock):
    """Wall time without jumps. The plant would simulate a jump as that much running time."""

    def __init__(self) -> None:
        self._offset_s = super().now_s() - self.monotonic_s()

    def now_s(self) -> float:
        return self.monotonic_s() + self._offset_s


class SimulationResult(Struct, frozen=True):
    duration_s: float
    soc: float
    battery_kw: float
    charged_kwh: float
    discharged_kwh: float
    watchdog_trips: int


def run_twin(
    twin: Twin, duration_s: float, outages: list[Outage], stopping: threading.Event
) -> SimulationResult:
    start_s, reported_s = twin.plant.time_s, -math.inf
    _switch_faults(twin, outages, 0.0)
    twin.start()
    try:
        while True:
            with twin.now() as plant:
                elapsed_s = plant.time_s - start_s
                if stopping.is_set() or elapsed_s >= duration_s:
                    return _result(elapsed_s, list(twin.plants.by_owner.values()))
                progress = _describe(twin.plants)
            if elapsed_s - reported_s >= _PROGRESS_S:
                reported_s = elapsed_s
                _log.info("%5.0f s  %s", elapsed_s, progress)
            _switch_faults(twin, outages, elapsed_s)
            time.sleep(_TICK_S)
    finally:
        twin.stop()


def _result(duration_s: float, plants: list[Plant]) -> SimulationResult:
    """Of all batteries together."""
    return SimulationResult(
        duration_s,
        sum(plant.energy_kwh for plant in plants) / sum(plant.hardware.capacity_kwh for plant in plants),
        sum(plant.battery_kw for plant in plants),
        sum(plant.charged_kwh for plant in plants),
        sum(plant.discharged_kwh for plant in plants),
        sum(plant.watchdog_trips for plant in plants),
    )


def _switch_faults(twin: Twin, outages: list[Outage], elapsed_s: float) -> None:
    for owner, plant in twin.plants.by_owner.items():
        due = {o.fault for o in outages if o.from_s <= elapsed_s < o.until_s and o.battery in (None, owner)}
        for fault in sorted(due ^ plant.faults):
            twin.set_fault(fault, fault in due, owner)
            _log.info(
                "%5.0f s  %s %s", elapsed_s, point_name(owner, fault), "begins" if fault in due else "ends"
            )


def _describe(plants: Plants) -> str:
    grid_kw = plants.metered.grid_kw
    batteries = (
        f"{owner} setpoint {p.setpoint_kw:.1f} kW, battery {p.battery_kw:.1f} kW, SoC {p.soc:.3f}".lstrip()
        for owner, p in plants.by_owner.items()
    )
    return f"{'a gap in the file' if grid_kw is None else f'grid {grid_kw:.1f} kW'}, {'; '.join(batteries)}"
