"""Quarter-hour sums of steps. Bills, forecasts and training read these, so raw steps can go."""

from collections.abc import Iterable, Iterator

from msgspec import Struct

from gateway._control.ledger import StepRecord
from gateway._core.time import DAY_S, HOUR_S, QUARTER_S, quarter_start
from gateway._tariff.prices import paid_export_kw

LIFTED_KW = 9_999_999.0
_ABSURD = 1e9  # In kW or EUR.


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
    import_simulated_kwh: float = 0.0
    import_without_battery_kwh: float = 0.0
    sold_kwh: float = 0.0  # Export up to the cap.
    sold_simulated_kwh: float = 0.0
    sold_without_battery_kwh: float = 0.0
    feed_in_without_battery_eur: float | None = 0.0  # None in a row of release 1.0.
    grid_charge_kwh: float = 0.0  # What the battery took while the site was importing.
    pv_kwh: float = 0.0
    pv_s: float = 0.0  # The time that `pv_kwh` covers.
    load_kwh: float = 0.0
    load_s: float = 0.0
    clipped_s: float = 0.0
    unpriced_s: float = 0.0  # Of `measured_s`: the spot price has not come yet.
    estimated_s: float = 0.0  # Of `measured_s`: the meter was silent, and its last residual stands in.

    @property
    def pv_kw(self) -> float | None:
        return self.pv_kwh * HOUR_S / self.pv_s if self.pv_s else None

    @property
    def load_kw(self) -> float | None:
        return self.load_kwh * HOUR_S / self.load_s if self.load_s else None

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
    if step.pv_kw is not None and abs(step.pv_kw) < _ABSURD:
        quarter.pv_kwh += step.pv_kw * length_s / HOUR_S
        quarter.pv_s += length_s
    if step.load_kw is not None and abs(step.load_kw) < _ABSURD:
        quarter.load_kwh += step.load_kw * length_s / HOUR_S
        quarter.load_s += length_s
    _add_metered(quarter, step, length_s, shadow=shadow)


def add_estimate(quarter: Quarter, estimate: StepRecord, length_s: float, *, shadow: bool) -> None:
    """Part of a gap between two steps. It counts as measured, but as no step."""
    before_s = quarter.measured_s
    _add_metered(quarter, estimate, length_s, shadow=shadow)
    quarter.estimated_s += quarter.measured_s - before_s


def _add_metered(quarter: Quarter, step: StepRecord, length_s: float, *, shadow: bool) -> None:
    if step.grid_kw is not None and length_s > 0 and _is_sound(step):
        quarter.clipped_s += length_s * step.clipped
        quarter.unpriced_s += length_s * step.unpriced
        _add_energies(quarter, step, step.grid_kw, length_s)
        _add_costs(quarter, step, length_s / step.duration_s, shadow=shadow)


def _is_sound(step: StepRecord) -> bool:
    """One absurd reading or NaN would spoil the year's bill. The raw step still shows it."""
    size = abs(step.grid_kw or 0.0) + abs(step.battery_kw or 0.0) + abs(step.purchase_simulated_eur)
    return size < _ABSURD and step.reason != "implausible"


def _add_energies(quarter: Quarter, step: StepRecord, grid_kw: float, length_s: float) -> None:
    hours = length_s / HOUR_S
    battery_kw = step.battery_kw or 0.0
    residual_kw, simulated_kw = grid_kw + battery_kw, step.grid_with_setpoint_kw or 0.0
    quarter.measured_s += length_s
    quarter.import_kwh += max(grid_kw, 0.0) * hours
    quarter.export_kwh += max(-grid_kw, 0.0) * hours
    quarter.discharge_kwh += max(battery_kw, 0.0) * hours
    quarter.charge_kwh += max(-battery_kw, 0.0) * hours
    quarter.grid_with_setpoint_kwh += simulated_kw * hours
    quarter.import_simulated_kwh += max(simulated_kw, 0.0) * hours
    quarter.import_without_battery_kwh += max(residual_kw, 0.0) * hours
    quarter.sold_kwh += paid_export_kw(grid_kw, step.export_cap_kw) * hours
    quarter.sold_simulated_kwh += paid_export_kw(simulated_kw, step.export_cap_kw) * hours
    quarter.sold_without_battery_kwh += paid_export_kw(residual_kw, step.export_cap_kw) * hours
    quarter.grid_charge_kwh += max(min(grid_kw, -battery_kw), 0.0) * hours
    quarter.fcr_discharge_kwh += max(step.fcr_response_kw, 0.0) * hours
    quarter.fcr_charge_kwh += max(-step.fcr_response_kw, 0.0) * hours


def _add_costs(quarter: Quarter, step: StepRecord, share: float, *, shadow: bool) -> None:
    quarter.purchase_eur += step.purchase_eur * share
    quarter.forgone_eur += step.forgone_eur * share
    quarter.purchase_simulated_eur += step.purchase_simulated_eur * share
    quarter.forgone_simulated_eur += step.forgone_simulated_eur * share
    quarter.purchase_without_battery_eur += step.purchase_without_battery_eur * share
    if quarter.feed_in_without_battery_eur is not None:
        quarter.feed_in_without_battery_eur += (step.feed_in_without_battery_eur or 0.0) * share
    quarter.fcr_energy_simulated_eur += step.fcr_energy_eur * share
    if not shadow:  # In shadow mode the response never reached the meter.
        quarter.fcr_energy_eur += step.fcr_energy_eur * share


def price_anew(quarter: Quarter, buy_eur_per_kwh: float, sell_eur_per_kwh: float, *, shadow: bool) -> None:
    """Price the energies again, now that the spot price is known. No price changes within a quarter-hour."""
    buy, sell = buy_eur_per_kwh, sell_eur_per_kwh
    quarter.purchase_eur = buy * quarter.import_kwh
    quarter.purchase_simulated_eur = buy * quarter.import_simulated_kwh
    quarter.purchase_without_battery_eur = buy * quarter.import_without_battery_kwh
    quarter.feed_in_without_battery_eur = sell * quarter.sold_without_battery_kwh
    quarter.forgone_eur = sell * (quarter.sold_without_battery_kwh - quarter.sold_kwh)
    quarter.forgone_simulated_eur = sell * (quarter.sold_without_battery_kwh - quarter.sold_simulated_kwh)
    # The sums do not say on which side of the meter the reserve's energy fell: take the prevailing one.
    reserve_price = buy if quarter.grid_with_setpoint_kwh > 0 else sell
    quarter.fcr_energy_simulated_eur = reserve_price * (quarter.fcr_charge_kwh - quarter.fcr_discharge_kwh)
    quarter.fcr_energy_eur = 0.0 if shadow else quarter.fcr_energy_simulated_eur
    quarter.unpriced_s = 0.0
