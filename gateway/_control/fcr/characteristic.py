"""What frequency containment reserve asks of a battery: a response to frequency, and energy in hand."""

from functools import lru_cache

from msgspec import Struct

from gateway._site.fcr import Fcr
from gateway._site.plant import Battery

ROUNDING_MHZ = 1e-6  # 50 - 49.99 is not quite 0.01 in binary.
_PLAUSIBLE_SHARE = 0.1  # Of the nominal frequency; the reserve must work across 47.5 to 51.5 Hz.
# Full-power hours kept inside each edge of the working range, for the drift before a baseline takes hold.
# With the 15-minute criterion that makes 2 h in all, the size at which a reservoir stops being "limited".
_DRIFT_H = 0.75
_LEAST_RESTING_SHARE = 0.1  # Of the working range: correcting less than this would only churn energy.


class WorkingRange(Struct, frozen=True):
    """Stored energies, from the outside in."""

    low_kwh: float  # Between these, full power can be held either way for the criterion's time.
    high_kwh: float
    guard_low_kwh: float  # The site's import and export limits may use energy up to these.
    guard_high_kwh: float
    rest_low_kwh: float  # The baseline steers back to between these.
    rest_high_kwh: float
    shared: bool  # The battery is large enough to go on serving the site between the last two.


def deviation_mhz(fcr: Fcr, frequency_hz: float) -> float:
    """Positive when frequency is low, which calls for discharge."""
    return (fcr.nominal_hz - frequency_hz) * 1000


def is_plausible(fcr: Fcr, frequency_hz: float | None) -> bool:
    """False for a missing reading, and for one such as the 0 Hz of a meter that has lost its voltage."""
    return (
        frequency_hz is not None and abs(frequency_hz - fcr.nominal_hz) <= _PLAUSIBLE_SHARE * fcr.nominal_hz
    )


def activation(fcr: Fcr, deviation_mhz: float) -> float:
    """The share of the reserve to discharge, from -1 to 1. The dead band does not shift the line."""
    if abs(deviation_mhz) <= fcr.dead_band_mhz + ROUNDING_MHZ:
        return 0.0
    share = deviation_mhz / fcr.full_activation_mhz
    return 1.0 if share > 1 else -1.0 if share < -1 else share


@lru_cache(maxsize=64)
def working_range(battery: Battery, power_kw: float, criterion_minutes: float) -> WorkingRange:
    """The range for a reserve of `power_kw`, losses included. `low_kwh` > `high_kwh` if it does not fit."""
    criterion_kwh = power_kw * criterion_minutes / 60
    low_kwh = battery.min_kwh + criterion_kwh / battery.discharge_efficiency
    high_kwh = battery.max_kwh - criterion_kwh * battery.charge_efficiency
    widest_kwh = (high_kwh - low_kwh) * (1 - _LEAST_RESTING_SHARE) / 2
    if widest_kwh < 0:
        middle_kwh = (battery.min_kwh + battery.max_kwh) / 2
        return WorkingRange(low_kwh, high_kwh, middle_kwh, middle_kwh, middle_kwh, middle_kwh, False)
    margin_kwh = min(_DRIFT_H * power_kw, widest_kwh)
    return WorkingRange(
        low_kwh,
        high_kwh,
        low_kwh + margin_kwh / 3,
        high_kwh - margin_kwh / 3,
        low_kwh + margin_kwh,
        high_kwh - margin_kwh,
        margin_kwh < widest_kwh,
    )
