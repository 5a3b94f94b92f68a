"""The pool's other batteries, by the hour: enough to share each call by headroom."""

from dataclasses import dataclass

from gateway._core.arrays import Floats
from gateway._core.time import HOUR_S, QUARTER_S
from gateway._plant.battery import charge_room_kw, discharge_room_kw, energy_after
from gateway._site.plant import Battery
from training._studies.pool.offer import PoolMember, PoolOffer
from training._studies.pool.samples import DAY_MINUTES
from training._studies.pool.year import Year


@dataclass(slots=True)
class _Peer:
    count: float
    battery: Battery
    residual_kw: list[float]
    energy_kwh: float


class Peers:
    """Each kind of member uses the household's series, scaled to its size, with the load shifted by days."""

    def __init__(self, offer: PoolOffer, year: Year, members: tuple[PoolMember, ...], shares: Floats) -> None:
        self._offer = offer
        self._shares = shares.reshape(-1, 60).mean(axis=1).tolist()
        load = (year.load_kw * 60 / year.load_kw.sum()).reshape(-1, 60).mean(axis=1).tolist()
        pv = year.pv_kw_per_kwp.reshape(-1, 60).mean(axis=1).tolist()
        others = (offer.pool.batteries - 1) / sum(member.share for member in members)
        self._peers = []
        for index, member in enumerate(members, start=1):
            later_h = index * 3 * DAY_MINUTES // 60
            residual_kw = [
                member.consumption_kwh * used - member.pv_kwp * made
                for used, made in zip(load[later_h:] + load[:later_h], pv, strict=True)
            ]
            battery = offer.battery.sized(member.battery_kwh)
            self._peers.append(_Peer(others * member.share, battery, residual_kw, member.battery_kwh / 2))
        self._add_up()

    def shares_kw(self, battery: Battery, energy_kwh: float) -> tuple[float, float]:
        """One more battery's part of the reserve, by its energy for discharge and its room for charge."""
        reserve_kw, room_kwh = self._offer.pool.reserve_kw, battery.capacity_kwh - energy_kwh
        return (
            min(reserve_kw * energy_kwh / (self._stored_kwh + energy_kwh or 1), battery.max_discharge_kw),
            min(reserve_kw * room_kwh / (self._room_kwh + room_kwh or 1), battery.max_charge_kw),
        )

    def meet_criterion(self, battery: Battery, energy_kwh: float) -> bool:
        """Whether they and one more battery could hold the whole reserve for 15 minutes either way."""
        up_kw, down_kw = _holdable_kw(battery, energy_kwh)
        return min(self._up_kw + up_kw, self._down_kw + down_kw) >= self._offer.pool.reserve_kw

    def run_hour(self, hour: int, limited: bool, managed: bool) -> None:
        pool = self._offer.pool
        low_soc, high_soc = (pool.min_soc, pool.max_soc) if limited else (0.0, 1.0)
        share = self._shares[hour]
        for peer in self._peers:
            battery, energy_kwh, residual_kw = peer.battery, peer.energy_kwh, peer.residual_kw[hour]
            low_kwh, high_kwh = low_soc * battery.capacity_kwh, high_soc * battery.capacity_kwh
            if residual_kw > 0:
                power_kw = min(residual_kw, discharge_room_kw(battery, energy_kwh, low_kwh, HOUR_S))
            else:
                power_kw = max(residual_kw, -charge_room_kw(battery, energy_kwh, high_kwh, HOUR_S))
            power_kw += share * self.shares_kw(battery, energy_kwh)[share < 0]
            energy_kwh = energy_after(battery, energy_kwh, power_kw, HOUR_S)
            least_kwh, most_kwh = (low_kwh, high_kwh) if managed else (0.0, battery.capacity_kwh)
            peer.energy_kwh = min(max(energy_kwh, least_kwh), most_kwh)
        self._add_up()

    def _add_up(self) -> None:
        self._stored_kwh = self._room_kwh = self._up_kw = self._down_kw = 0.0
        for peer in self._peers:
            up_kw, down_kw = _holdable_kw(peer.battery, peer.energy_kwh)
            self._stored_kwh += peer.count * peer.energy_kwh
            self._room_kwh += peer.count * (peer.battery.capacity_kwh - peer.energy_kwh)
            self._up_kw += peer.count * up_kw
            self._down_kw += peer.count * down_kw


def _holdable_kw(battery: Battery, energy_kwh: float) -> tuple[float, float]:
    return (
        discharge_room_kw(battery, energy_kwh, 0.0, QUARTER_S),
        charge_room_kw(battery, energy_kwh, battery.capacity_kwh, QUARTER_S),
    )
