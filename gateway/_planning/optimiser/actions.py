"""The four things a battery can do with a kWh, and what each earns or costs by the plant model."""

from typing import NamedTuple

import numpy as np

from gateway._core.arrays import Floats
from gateway._plant.ageing import cycle_eur_per_kwh
from gateway._plant.arrays import charge_efficiency_at, discharge_efficiency_at
from gateway._site.plant import Battery
from gateway._site.site import Site

# Whether a kWh that is worth just an action's price belongs in the battery. Covering now, buying later and
# storing now keep more options open. Selling is done now: a sale put off to the last quarter-hours of a dear
# hour is lost to any delay.
KEPT_ON_TIE = (False, False, True, False)


class Efficiencies(NamedTuple):
    """AC kWh for a stored kWh on discharge, and stored kWh for an AC kWh on charge."""

    cover: Floats | float  # Discharging into the load.
    refill: Floats | float  # Charging from the grid.
    store: Floats | float  # Charging from surplus.
    sale: Floats | float  # Discharging into the grid.


def action_efficiencies(battery: Battery, residual_kw: Floats | None = None) -> Efficiencies:
    """Trades run at full power. Covering and storing follow the residual, if one is given."""
    if battery.inverter is None:
        inward, outward = battery.charge_efficiency, battery.discharge_efficiency
        return Efficiencies(outward, inward, inward, outward)
    refill = float(charge_efficiency_at(battery, np.array(battery.max_charge_kw)))
    sale = float(discharge_efficiency_at(battery, np.array(battery.max_discharge_kw)))
    if residual_kw is None:
        return Efficiencies(sale, refill, refill, sale)
    cover = discharge_efficiency_at(battery, np.minimum(np.abs(residual_kw), battery.max_discharge_kw))
    store = charge_efficiency_at(battery, np.minimum(np.abs(residual_kw), battery.max_charge_kw))
    return Efficiencies(cover, refill, store, sale)


def action_prices(
    site: Site, buy: Floats, sell: Floats, residual_kw: Floats | None = None
) -> tuple[Floats, Floats, Floats, Floats]:
    """For a stored kWh: what covering load earns, buying costs, storing forgoes and selling earns."""
    battery = site.battery
    efficiency, wear = action_efficiencies(battery, residual_kw), cycle_eur_per_kwh(battery)
    cover, refill = (buy - wear) * efficiency.cover, buy / efficiency.refill
    store, sale = sell / efficiency.store, (sell - wear) * efficiency.sale
    if battery.inverter:
        # A residual too small to run the inverter well for can be served along with a trade.
        cover = np.maximum(cover, sale) if battery.grid_discharging else cover
        store = np.minimum(store, refill) if battery.grid_charging else store
    return cover, refill, store, sale
