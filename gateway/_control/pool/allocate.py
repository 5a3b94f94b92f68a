"""What several batteries can do together, and each one's share of a setpoint.

Least loss alone would empty the leanest battery first, and leave a peak with only the other's power. So the
energy that the corridor keeps is spread over the batteries in proportion to their power, and so is the room
that it keeps. The split loses least within those targets, and passes them only where it must.
"""

from collections.abc import Sequence
from typing import NamedTuple

from gateway._control.corridor import Corridor
from gateway._control.pool.split import ROUNDING_KW, LossCurve, least_loss_split, loss_curve
from gateway._plant.battery import charge_room_kw, discharge_room_kw, drain_kw, least_power_kw
from gateway._site.plant import Battery
from gateway._site.site import Site

# At most this share of what is stored is bound to its battery, so that some choice is left during a peak.
_MOST_KEPT = 0.7
# Two things keep inverters from switching on and off. One at rest is started only for energy that lasts
# this long, and only if that saves this share of its no-load loss on top.
_LEAST_RUN_S = 300.0
_START_PENALTY = 0.2
_TIE_KW = 1e-6  # Among equals, the fullest discharges and the emptiest charges.


class PoolMember(NamedTuple):
    """One battery just now. One that is out of service has limits of zero."""

    battery: Battery
    energy_kwh: float
    power_kw: float = 0.0  # Its last setpoint.
    max_charge_kw: float = float("inf")  # What the device allows.
    max_discharge_kw: float = float("inf")


class Rooms(NamedTuple):
    """The most that each battery may charge and discharge, as positive numbers."""

    charge_kw: list[float]
    discharge_kw: list[float]


def member_rooms(members: Sequence[PoolMember], residual_kw: float, hold_s: float) -> Rooms:
    """Each one's hard limits. Their sums are the pool's."""
    charge_kw, discharge_kw = [], []
    for battery, energy_kwh, _, max_charge_kw, max_discharge_kw in members:
        least_kw = least_power_kw(battery)
        inward_kw = min(charge_room_kw(battery, energy_kwh, battery.max_kwh, hold_s), max_charge_kw)
        outward_kw = min(discharge_room_kw(battery, energy_kwh, battery.min_kwh, hold_s), max_discharge_kw)
        charge_kw.append(inward_kw if inward_kw > least_kw else 0.0)
        discharge_kw.append(outward_kw if outward_kw > least_kw else 0.0)
    _share_out(charge_kw, [not member.battery.grid_charging for member in members], -residual_kw)
    _share_out(discharge_kw, [not member.battery.grid_discharging for member in members], residual_kw)
    return Rooms(charge_kw, discharge_kw)


def _share_out(rooms_kw: list[float], is_bound: list[bool], allowed_kw: float) -> None:
    """Batteries that must keep off the grid share the surplus, or the load, between them.

    Where that holds for all, the controller sees to it, and the split stays free.
    """
    if any(is_bound) and not all(is_bound):
        bound_kw = sum(kw for kw, bound in zip(rooms_kw, is_bound, strict=True) if bound)
        share = min(max(allowed_kw, 0.0) / bound_kw, 1.0) if bound_kw else 0.0
        rooms_kw[:] = [kw * share if bound else kw for kw, bound in zip(rooms_kw, is_bound, strict=True)]


def allocate(
    site: Site,
    members: Sequence[PoolMember],
    rooms: Rooms,
    corridor: Corridor,
    total_kw: float,
    hold_s: float,
) -> list[float]:
    """Each battery's setpoint. None charges while another discharges."""
    if not total_kw:
        return [0.0] * len(members)
    discharging, wanted_kw = total_kw > 0, abs(total_kw)
    room_for, hard_kw = (
        (discharge_room_kw, rooms.discharge_kw) if discharging else (charge_room_kw, rooms.charge_kw)
    )
    low_kwh, high_kwh = _targets_kwh(site, members, corridor)
    # First only those that are beyond their target on the far side, then all within their targets.
    for targets_kwh in (high_kwh, low_kwh) if discharging else (low_kwh, high_kwh):
        rooms_kw = [
            min(
                room_for(m.battery, m.energy_kwh, kwh, hold_s if m.power_kw else max(hold_s, _LEAST_RUN_S)),
                kw,
            )
            for m, kwh, kw in zip(members, targets_kwh, hard_kw, strict=True)
        ]
        if sum(rooms_kw) >= wanted_kw - ROUNDING_KW:
            break
    else:
        rooms_kw = hard_kw
    shares_kw = least_loss_split([_curve(member, discharging) for member in members], rooms_kw, wanted_kw)
    if discharging:
        return shares_kw
    # A charge under the inverter's own loss would drain the cells.
    return [-kw if drain_kw(m.battery, -kw) < 0 else 0.0 for m, kw in zip(members, shares_kw, strict=True)]


def _curve(member: PoolMember, discharging: bool) -> LossCurve:
    curve = loss_curve(member.battery, discharging)
    if not curve.constant_kw:
        return curve
    soc = member.energy_kwh / member.battery.capacity_kwh
    start_kw = 0.0 if member.power_kw else _START_PENALTY * abs(curve.constant_kw)
    return curve._replace(constant_kw=curve.constant_kw + start_kw + _TIE_KW * (-soc if discharging else soc))


def _targets_kwh(
    site: Site, members: Sequence[PoolMember], corridor: Corridor
) -> tuple[list[float], list[float]]:
    """The least and the most energy for each battery, so that the pool keeps its power for a limit or FCR."""
    pool, batteries = site.battery, [member.battery for member in members]
    energy_kwh = sum(member.energy_kwh for member in members)
    kept_kwh = room_kwh = 0.0
    if corridor.fcr_kw or corridor.import_limit_kw is not None or site.grid.import_limit_kw is not None:
        kept_kwh = min(corridor.floor_kwh - pool.min_kwh, _MOST_KEPT * (energy_kwh - pool.min_kwh))
    has_cap = corridor.export_limit_kw is not None or site.grid.export_limit_kw is not None
    if corridor.ceiling_kwh is not None and (corridor.fcr_kw or has_cap):
        room_kwh = min(pool.max_kwh - corridor.ceiling_kwh, _MOST_KEPT * (pool.max_kwh - energy_kwh))
    kept = _spread_kwh(batteries, [battery.max_discharge_kw for battery in batteries], kept_kwh)
    room = _spread_kwh(batteries, [battery.max_charge_kw for battery in batteries], room_kwh)
    return (
        [battery.min_kwh + kwh for battery, kwh in zip(batteries, kept, strict=True)],
        [battery.max_kwh - kwh for battery, kwh in zip(batteries, room, strict=True)],
    )


def _spread_kwh(batteries: list[Battery], powers_kw: list[float], total_kwh: float) -> list[float]:
    """Shares in proportion to power, so that all last equally long. What one cannot hold goes to the rest."""
    shares_kwh = [0.0] * len(batteries)
    usable_kwh = [battery.max_kwh - battery.min_kwh for battery in batteries]
    left_kwh, left_kw = max(total_kwh, 0.0), sum(powers_kw)
    for unit in sorted(range(len(batteries)), key=lambda unit: usable_kwh[unit] / powers_kw[unit]):
        shares_kwh[unit] = min(left_kwh * powers_kw[unit] / left_kw, usable_kwh[unit])
        left_kwh, left_kw = left_kwh - shares_kwh[unit], left_kw - powers_kw[unit]
    return shares_kwh
