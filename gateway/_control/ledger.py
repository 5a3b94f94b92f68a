"""The record of one control step, with its costs."""

from msgspec import Struct

from gateway._control.corridor import Corridor
from gateway._control.decide import Decision
from gateway._control.limits import export_cap_kw, least
from gateway._control.measurement import Measurement
from gateway._core.time import HOUR_S
from gateway._site.site import Site
from gateway._tariff.prices import paid_export_kw

_LONGEST_BOOKED_S = 300.0


def longest_booked_s(site: Site) -> float:
    """Live, nothing is booked across a longer silence of the meter."""
    return max(_LONGEST_BOOKED_S, site.control.stale_after_s)


def paid_cap_kw(site: Site, measurement: Measurement) -> float | None:
    """The export above which nothing is sold, with or without the battery. None: all of it is sold."""
    cap_kw = export_cap_kw(site, measurement)
    if cap_kw is None:
        return None
    # A meter that shows more than a signal or a negative price allows proves that no generator holds it.
    return least(site.grid.export_limit_kw, max(cap_kw, -(measurement.grid_kw or 0.0)))


class BatteryStep(Struct, frozen=True, kw_only=True):
    """One of several batteries in a step."""

    name: str
    setpoint_kw: float
    battery_kw: float | None
    energy_kwh: float | None
    state: str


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
    pv_kw: float | None = None
    load_kw: float | None = None
    batteries: tuple[BatteryStep, ...] = ()  # Empty where the site has one.
    generation_limit_kw: float | None = None  # What the gateway set.
    import_limit_kw: float | None = None  # The grid operator's signal.
    clipped: bool = False  # Export stood at a cap, so the true surplus may be higher.
    export_cap_kw: float | None = None  # Export above it is lost, not sold.
    feed_in_without_battery_eur: float | None = 0.0  # None in a row of release 1.0.
    unpriced: bool = False  # The spot price was missing, so the costs hold only the fixed parts.


def book_step(
    measurement: Measurement,
    corridor: Corridor,
    decision: Decision,
    *,
    decided_s: float,
    duration_s: float,
    rates_eur_per_kwh: tuple[float, float],
    cap_kw: float | None = None,
) -> StepRecord:
    """Price one step over `duration_s`. `measurement` holds the real meter and battery readings."""
    grid_kw, battery_kw = measurement.grid_kw, measurement.battery_kw
    buy, sell = rates_eur_per_kwh
    hours = duration_s / HOUR_S

    def purchase_and_feed_in_eur(kw: float) -> tuple[float, float]:
        return max(kw, 0.0) * hours * buy, paid_export_kw(kw, cap_kw) * hours * sell

    real = simulated = without = (0.0, 0.0)
    with_setpoint_kw, fcr_energy_eur = None, 0.0
    if grid_kw is not None:
        residual_kw = grid_kw + (battery_kw or 0.0)
        with_setpoint_kw = residual_kw - decision.setpoint_kw
        real, simulated, without = map(purchase_and_feed_in_eur, (grid_kw, with_setpoint_kw, residual_kw))
        if decision.fcr_response_kw:
            unanswered = purchase_and_feed_in_eur(with_setpoint_kw + decision.fcr_response_kw)
            fcr_energy_eur = (simulated[0] - simulated[1]) - (unanswered[0] - unanswered[1])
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
        forgone_eur=without[1] - real[1],
        purchase_simulated_eur=simulated[0],
        forgone_simulated_eur=without[1] - simulated[1],
        purchase_without_battery_eur=without[0],
        fcr_energy_eur=fcr_energy_eur,
        pv_kw=measurement.pv_kw,
        load_kw=measurement.load_kw,
        import_limit_kw=measurement.import_limit_kw,
        export_cap_kw=cap_kw,
        feed_in_without_battery_eur=without[1],
    )
