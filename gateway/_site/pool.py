"""The [[batteries]] sections, and the one battery that they make for the planner."""

from collections.abc import Callable, Sequence
from typing import Annotated

from msgspec import Meta, field
from msgspec.structs import replace

from firmware_bridge._settings import BATTERY_POINTS, Point
from gateway._site.losses import Ageing, Inverter
from gateway._site.plant import Battery

MOST_BATTERIES = 8  # The least-loss split tries every set of running inverters.
OwnerName = Annotated[str, Meta(pattern=r"^[\w-]{1,40}\Z")]  # It becomes part of points' and columns' names.


class NamedBattery(Battery, frozen=True, kw_only=True):
    name: OwnerName
    points: dict[str, Point] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in self.points.keys() - set(BATTERY_POINTS):
            raise ValueError(f"points: {name} is not a battery's. Use {', '.join(BATTERY_POINTS)}")


def pooled(batteries: Sequence[Battery]) -> Battery:
    """Energies and powers add up. Efficiencies and prices are means, weighted by capacity."""
    capacity_kwh = sum(battery.capacity_kwh for battery in batteries)

    def mean(value: Callable[[Battery], float]) -> float:
        # Rounding keeps a mean of ones from passing one.
        return round(sum(value(battery) * battery.capacity_kwh for battery in batteries) / capacity_kwh, 12)

    pool = Battery(
        capacity_kwh=capacity_kwh,
        max_charge_kw=sum(battery.max_charge_kw for battery in batteries),
        max_discharge_kw=sum(battery.max_discharge_kw for battery in batteries),
        charge_efficiency=mean(lambda battery: battery.charge_efficiency),
        discharge_efficiency=mean(lambda battery: battery.discharge_efficiency),
        min_soc=mean(lambda battery: battery.min_soc),
        max_soc=mean(lambda battery: battery.max_soc),
        grid_charging=any(battery.grid_charging for battery in batteries),
        grid_discharging=any(battery.grid_discharging for battery in batteries),
        wear_eur_per_kwh=mean(lambda battery: battery.wear_eur_per_kwh),
        self_discharge_per_month=mean(lambda battery: battery.self_discharge_per_month),
        ageing=_pooled_ageing(batteries, capacity_kwh),
    )
    if any(battery.backup_soc for battery in batteries):
        pool = replace(pool, backup_soc=mean(lambda battery: battery.min_kwh / battery.capacity_kwh))
    return replace(pool, inverter=_pooled_inverter(batteries, pool.rated_kw))


def _pooled_inverter(batteries: Sequence[Battery], rated_kw: float) -> Inverter | None:
    """A curve that is exact at both ends: the leanest inverter alone at no load, and all at full load.

    The others' no-load losses are spread over the range, as a linear term. An inverter that never sleeps
    loses its no-load power whether it is used or not, so all of those count from the start.
    """
    if not any(battery.inverter for battery in batteries):
        return None
    units = [(battery.inverter or Inverter(), battery.rated_kw) for battery in batteries]
    no_load_kw = [inverter.no_load * kw for inverter, kw in units]
    idle_kw = [inverter.standby_kw if inverter.sleeps else inverter.no_load * kw for inverter, kw in units]
    first_kw = min(sum(idle_kw) + running - idle for running, idle in zip(no_load_kw, idle_kw, strict=True))
    later_kw = max(sum(no_load_kw) - first_kw, 0.0)
    return Inverter(
        no_load=min(first_kw / rated_kw, 0.3),
        linear=min((later_kw + sum(inverter.linear * kw for inverter, kw in units)) / rated_kw, 0.3),
        square=min(sum(inverter.square * kw for inverter, kw in units) / rated_kw, 0.3),
        sleeps=True,
        standby_kw=sum(idle_kw),
    )


def _pooled_ageing(batteries: Sequence[Battery], capacity_kwh: float) -> Ageing | None:
    """The cell that most money is tied up in, at the price of all that age."""
    values = [(b.ageing.cost_eur_per_kwh * b.capacity_kwh, b.ageing) for b in batteries if b.ageing]
    if not values:
        return None
    dearest = max(values, key=lambda pair: pair[0])[1]
    return replace(dearest, cost_eur_per_kwh=sum(eur for eur, _ in values) / capacity_kwh)
