"""A control loop on paper: a battery with dead time and a ramp, a late meter and a late battery reading."""

from dataclasses import dataclass
from math import inf

from gateway._control.estimation.residual import ResidualEstimator

TICK_S = 0.05


@dataclass(frozen=True)
class Plant:
    samples_per_s: float = 1
    meter_delay_s: float = 0
    dead_time_s: float = 0
    ramp_kw_per_s: float = inf
    reading_delay_s: float | None = 0  # None: the battery does not report its power.
    poll_s: float = 1
    most_kw: float = 700  # What the battery really delivers; 0 ignores every setpoint.
    gain: float = 1


def run_loop(plant, residual_kw, duration_s, added_kw=lambda time_s: 0):
    """Cover `residual_kw(time_s)`, plus a reserve's `added_kw`. Returns (time, setpoint) for each sample."""
    estimator = ResidualEstimator(meter_delay_s=3, rated_kw=700, reading_stands_s=5)
    estimator.command(0, 0.0)
    setpoints, battery, grid, trace = [0.0], [0.0], [], []

    def ago(values, delay_s):
        return values[max(len(values) - 1 - round(delay_s / TICK_S), 0)]

    for tick in range(round(duration_s / TICK_S)):
        time_s = tick * TICK_S
        wanted_kw = min(max(plant.gain * ago(setpoints, plant.dead_time_s), -plant.most_kw), plant.most_kw)
        ramp_kw = plant.ramp_kw_per_s * TICK_S
        battery.append(min(max(wanted_kw, battery[-1] - ramp_kw), battery[-1] + ramp_kw))
        grid.append(residual_kw(time_s) - battery[-1])
        setpoints.append(setpoints[-1])
        if plant.reading_delay_s is not None and (tick + 1) % round(plant.poll_s / TICK_S) == 0:
            estimator.read(time_s, ago(battery, plant.reading_delay_s))
        if tick % round(1 / plant.samples_per_s / TICK_S) == 0:
            grid_kw = ago(grid, plant.meter_delay_s)
            covered_kw = grid_kw + estimator.battery_kw(time_s, grid_kw)
            setpoints[-1] = min(max(covered_kw + added_kw(time_s), -700), 700)
            estimator.command(time_s + 0.001, setpoints[-1])
            trace.append((time_s, setpoints[-1]))
    return trace


def steps(*levels):
    """A residual that starts at 0 and takes each (time, kW) in turn."""
    return lambda time_s: next((kw for start_s, kw in reversed(levels) if time_s >= start_s), 0.0)
