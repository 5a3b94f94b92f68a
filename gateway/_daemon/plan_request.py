"""What passes between the daemon and its planner process."""

from msgspec import Struct

from gateway._control.corridor import Block, Plan
from gateway._core.time import DAY_S
from gateway._site.site import Site
from gateway._tariff.demand import Demand

HISTORY_S = 28 * DAY_S


class PlanRequest(Struct, frozen=True, kw_only=True):
    site: Site
    state_dir: str
    model_path: str | None
    now_s: float
    energy_kwh: float
    demand: Demand
    charge_allowed: bool
    blocks: tuple[Block, ...]


class PlanReply(Struct, frozen=True, kw_only=True):
    plan: Plan
    model_error: str | None = None  # The plan was then made without the model.
