"""The exact water and power equations. Arrays are [plant, step] unless they say otherwise.

The wedge volume counts toward the end level, so with it a plan can end on a high flow with less water
stored. Constant flow runs the turbines at any price, and is not held to the other limits.
"""

from dataclasses import dataclass

import numpy as np

from gateway._core.arrays import Floats, Ints
from gateway._core.time import HOUR_S
from gateway._hydro.cascade import Cascade, HydroPlant

MW_PER_M3S_AND_M = 1000 * 9.80665 / 1e6
WEIR_M_PER_S = 0.5  # Rössel's linear weir: spill = 0.5 m/s × width × height over the crest.


@dataclass(frozen=True)
class Scenario:
    """A cascade, and the prices and water that it meets in even steps."""

    cascade: Cascade
    start_s: int
    step_s: int
    price_eur_per_mwh: Floats  # [step]
    inflow_m3s: Floats  # What enters each reservoir other than from the plant above.

    @property
    def steps(self) -> int:
        return len(self.price_eur_per_mwh)

    @property
    def time_s(self) -> Ints:
        return self.start_s + self.step_s * np.arange(self.steps)

    @property
    def step_h(self) -> float:
        return self.step_s / HOUR_S

    def start_outflow_m3s(self, index: int) -> float:
        """What a plant released before the first step: unless given, all that reached it."""
        flow_m3s = 0.0
        for plant, inflow_m3s in zip(self.cascade.plants[: index + 1], self.inflow_m3s, strict=False):
            given_m3s = plant.start_outflow_m3s
            flow_m3s = flow_m3s + float(inflow_m3s[0]) if given_m3s is None else given_m3s
        return flow_m3s

    def routing(self, index: int) -> dict[int, float]:
        """The share of a plant's outflow that fills the next reservoir, by the steps that it lags."""
        travel_steps = self.cascade.plants[index].travel_minutes * 60 / self.step_s
        whole, part = int(travel_steps), travel_steps % 1
        # The wedge is travel time × the change in delayed flow, so it reaches one step further back.
        wedge = travel_steps if self.cascade.river.wedge_volume else 0.0
        shares = np.convolve([1 - part, part], [1 + wedge, -wedge])
        return {whole + lag: float(share) for lag, share in enumerate(shares) if abs(share) > 1e-12}

    def arriving_m3s(self, index: int, outflow_above_m3s: Floats) -> Floats:
        """All that fills a reservoir, by step. The first plant has none above, and ignores that outflow."""
        arriving_m3s: Floats = self.inflow_m3s[index].copy()
        if index:
            before_m3s = self.start_outflow_m3s(index - 1)
            for lag, share in self.routing(index - 1).items():
                arriving_m3s += share * np.r_[np.full(lag, before_m3s), outflow_above_m3s][: self.steps]
        return arriving_m3s


@dataclass(frozen=True)
class Operation:
    """What a schedule does to the river. Flows, head and power are means; a level is at its step's end."""

    turbine_m3s: Floats
    spill_m3s: Floats
    outflow_m3s: Floats
    level_m: Floats
    head_m: Floats
    power_mw: Floats
    energy_mwh: float
    revenue_eur: float


def operate(scenario: Scenario, turbine_m3s: Floats, gate_m3s: Floats) -> Operation:
    """Run flows through the river. An ungated weir spills by its level, whatever `gate_m3s` says."""
    spill_m3s, outflow_m3s, level_m = gate_m3s.copy(), np.zeros_like(gate_m3s), np.zeros_like(gate_m3s)
    for i, plant in enumerate(scenario.cascade.plants):
        kept_m3s = scenario.arriving_m3s(i, outflow_m3s[i - 1]) - turbine_m3s[i] - plant.bypass_m3s
        if plant.weir_width_m:
            spill_m3s[i] = weir_spill_m3s(plant, kept_m3s, scenario.step_s)
        outflow_m3s[i] = turbine_m3s[i] + spill_m3s[i] + plant.bypass_m3s
        level_m[i] = (
            plant.start_level_m + np.cumsum(kept_m3s - spill_m3s[i]) * scenario.step_s / plant.area_m2
        )
    head_m = _head_m(scenario.cascade, level_m, outflow_m3s)
    useful_m3s = [
        useful_flow_m3s(scenario.cascade, plant, flow_m3s)
        for plant, flow_m3s in zip(scenario.cascade.plants, turbine_m3s, strict=True)
    ]
    power_mw = MW_PER_M3S_AND_M * np.array(useful_m3s) * head_m
    step_mwh = power_mw.sum(axis=0) * scenario.step_h
    revenue_eur = float(step_mwh @ scenario.price_eur_per_mwh)
    return Operation(
        turbine_m3s, spill_m3s, outflow_m3s, level_m, head_m, power_mw, float(step_mwh.sum()), revenue_eur
    )


def constant_flow(scenario: Scenario) -> Operation:
    """The yardstick: each plant holds the one flow that ends on its target level, whatever the price."""
    turbine_m3s, gate_m3s = np.zeros_like(scenario.inflow_m3s), np.zeros_like(scenario.inflow_m3s)
    outflow_m3s = np.zeros(scenario.steps)
    for i, plant in enumerate(scenario.cascade.plants):
        passing_m3s = scenario.arriving_m3s(i, outflow_m3s) - plant.bypass_m3s
        to_store_m3 = (plant.target_level_m - plant.start_level_m) * plant.area_m2
        release_m3s = max(float(passing_m3s.mean()) - to_store_m3 / (scenario.steps * scenario.step_s), 0.0)
        turbine_m3s[i] = min(release_m3s, plant.max_turbine_m3s)
        if plant.weir_width_m:
            gate_m3s[i] = weir_spill_m3s(plant, passing_m3s - turbine_m3s[i], scenario.step_s)
        else:
            gate_m3s[i] = release_m3s - turbine_m3s[i]
        outflow_m3s = turbine_m3s[i] + gate_m3s[i] + plant.bypass_m3s
    return operate(scenario, turbine_m3s, gate_m3s)


def useful_flow_m3s(cascade: Cascade, plant: HydroPlant, turbine_m3s: Floats) -> Floats:
    """Turbine flow times the efficiency at that flow."""
    if plant.curve_m3s:
        return turbine_m3s * np.interp(turbine_m3s, plant.curve_m3s, plant.curve_efficiency)
    return turbine_m3s * cascade.river.efficiency


def weir_m3s_per_m(plant: HydroPlant) -> float:
    return WEIR_M_PER_S * (plant.weir_width_m or 0.0)


def weir_spill_m3s(plant: HydroPlant, kept_m3s: Floats, step_s: int) -> Floats:
    """Spill by the level at each step's end, which stays stable however small the pond."""
    m_per_m3s, m3s_per_m = step_s / plant.area_m2, weir_m3s_per_m(plant)
    over_crest_m, spills_m3s = plant.start_level_m - plant.crest_level_m, []
    for flow_m3s in kept_m3s.tolist():
        over_crest_m += flow_m3s * m_per_m3s
        if over_crest_m > 0:
            over_crest_m /= 1 + m3s_per_m * m_per_m3s
        spills_m3s.append(m3s_per_m * max(over_crest_m, 0.0))
    return np.array(spills_m3s)


def mean_level_m(cascade: Cascade, level_m: Floats) -> Floats:
    """The level that makes the head in each step."""
    start_m = np.array([[plant.start_level_m] for plant in cascade.plants])
    if not cascade.river.head_dependent:
        return np.broadcast_to(start_m, level_m.shape)
    before_m: Floats = np.hstack([start_m, level_m[:, :-1]])
    return (before_m + level_m) / 2


def _head_m(cascade: Cascade, level_m: Floats, outflow_m3s: Floats) -> Floats:
    headwater_m = mean_level_m(cascade, level_m)
    below_m = np.vstack([headwater_m[1:], np.full(level_m.shape[1], -np.inf)])
    floor_m = np.array([[plant.min_tailwater_level_m] for plant in cascade.plants])
    rise = np.array([[plant.tailwater_rise_m_per_m3s] for plant in cascade.plants])
    head_m: Floats = headwater_m - np.maximum(below_m, floor_m) - rise * outflow_m3s
    return head_m
