"""The planner process's one job. It imports the heavy libraries, so the daemon only names it."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

import msgspec
from msgspec.structs import replace

from gateway._control.corridor import Plan
from gateway._control.limits import uncurtailed_kw
from gateway._core.errors import InputError
from gateway._core.table import Table
from gateway._daemon.plan_request import HISTORY_S, PlanReply, PlanRequest
from gateway._feeds.tables import cached_table
from gateway._forecast.model import load_model
from gateway._planning.export_limits import read_announcements, standing_signal
from gateway._planning.inputs import PlanningInputs
from gateway._planning.planner import make_plan
from gateway._site.site import Site
from gateway._store.database import to_json
from gateway._store.reader import open_reader
from gateway._store.tables import power_table

_Input = TypeVar("_Input")


def plan(request: PlanRequest) -> PlanReply:
    """Plan with whatever can be read. What cannot is named in the plan's notes."""
    site, state_dir = request.site, Path(request.state_dir)
    notes: list[str] = []

    def read(reader: Callable[[], _Input]) -> _Input | None:
        try:
            return reader()
        except (InputError, OSError) as error:
            notes.append(f"Planned without this: {error}")
            return None

    past = read(partial(_own_past, state_dir, request.now_s))
    announced = read(partial(read_announcements, site)) or ()
    inputs = PlanningInputs(
        now_s=request.now_s,
        energy_kwh=request.energy_kwh,
        demand=request.demand,
        charge_allowed=request.charge_allowed,
        power=_uncurtailed(site, past),
        weather=read(partial(cached_table, site, state_dir, "weather")),
        prices=read(partial(cached_table, site, state_dir, "prices")),
        blocks=request.blocks,
        export_limits=announced + standing_signal(site, past, request.now_s),
    )
    model, model_error = None, None
    try:
        model = load_model(Path(request.model_path)) if request.model_path else None
    except (InputError, OSError) as error:
        model_error = str(error)
        notes.append(f"Planned without the model: {error}")
    made = make_plan(site, model, inputs)
    made = msgspec.json.decode(to_json(replace(made, notes=(*made.notes, *notes))), type=Plan)
    return PlanReply(plan=made, model_error=model_error)


def _own_past(state_dir: Path, now_s: float) -> Table | None:
    with open_reader(state_dir) as reader:
        return power_table(reader, now_s - HISTORY_S, now_s)


def _uncurtailed(site: Site, power: Table | None) -> Table | None:
    """Without the quarter-hours that were curtailed, which say nothing of the wind or the sun."""
    if power is not None and "export_limit_kw" in power:
        power = power.take(~(power["export_limit_kw"] < uncurtailed_kw(site)))
    return power or None
