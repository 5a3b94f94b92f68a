"""Run the twin in real time, for as long as its power file lasts."""

import logging
import math
import threading
import time

from msgspec import Struct

from firmware_bridge._twin.plant import Fault, Plant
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
                    return SimulationResult(
                        elapsed_s,
                        plant.soc,
                        plant.battery_kw,
                        plant.charged_kwh,
                        plant.discharged_kwh,
                        plant.watchdog_trips,
                    )
                progress = _describe(plant)
            if elapsed_s - reported_s >= _PROGRESS_S:
                reported_s = elapsed_s
                _log.info("%5.0f s  %s", elapsed_s, progress)
            _switch_faults(twin, outages, elapsed_s)
            time.sleep(_TICK_S)
    finally:
        twin.stop()


def _switch_faults(twin: Twin, outages: list[Outage], elapsed_s: float) -> None:
    due = {outage.fault for outage in outages if outage.from_s <= elapsed_s < outage.until_s}
    for fault in Fault:
        if (fault in due) != (fault in twin.plant.faults):
            twin.set_fault(fault, fault in due)
            _log.info("%5.0f s  %s %s", elapsed_s, fault, "begins" if fault in due else "ends")


def _describe(plant: Plant) -> str:
    grid = "a gap in the file" if plant.grid_kw is None else f"grid {plant.grid_kw:.1f} kW"
    return (
        f"{grid}, setpoint {plant.setpoint_kw:.1f} kW, battery {plant.battery_kw:.1f} kW, SoC {plant.soc:.3f}"
    )
