"""What a plan starts from."""

from dataclasses import dataclass, field
from math import inf

from msgspec.structs import replace

from gateway._control.corridor import Block
from gateway._core.errors import InputError
from gateway._core.table import Table
from gateway._planning.export_limits import ExportLimit, read_announcements
from gateway._site.site import Site
from gateway._tariff.demand import Demand, roll_demand


@dataclass(frozen=True, kw_only=True)
class PlanningInputs:
    """All that is known at `now_s`. The caller leaves out prices that are not yet published."""

    now_s: float
    energy_kwh: float
    demand: Demand = field(default_factory=Demand)  # What the peak terms have counted.
    charge_allowed: bool = False
    power: Table | None = None  # The site's own past; four weeks of quarter-hours are enough.
    weather: Table | None = None
    prices: Table | None = None
    blocks: tuple[Block, ...] = ()  # FCR blocks decided earlier, or awarded.
    export_limits: tuple[ExportLimit, ...] = ()  # Curtailments that are announced or in force.

    @property
    def billed_peak_kw(self) -> float:
        """The highest quarter-hour of the `demand_period` so far."""
        return self.demand.peak_kw


def stated_demand(site: Site, now_s: float, billed_peak_kw: float = 0.0) -> Demand:
    """A demand meter that has counted nothing, and knows the peaks of the site file and the one given."""
    demand = roll_demand(site, Demand(), now_s)
    return replace(demand, peak_kw=max(demand.peak_kw, billed_peak_kw))


def stated_inputs(site: Site, now_s: float, soc: float, billed_peak_kw: float) -> PlanningInputs:
    """The inputs of a plan that a user asks for, checked."""
    if not 0 <= soc <= 1:
        raise InputError(f"--soc {soc:g} is not a fraction from 0 to 1. Write 0.5 for 50 %.")
    if not 0 <= billed_peak_kw < inf:
        raise InputError(f"--billed-peak {billed_peak_kw:g} is not a power. Give kW, 0 or more.")
    return PlanningInputs(
        now_s=now_s,
        energy_kwh=soc * site.battery.capacity_kwh,
        demand=stated_demand(site, now_s, billed_peak_kw),
        export_limits=read_announcements(site),
    )
