"""What a way of running the batteries costs them, beside the bill."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import asdict

from gateway._core.arrays import Floats, Ints
from gateway._core.time import HOUR_S, YEAR_S
from gateway._plant.fade import stress_of
from gateway._site.plant import Battery
from gateway._site.site import Site
from gateway._tariff.bill import Bill, price_grid
from training._studies.replay.trace import Trace


class Course(NamedTuple):
    """One battery's rows."""

    battery: Battery
    time_s: Ints
    duration_s: Ints
    discharge_kw: Floats
    soc: Floats


class Fade(Struct, frozen=True):
    """Losses are shares of the capacity of the batteries that have an `ageing` section."""

    capacity_lost: float  # By a new battery, over the replay.
    capacity_lost_in_life: float  # Were it so used for its `life_years`.
    calendar_share: float  # Of that.
    cost_eur: float  # The replay's part of that loss, spread evenly over the life.


class BatteryBill(Bill, frozen=True, kw_only=True):
    """A bill with a battery. Wear and fade are no part of its total."""

    wear_eur: float = 0.0
    fade: Fade | None = None


def price_trace(site: Site, trace: Trace) -> BatteryBill:
    """The trace's bill, with each battery's own wear and fade."""
    rows = zip(site.batteries, trace.batteries, strict=True) if site.batteries else [(site.battery, trace)]
    courses = [
        Course(battery, trace.time_s, trace.duration_s, np.maximum(own.battery_kw, 0), own.soc)
        for battery, own in rows
    ]
    return with_wear(price_grid(site, trace, trace.grid_kw), courses)


def with_wear(bill: Bill, courses: Sequence[Course]) -> BatteryBill:
    wear_eur = (
        sum(c.battery.wear_eur_per_kwh * float(c.discharge_kw @ c.duration_s) for c in courses) / HOUR_S
    )
    return BatteryBill(**asdict(bill), wear_eur=wear_eur, fade=_fade(courses))


def _fade(courses: Sequence[Course]) -> Fade | None:
    capacity_kwh = lost_kwh = life_kwh = calendar_kwh = cost_eur = 0.0
    for battery, time_s, duration_s, _, soc in courses:
        if (ageing := battery.ageing) is None:
            continue
        resting_s = np.append(np.diff(time_s), duration_s[-1])  # Cells age through gaps too.
        stress, years = stress_of(ageing, soc, resting_s), float(resting_s.sum()) / YEAR_S
        capacity_kwh += battery.capacity_kwh
        lost_kwh += battery.capacity_kwh * stress.capacity_lost(years)
        life_kwh += battery.capacity_kwh * stress.capacity_lost(ageing.life_years)
        calendar_kwh += battery.capacity_kwh * stress.calendar_loss(ageing.life_years)
        cost_eur += stress.eur_per_year(battery.capacity_kwh) * years
    if not capacity_kwh:
        return None
    return Fade(lost_kwh / capacity_kwh, life_kwh / capacity_kwh, min(calendar_kwh / life_kwh, 1), cost_eur)
