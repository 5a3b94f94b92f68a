"""What a planner or a rule hands to the controller."""

from bisect import bisect_right
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from gateway._core.time import QUARTER_S

EnergiesByResidual = tuple[tuple[float, float, float, float, float], ...]


class Corridor(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The room that the controller has in one step. None is no limit, so `Corridor()` is self-consumption.

    Energies are stored kWh, to be reached by the step's end: refill <= floor and ceiling <= sell.
    """

    floor_kwh: float = 0.0  # Below it, discharge only to hold the import limit.
    refill_kwh: float | None = None  # Below it, charge from the grid if allowed. None: at the floor.
    ceiling_kwh: float | None = None  # Above it, charge only to hold the export limit.
    sell_kwh: float | None = None  # Above it, discharge into the grid. None: at the ceiling.
    import_limit_kw: float | None = None  # On the clock quarter-hour's mean.
    # The import limit is for the peak charges: it holds in their windows, and a higher billed peak lifts it.
    limit_follows_peak: bool = False
    # Rows of (a peak term's `meter_id`, its limit in billed kW). Where given, the controller goes by these,
    # and `import_limit_kw` only tells the least of them in this step.
    peak_limits: tuple[tuple[int, float], ...] = ()
    export_limit_kw: float | None = None
    fcr_kw: float = 0.0  # Frequency reserve sold.
    # Rows of (residual_kw, floor, refill, ceiling, sell). Where given, the four energies are interpolated
    # from them at the residual of the moment: a worse hour than forecast keeps more, with no new plan.
    by_residual: EnergiesByResidual = ()
    # If given, it takes that table's place while the interlock forbids charging: energy is then dearer.
    by_residual_interlocked: EnergiesByResidual = ()
    # An operator's own battery power, in place of self-consumption and the four energies. No plan sets it.
    manual_kw: float | None = None
    # Rule strategies only. These narrow the corridor; they never weaken the two limits above.
    max_charge_kw: float | None = None
    max_discharge_kw: float | None = None
    charge_share: float = 1.0  # Of the surplus.
    discharge_share: float = 1.0  # Of the import.
    charge_kw_by_soc: tuple[tuple[float, float], ...] = ()  # (SoC, kW), interpolated.


WIDEST = Corridor()


class Block(Struct, frozen=True, kw_only=True):
    """A frequency reserve block whose gate has closed. With `power_kw` 0 it was weighed and not offered."""

    start_s: int
    end_s: int
    power_kw: float
    eur_per_mw: float = 0.0


class PlanStep(Struct, frozen=True, kw_only=True):
    """One quarter-hour: its corridor, and what the planner expects to happen inside it."""

    corridor: Corridor
    mean_kw: float = 0.0  # Forecast residual, with its band.
    p10_kw: float = 0.0
    p90_kw: float = 0.0
    battery_kw: float = 0.0
    energy_kwh: float = 0.0  # At the step's end.
    import_eur_per_kwh: float = 0.0
    export_eur_per_kwh: float = 0.0
    over_limit_kw: float = 0.0  # By how much even the best plan breaks a [grid] limit.


# What a plan rests on, best first. `rule` needs no forecast.
Basis = Literal["model", "power-curve", "persistence", "rule"]


class Plan(Struct, frozen=True, kw_only=True):
    """Corridors for successive clock quarter-hours."""

    made_s: float
    start_s: int
    basis: Basis
    steps: tuple[PlanStep, ...]
    start_energy_kwh: float = 0.0
    blocks: tuple[Block, ...] = ()  # Every block decided and not yet over; the next plan must be given them.
    notes: tuple[str, ...] = ()  # Fallbacks taken and limits that cannot be kept, in words.

    @property
    def end_s(self) -> int:
        return self.start_s + QUARTER_S * len(self.steps)

    def step_at(self, time_s: float) -> PlanStep | None:
        index = int((time_s - self.start_s) // QUARTER_S)
        return self.steps[index] if 0 <= index < len(self.steps) else None


def corridor_at(plan: Plan | None, time_s: float) -> Corridor:
    """The corridor in force."""
    step = plan.step_at(time_s) if plan else None
    return step.corridor if step else standing_corridor(plan)


def standing_corridor(plan: Plan | None) -> Corridor:
    """What is left of a plan when it has run out, or the time is in doubt: no trading, but its limits.

    The energy that it keeps in every step, whatever the price, is its margin for them.
    """
    if plan is None or not plan.steps:
        return WIDEST
    corridors = [step.corridor for step in plan.steps]
    limited = [corridor for corridor in corridors if corridor.import_limit_kw is not None]
    free = [corridor for corridor in corridors if not corridor.fcr_kw] or [WIDEST]
    return Corridor(
        floor_kwh=min(corridor.floor_kwh for corridor in free),
        refill_kwh=min(c.floor_kwh if c.refill_kwh is None else c.refill_kwh for c in free),
        import_limit_kw=min((corridor.import_limit_kw or 0.0 for corridor in limited), default=None),
        limit_follows_peak=any(corridor.limit_follows_peak for corridor in corridors),
        peak_limits=tuple(
            dict(sorted({row for c in corridors for row in c.peak_limits}, reverse=True)).items()
        ),
        export_limit_kw=corridors[-1].export_limit_kw,
    )


def corridor_for(corridor: Corridor, residual_kw: float, charge_allowed: bool = True) -> Corridor:
    """The corridor with the energies that `by_residual` gives for this residual."""
    rows = (
        corridor.by_residual if charge_allowed else corridor.by_residual_interlocked or corridor.by_residual
    )
    if not rows:
        return corridor
    passed = bisect_right(rows, residual_kw, key=lambda row: row[0])
    low, high = rows[max(passed - 1, 0)], rows[min(passed, len(rows) - 1)]
    share = (residual_kw - low[0]) / (high[0] - low[0]) if high[0] > low[0] else 0.0
    floor, refill, ceiling, sell = (a + share * (b - a) for a, b in zip(low[1:], high[1:], strict=True))
    return replace(corridor, floor_kwh=floor, refill_kwh=refill, ceiling_kwh=ceiling, sell_kwh=sell)
