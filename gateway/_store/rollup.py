"""Quarter-hour sums of steps. Bills, forecasts and training read these, so raw steps can go."""

from collections.abc import Iterable, Iterator

from msgspec import Struct

from gateway._control.ledger import StepRecord
from gateway._core.time import DAY_S, HOUR_S, QUARTER_S, quarter_start

LIFTED_KW = 9_999_999.0


class Quarter(Struct):
    """One clock quarter-hour. Energies and costs cover `measured_s` of it."""

    time_s: float
    steps: float = 0.0
    measured_s: float = 0.0
    import_kwh: float = 0.0
    export_kwh: float = 0.0
    charge_kwh: float = 0.0
    discharge_kwh: float = 0.0
    grid_with_setpoint_kwh: float = 0.0
    curtailed_s: float = 0.0
    fcr_charge_kwh: float = 0.0
    fcr_discharge_kwh: float = 0.0
    fcr_violation_s: float = 0.0
    purchase_eur: float = 0.0
    forgone_eur: float = 0.0
    purchase_simulated_eur: float = 0.0
    forgone_simulated_eur: float = 0.0
    purchase_without_battery_eur: float = 0.0
    fcr_energy_eur: float = 0.0
    fcr_energy_simulated_eur: float = 0.0
    energy_kwh: float | None = None  # At the last step.
    export_limit_kw: float | None = None  # The lowest.
    fcr_kw: float = 0.0  # The highest.
    curtailed_from_s: float | None = None
    curtailed_until_s: float | None = None

    @property
    def grid_kwh(self) -> float:
        return self.import_kwh - self.export_kwh

    @property
    def battery_kwh(self) -> float:
        return self.discharge_kwh - self.charge_kwh

    @property
    def residual_kwh(self) -> float:
        return self.grid_kwh + self.battery_kwh

    def mean_kw(self, energy_kwh: float) -> float | None:
        """The mean over the measured time."""
        return energy_kwh * HOUR_S / self.measured_s if self.measured_s else None

    def billed_kw(self, energy_kwh: float) -> float:
        """The mean over the whole quarter-hour. One that a wrong clock filled twice does not count double."""
        return energy_kwh * HOUR_S / max(self.measured_s, QUARTER_S)


def with_releases(quarters: Iterable[Quarter]) -> Iterator[Quarter]:
    """For power tables, where a blank means that the last export limit still stands: spell out its end."""
    was_limited = False
    for quarter in quarters:
        was_limited |= quarter.export_limit_kw is not None
        if was_limited and quarter.export_limit_kw is None:
            quarter.export_limit_kw = LIFTED_KW
        yield quarter


def pieces(step: StepRecord) -> Iterator[tuple[float, float]]:
    """The start and length of the step's part in each quarter-hour that it touches."""
    start_s, left_s = step.time_s, min(max(0.0, step.duration_s), DAY_S)
    while True:
        length_s = min(left_s, quarter_start(start_s) + QUARTER_S - start_s)
        yield start_s, length_s
        left_s -= length_s
        if left_s <= 0:
            return
        start_s = quarter_start(start_s) + QUARTER_S


def add_piece(quarter: Quarter, step: StepRecord, start_s: float, length_s: float, *, shadow: bool) -> None:
    quarter.steps += start_s == step.time_s
    quarter.fcr_kw = max(quarter.fcr_kw, step.fcr_kw)
    quarter.fcr_violation_s += length_s * step.fcr_violation
    if step.energy_kwh is not None:
        quarter.energy_kwh = step.energy_kwh
    if (limit_kw := step.export_limit_kw) is not None:
        lowest_kw = quarter.export_limit_kw
        quarter.export_limit_kw = limit_kw if lowest_kw is None else min(limit_kw, lowest_kw)
    if step.curtailed:
        quarter.curtailed_s += length_s
        quarter.curtailed_from_s = min(start_s, quarter.curtailed_from_s or start_s)
        quarter.curtailed_until_s = max(start_s + length_s, quarter.curtailed_until_s or start_s)
    if step.grid_kw is not None and length_s > 0 and _is_sound(step):
        _add_energies(quarter, step, step.grid_kw, length_s)
        _add_costs(quarter, step, length_s / step.duration_s, shadow=shadow)


def _is_sound(step: StepRecord) -> bool:
    """One absurd reading or NaN would spoil the year's bill. The raw step still shows it."""
    size = abs(step.grid_kw or 0.0) + abs(step.battery_kw or 0.0) + abs(step.purchase_simulated_eur)
    return size < 1e9 and step.reason != "implausible"


def _add_energies(quarter: Quarter, step: StepRecord, grid_kw: float, length_s: float) -> None:
    hours = length_s / HOUR_S
    battery_kw = step.battery_kw or 0.0
    quarter.measured_s += length_s
    quarter.import_kwh += max(grid_kw, 0.0) * hours
    quarter.export_kwh += max(-grid_kw, 0.0) * hours
    quarter.discharge_kwh += max(battery_kw, 0.0) * hours
    quarter.charge_kwh += max(-battery_kw, 0.0) * hours
    quarter.grid_with_setpoint_kwh += (step.grid_with_setpoint_kw or 0.0) * hours
    quarter.fcr_discharge_kwh += max(step.fcr_response_kw, 0.0) * hours
    quarter.fcr_charge_kwh += max(-step.fcr_response_kw, 0.0) * hours


def _add_costs(quarter: Quarter, step: StepRecord, share: float, *, shadow: bool) -> None:
    quarter.purchase_eur += step.purchase_eur * share
    quarter.forgone_eur += step.forgone_eur * share
    quarter.purchase_simulated_eur += step.purchase_simulated_eur * share
    quarter.forgone_simulated_eur += step.forgone_simulated_eur * share
    quarter.purchase_without_battery_eur += step.purchase_without_battery_eur * share
    quarter.fcr_energy_simulated_eur += step.fcr_energy_eur * share
    if not shadow:  # In shadow mode the response never reached the meter.
        quarter.fcr_energy_eur += step.fcr_energy_eur * share
