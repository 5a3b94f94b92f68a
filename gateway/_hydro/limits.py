"""The limits of a cascade, stated once for the solver and for the check of its result."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf, isfinite
from typing import Literal

import numpy as np
from msgspec import Struct

from gateway._core.arrays import Floats
from gateway._core.time import format_time
from gateway._hydro.river import Operation, Scenario

Quantity = Literal["level", "end_level", "outflow", "ramp"]

_END_LEVEL_COST = 30.0
_TIERS = 4
_UNITS = {"level": "m", "end_level": "m", "outflow": "m3/s", "ramp": "m3/s per hour"}
_REPORTED_FROM = {"level": 5e-4, "end_level": 5e-4, "outflow": 5e-3, "ramp": 5e-3}


@dataclass(frozen=True)
class Limit:
    """One plant's quantity stays in [low, high]. `key` is the setting that asks for it."""

    plant: int
    key: str
    quantity: Quantity
    low: float = -inf
    high: float = inf

    def excess(self, scenario: Scenario, operation: Operation) -> Floats:
        """How far each step lies above (positive) or below (negative) the limit."""
        if self.quantity == "outflow":
            values = operation.outflow_m3s[self.plant]
        elif self.quantity == "ramp":
            before_m3s = scenario.start_outflow_m3s(self.plant)
            values = np.diff(operation.outflow_m3s[self.plant], prepend=before_m3s) / scenario.step_h
        else:
            values = operation.level_m[self.plant]
        excess: Floats = values - np.clip(values, self.low, self.high)
        if self.quantity == "end_level":
            excess[:-1] = 0
        return excess

    def m3s_per_unit(self, scenario: Scenario) -> float:
        """The flow that, held for one step, moves the quantity by one of its units."""
        if self.quantity in ("level", "end_level"):
            return scenario.cascade.plants[self.plant].area_m2 / scenario.step_s
        return scenario.step_h if self.quantity == "ramp" else 1.0

    def miss_prices(self, scenario: Scenario) -> list[tuple[float, float]]:
        """The tiers of a miss, as (width in m³/s, cost of 1 m³/s for a step), where water earns at most 1.

        The end level gives way first and the level limits last. A flow's price rises by tier, or a flood's
        excess could leave as one great wave at the same cost.
        """
        if self.quantity == "end_level":
            return [(inf, _END_LEVEL_COST)]
        # One step's miss of a ramp moves water in all the later steps.
        cost = _END_LEVEL_COST * min(max(scenario.steps, 100), 1000)
        if self.quantity == "level":
            return [(inf, 100 * cost)]
        if self.quantity == "ramp":
            span_m3s = self.high * scenario.step_h
        elif self.low > 0:
            span_m3s = self.low
        else:  # Up to the flood's own peak.
            span_m3s = max(float(scenario.inflow_m3s[: self.plant + 1].sum(axis=0).max()) - self.high, 0.0)
        tiers = [(span_m3s / _TIERS, cost * (1 + tier / _TIERS)) for tier in range(_TIERS)]
        return [*tiers, (inf, 3 * cost)]


class Violation(Struct, frozen=True):
    """An unbroken run of steps, [from, until), in which a plant misses a limit."""

    plant: str
    limit: str
    from_time: str
    until_time: str
    side: Literal["above", "below"]
    amount: float  # At its worst.
    unit: str

    def __str__(self) -> str:
        when = f"by up to {self.amount:g} {self.unit} from {self.from_time} until {self.until_time}"
        if self.limit == "end_level_m":
            when = f"by {self.amount:g} {self.unit} at {self.until_time}"
        return f"{self.plant}: {self.side} {self.limit} {when}"


def limits_of(scenario: Scenario) -> Iterator[Limit]:
    cascade = scenario.cascade
    for i, plant in enumerate(cascade.plants):
        yield Limit(i, "min_level_m", "level", low=plant.min_level_m)
        if isfinite(plant.top_level_m):
            key = "crest_level_m" if plant.max_level_m is None else "max_level_m"
            yield Limit(i, key, "level", high=plant.top_level_m)
        if isfinite(cascade.max_river_m3s(plant)):
            yield Limit(i, "max_river_m3s", "outflow", high=cascade.max_river_m3s(plant))
        if plant.min_flow_m3s > plant.bypass_m3s:
            yield Limit(i, "min_flow_m3s", "outflow", low=plant.min_flow_m3s)
        if ramp := plant.max_ramp_m3s_per_hour:
            yield Limit(i, "max_ramp_m3s_per_hour", "ramp", -ramp, ramp)
        if cascade.river.end_condition != "free":
            high_m = plant.target_level_m if cascade.river.end_condition == "exact" else inf
            yield Limit(i, "end_level_m", "end_level", plant.target_level_m, high_m)


def find_violations(scenario: Scenario, operation: Operation) -> list[Violation]:
    found = []
    for limit in limits_of(scenario):
        excess = limit.excess(scenario, operation)
        # A ramp that is too steep is above its limit, whichever way it goes.
        excess = np.abs(excess) if limit.quantity == "ramp" else excess
        broken = np.abs(excess) > _REPORTED_FROM[limit.quantity]
        for first, last in np.flatnonzero(np.diff(np.r_[False, broken, False])).reshape(-1, 2).tolist():
            found.append(
                Violation(
                    plant=scenario.cascade.plants[limit.plant].name,
                    limit=limit.key,
                    from_time=format_time(scenario.start_s + first * scenario.step_s),
                    until_time=format_time(scenario.start_s + last * scenario.step_s),
                    side="above" if excess[first] > 0 else "below",
                    amount=round(float(np.abs(excess[first:last]).max()), 3),
                    unit=_UNITS[limit.quantity],
                )
            )
    return found
