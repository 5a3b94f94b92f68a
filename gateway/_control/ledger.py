"""The record of one control step, with its five costs."""

from msgspec import Struct

from gateway._control.corridor import Corridor
from gateway._control.decide import Decision
from gateway._control.measurement import Measurement
from gateway._core.time import HOUR_S
from gateway._site.site import Site

_LONGEST_BOOKED_S = 300.0


def longest_booked_s(site: Site) -> float:
    """Live, nothing is booked across a longer silence of the meter."""
    return max(_LONGEST_BOOKED_S, site.control.stale_after_s)


class StepRecord(Struct, frozen=True, kw_only=True):
    """One row of `results`. "Real" is the meter as read; "simulated" is the meter with the setpoint applied.

    The energy saving is purchase_without_battery - purchase - forgone, real or simulated.
    """

    time_s: float  # The meter's time.
    decided_s: float
    duration_s: float  # The time that the costs cover.
    grid_kw: float | None
    battery_kw: float | None
    setpoint_kw: float
    grid_with_setpoint_kw: float | None
    energy_kwh: float | None
    reason: str
    curtailed: bool = False
    export_limit_kw: float | None = None
    frequency_hz: float | None = None
    fcr_kw: float = 0.0
    fcr_response_kw: float = 0.0
    fcr_violation: bool = False
    purchase_eur: float = 0.0
    forgone_eur: float = 0.0
    purchase_simulated_eur: float = 0.0
    forgone_simulated_eur: float = 0.0
    purchase_without_battery_eur: float = 0.0
    fcr_energy_eur: float = 0.0  # What the frequency response added to the simulated costs.


def book_step(
    measurement: Measurement,
    corridor: Corridor,
    decision: Decision,
    *,
    decided_s: float,
    duration_s: float,
    rates_eur_per_kwh: tuple[float, float],
) -> StepRecord:
    """Price one step over `duration_s`. `measurement` holds the real meter and battery readings."""
    grid_kw, battery_kw = measurement.grid_kw, measurement.battery_kw
    real = simulated = without = (0.0, 0.0)
    with_setpoint_kw, fcr_energy_eur = None, 0.0
    if grid_kw is not None:
        residual_kw = grid_kw + (battery_kw or 0.0)
        with_setpoint_kw = residual_kw - decision.setpoint_kw
        real, simulated, without = (
            _costs_eur(residual_kw, kw, duration_s, rates_eur_per_kwh)
            for kw in (grid_kw, with_setpoint_kw, residual_kw)
        )
        if decision.fcr_response_kw:
            unanswered_kw = with_setpoint_kw + decision.fcr_response_kw
            fcr_energy_eur = sum(simulated) - sum(
                _costs_eur(residual_kw, unanswered_kw, duration_s, rates_eur_per_kwh)
            )
    return StepRecord(
        time_s=measurement.time_s,
        decided_s=decided_s,
        duration_s=duration_s,
        grid_kw=grid_kw,
        battery_kw=battery_kw,
        setpoint_kw=decision.setpoint_kw,
        grid_with_setpoint_kw=with_setpoint_kw,
        energy_kwh=measurement.energy_kwh,
        reason=decision.reason.value,
        curtailed=decision.curtailed,
        export_limit_kw=measurement.export_limit_kw,
        frequency_hz=measurement.frequency_hz,
        fcr_kw=corridor.fcr_kw,
        fcr_response_kw=decision.fcr_response_kw,
        fcr_violation=decision.fcr_violation,
        purchase_eur=real[0],
        forgone_eur=real[1],
        purchase_simulated_eur=simulated[0],
        forgone_simulated_eur=simulated[1],
        purchase_without_battery_eur=without[0],
        fcr_energy_eur=fcr_energy_eur,
    )


def _costs_eur(
    residual_kw: float, grid_kw: float, duration_s: float, rates_eur_per_kwh: tuple[float, float]
) -> tuple[float, float]:
    """Purchases, and the feed-in revenue forgone against having no battery."""
    buy, sell = rates_eur_per_kwh
    hours = duration_s / HOUR_S
    return max(grid_kw, 0.0) * hours * buy, (max(-residual_kw, 0.0) - max(-grid_kw, 0.0)) * hours * sell
