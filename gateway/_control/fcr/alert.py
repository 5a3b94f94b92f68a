"""The grid's alert state, in which a battery may spend the energy that it otherwise keeps in hand."""

from msgspec import Struct

from gateway._control.fcr.characteristic import ROUNDING_MHZ
from gateway._core.time import HOUR_S

_STANDARD_MHZ, _STANDARD_S = 50.0, 15 * 60
_LARGE_MHZ, _LARGE_S = 100.0, 5 * 60
_INSTANT_MHZ = 200.0
_RECOVERY_S = 2 * HOUR_S


class Alert(Struct, frozen=True):
    """How long frequency has been away, and what follows from it."""

    active: bool = False
    standard_since_s: float | None = None
    large_since_s: float | None = None
    recover_by_s: float = 0.0  # The working range binds again from here.

    def excuses(self, time_s: float) -> bool:
        """Whether energy may lie outside the working range."""
        return self.active or 0 < self.recover_by_s - time_s <= _RECOVERY_S


def watch_alert(alert: Alert, time_s: float, deviation_mhz: float) -> Alert:
    """Alert begins after 15 min beyond 50 mHz, 5 min beyond 100, or at 200. It ends within 50 mHz."""
    size_mhz = abs(deviation_mhz)
    if size_mhz <= _STANDARD_MHZ + ROUNDING_MHZ:
        if alert.standard_since_s is None:
            return alert
        return Alert(recover_by_s=time_s + _RECOVERY_S if alert.active else alert.recover_by_s)
    if alert.active:
        return alert
    standard_since_s = time_s if alert.standard_since_s is None else alert.standard_since_s
    large_since_s = None
    if size_mhz > _LARGE_MHZ + ROUNDING_MHZ:
        large_since_s = time_s if alert.large_since_s is None else alert.large_since_s
    active = (
        size_mhz >= _INSTANT_MHZ - ROUNDING_MHZ
        or time_s - standard_since_s >= _STANDARD_S
        or (large_since_s is not None and time_s - large_since_s >= _LARGE_S)
    )
    return Alert(active, standard_since_s, large_since_s, alert.recover_by_s)
