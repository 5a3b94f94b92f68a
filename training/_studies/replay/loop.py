"""Play control steps through the real controller, with batteries that follow at once."""

from collections.abc import Callable
from math import inf, isnan, nan
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from gateway._control.corridor import WIDEST, Plan, corridor_at
from gateway._control.decide import ControlState, Decision, after_drawing, decide
from gateway._control.ledger import book_step
from gateway._control.measurement import Measurement
from gateway._control.peak_limit import import_limit_kw
from gateway._control.reason import Reason
from gateway._control.replan import needs_replan
from gateway._core.arrays import Floats
from gateway._core.time import QUARTER_S
from gateway._planning.fcr.book import FcrBook
from gateway._plant.battery import energy_after
from gateway._site.site import Site
from gateway._store.writer import Sink
from gateway._tariff.demand import roll_demand
from gateway._tariff.rates import rates_eur_per_kwh
from training._studies.replay.history import ControlSteps
from training._studies.replay.planning import ReplayPlanner
from training._studies.replay.plant import ReplayBatteries, generator_cap_kw
from training._studies.replay.trace import REASONS, BatteryTrace, Trace

START_SOC = 0.5
_CHUNK = 2048  # Steps turned into Python numbers at a time.
_REASON_INDEX = {reason: index for index, reason in enumerate(REASONS)}


class _StepResult(NamedTuple):
    battery_kw: float
    energy_kwh: float
    reason: int  # Into REASONS.
    import_limit_kw: float  # NaN: none.
    curtailed: bool
    fcr_kw: float
    fcr_response_kw: float
    idle_kw: float


class ReplayLoop:
    """One run. With no planner it is plain self-consumption."""

    def __init__(
        self,
        site: Site,
        planner: ReplayPlanner | None = None,
        book: FcrBook | None = None,
        sink: Sink | None = None,
    ) -> None:
        self._site, self._planner, self._book, self._sink = site, planner, book, sink
        self._energy_kwh = START_SOC * site.battery.capacity_kwh
        # One battery with constant efficiencies needs none of that, and is replayed faster without it.
        self._batteries = (
            ReplayBatteries(site, START_SOC) if site.batteries or site.battery.inverter else None
        )
        self._by_battery: list[float] = []  # With several: each one's power and energy, step after step.
        self._state = ControlState()
        self._last = Decision(0.0, Reason.STARTING, self._state)
        self._plan: Plan | None = None
        self._corridor = WIDEST
        self._quarter = -1
        self._was_curtailed = False

    def run(self, steps: ControlSteps, advance: Callable[[int], object] | None = None) -> Trace:
        """Play all steps; `advance` is told of each batch done."""
        buy, sell = rates_eur_per_kwh(self._site, steps.time_s, steps.spot_eur_per_mwh)
        cap_kw = generator_cap_kw(self._site, steps.export_limit_kw, sell)
        columns = (
            steps.time_s,
            steps.duration_s,
            steps.residual_kw,
            steps.export_limit_kw,
            steps.frequency_hz,
        )
        done = []
        for first in range(0, len(steps.time_s), _CHUNK):
            chunk = (column[first : first + _CHUNK].tolist() for column in (*columns, buy, sell, cap_kw))
            done.append(np.array([self._step(*inputs) for inputs in zip(*chunk, strict=True)]))
            if advance:
                advance(len(done[-1]))
        return _to_rows(self._site, steps, np.concatenate(done), np.array(self._by_battery), buy, sell)

    def _step(
        self,
        time_s: int,
        hold_s: int,
        residual_kw: float,
        limit_kw: float,
        hz: float,
        buy: float,
        sell: float,
        cap_kw: float,
    ) -> _StepResult:
        site = self._site
        if time_s // QUARTER_S != self._quarter:
            self._begin_quarter(time_s)
        corridor = self._corridor
        measurement = Measurement(
            time_s=time_s,
            grid_kw=residual_kw,
            energy_kwh=self._energy_kwh,
            hold_s=hold_s,
            frequency_hz=None if isnan(hz) else hz,
            export_limit_kw=None if isnan(limit_kw) else limit_kw,
            export_costs=sell < 0,
        )
        if batteries := self._batteries:
            decision = batteries.step(measurement, corridor, self._state)
            energy_kwh, idle_kw = batteries.energy_kwh, batteries.idle_kw
            for member in batteries.members if site.batteries else ():
                self._by_battery += member.power_kw, member.energy_kwh
        else:
            decision = decide(site, measurement, corridor, self._state)
            energy_kwh, idle_kw = (
                energy_after(site.battery, self._energy_kwh, decision.setpoint_kw, hold_s),
                0.0,
            )
        self._last, power_kw = decision, decision.setpoint_kw
        grid_kw = residual_kw - power_kw + idle_kw
        self._was_curtailed |= decision.curtailed
        self._state = after_drawing(site, decision.state, time_s, hold_s, grid_kw)
        if self._book:
            self._book.add(
                time_s,
                hold_s,
                corridor.fcr_kw,
                decision.fcr_response_kw,
                decision.fcr_violation,
                self._energy_kwh,
                measurement.frequency_hz,
            )
        if self._sink:
            metered = replace(measurement, grid_kw=grid_kw, battery_kw=power_kw - idle_kw)
            self._sink.add_step(
                book_step(
                    metered,
                    corridor,
                    decision,
                    decided_s=time_s,
                    duration_s=hold_s,
                    rates_eur_per_kwh=(buy, sell),
                    cap_kw=None if cap_kw == inf else cap_kw,
                )
            )
        self._energy_kwh = energy_kwh
        held_kw = import_limit_kw(site, corridor, decision.state.demand)
        return _StepResult(
            power_kw,
            self._energy_kwh,
            _REASON_INDEX[decision.reason],
            nan if held_kw is None else held_kw,
            decision.curtailed,
            corridor.fcr_kw,
            decision.fcr_response_kw,
            idle_kw,
        )

    def _begin_quarter(self, time_s: int) -> None:
        site, planner = self._site, self._planner
        self._quarter = time_s // QUARTER_S
        if planner is None:
            return
        self._state = replace(self._state, demand=roll_demand(site, self._state.demand, time_s))
        last = replace(self._last, state=self._state)
        released = self._was_curtailed and not last.curtailed
        if (
            released
            or time_s >= planner.next_input_s
            or needs_replan(site, self._plan, time_s, self._energy_kwh, last)
        ):
            self._plan = planner.plan(time_s, self._energy_kwh, self._state, brief=self._sink is None)
            self._was_curtailed = last.curtailed
            if self._book:
                self._book.commit(self._plan.blocks)
            if self._sink:
                self._sink.add_plan(self._plan)
        self._corridor = corridor_at(self._plan, time_s)


def _to_rows(
    site: Site, steps: ControlSteps, outcomes: Floats, by_battery: Floats, buy: Floats, sell: Floats
) -> Trace:
    first = np.flatnonzero(np.diff(steps.row, prepend=-1))
    last = np.append(first[1:], len(steps.row)) - 1
    duration_s = np.add.reduceat(steps.duration_s, first)

    def mean(values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values * steps.duration_s, first) / duration_s)

    power_kw, energy_kwh, reason, limit_kw, curtailed, fcr_kw, response_kw, idle_kw = outcomes.T
    cap_kw = generator_cap_kw(site, steps.export_limit_kw, sell)
    by_battery = by_battery.reshape(len(power_kw), len(site.batteries), 2)
    return Trace(
        time_s=steps.time_s[first],
        duration_s=duration_s,
        residual_kw=mean(steps.residual_kw),
        battery_kw=mean(power_kw),
        soc=energy_kwh[last] / site.battery.capacity_kwh,
        reason=reason[last].astype(np.int64),
        import_limit_kw=limit_kw[last],
        curtailed=curtailed[last] > 0,
        fcr_kw=mean(fcr_kw),
        fcr_response_kw=mean(response_kw),
        buy_eur_per_kwh=mean(buy),
        sell_eur_per_kwh=mean(sell),
        idle_kw=mean(idle_kw),
        export_cap_kw=mean(cap_kw),
        curtailed_kw=mean(np.maximum(power_kw - idle_kw - steps.residual_kw - cap_kw, 0)),
        curtailed_without_battery_kw=mean(np.maximum(-steps.residual_kw - cap_kw, 0)),
        batteries=tuple(
            BatteryTrace(
                battery.name, mean(by_battery[:, n, 0]), by_battery[last, n, 1] / battery.capacity_kwh
            )
            for n, battery in enumerate(site.batteries)
        ),
    )
