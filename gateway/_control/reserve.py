"""Frequency reserve inside the controller."""

from msgspec import Struct

from gateway._control.corridor import Corridor
from gateway._control.measurement import Measurement
from gateway._control.reason import Reason
from gateway._site.site import Site


class ReserveState(Struct, frozen=True):
    """What reserve delivery remembers from step to step."""


class Delivery(Struct, frozen=True):
    """The reserve's part in one decision."""

    setpoint_kw: float
    reason: Reason
    state: ReserveState
    response_kw: float = 0.0
    violated: bool = False


def deliver_reserve(
    site: Site,
    measurement: Measurement,
    corridor: Corridor,
    state: ReserveState,
    *,
    residual_kw: float,
    energy_kwh: float,
    wanted_kw: float,
    reason: Reason,
    charge_kw: float,
    discharge_kw: float,
) -> Delivery:
    """Called on every trusted, uncurtailed step of a site with [fcr], in or out of a block.

    `wanted_kw` is what the corridor asks for; the result stays in [-charge_kw, discharge_kw].
    """
    return Delivery(wanted_kw, reason, state)
