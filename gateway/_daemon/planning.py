"""When to plan. The planning itself happens in a child process with a time limit."""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from math import ceil, inf
from pathlib import Path

from msgspec.structs import replace

from gateway._control.cycle import ControlCycle, CycleSnapshot
from gateway._control.fcr.blocks import offers_due
from gateway._control.replan import needs_replan
from gateway._core.child import ChildError, LimitedChild, StoppedError, TimeLimitError
from gateway._core.errors import InputError
from gateway._core.time import DAY_S, QUARTER_S, quarter_start
from gateway._daemon.clock_trust import SiteClock
from gateway._daemon.plan_in_force import PlanInForce
from gateway._daemon.plan_request import HISTORY_S, PlanReply, PlanRequest
from gateway._planning.fcr.commitments import Commitments
from gateway._site.site import Site
from gateway._store.reader import open_reader
from gateway._store.recorder import Recorder
from gateway._tariff.demand import roll_demand
from gateway._updates.service import ModelService

_PLAN_JOB = "gateway._daemon.plan_job:plan"
_POLL_S = 0.25
_FIRST_RETRY_S = 30.0
_log = logging.getLogger(__name__)


class PlanningService:
    def __init__(
        self,
        site: Site,
        state_dir: Path,
        clock: SiteClock,
        *,
        recorder: Recorder,
        models: ModelService,
        commitments: Commitments,
        plans: PlanInForce,
        cycle: ControlCycle,
        on_plan: Callable[[], None] | None,
    ) -> None:
        self.error: str | None = None  # Why the last attempt gave no plan.
        self._site, self._state_dir, self._clock = site, state_dir, clock
        self._recorder, self._models, self._commitments = recorder, models, commitments
        self._plans, self._cycle, self._on_plan = plans, cycle, on_plan
        self._child = LimitedChild(ceil(min(site.planning.time_limit_s, DAY_S)))
        self._thread = threading.Thread(target=self._work, name="planning", daemon=True)
        self._stopping = False
        self._requested = True  # The site file may have changed since the last plan.
        self._asked_quarter_s = 0
        self._failures, self._retry_s = 0, -inf

    def restore(self) -> None:
        """Take up the last plan, which is followed until a new one is made."""
        with suppress(InputError):
            if self._is_wanted():
                with open_reader(self._state_dir) as reader:
                    self._plans.plan = reader.latest_plan()

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping = True
        self._plans.outdated.set()
        self._child.stop()
        if self._thread.is_alive():
            self._thread.join(5)

    def _work(self) -> None:
        while not self._stopping:
            try:
                self._plan_if_due()
            except StoppedError:
                return
            except Exception as error:
                _log.exception("Planning failed unexpectedly.")
                self._note_failure(f"Planning failed with {error!r}")
            if self._plans.outdated.wait(_POLL_S / min(self._clock.speed, 10)):
                self._plans.outdated.clear()
                self._requested, self._retry_s = True, -inf

    def _plan_if_due(self) -> None:
        site, now_s, snapshot = self._site, self._clock.now_s(), self._cycle.snapshot
        energy_kwh = snapshot.measurement.energy_kwh
        if energy_kwh is None or not self._clock.is_trusted() or self._clock.monotonic_s() < self._retry_s:
            return
        if not self._requested:
            if quarter_start(now_s) == self._asked_quarter_s:
                return
            self._asked_quarter_s = quarter_start(now_s)
            is_due = needs_replan(site, self._plans.plan, now_s, energy_kwh, snapshot.decision)
            if not (is_due or offers_due(site, self._plans.plan, now_s)):
                return
        self._requested, self._asked_quarter_s = False, quarter_start(now_s)
        self._recorder.flush(5)  # The planner reads the site's past from the database.
        if self._is_wanted():
            self._make_plan(self._cycle.snapshot, energy_kwh)
        else:
            self._plans.plan = self.error = None

    def _is_wanted(self) -> bool:
        """With no model, under a day of history and constant prices, self-consumption beats a guess."""
        strategy, tariff = self._site.planning.strategy, self._site.tariff
        if self._site.fcr or strategy not in ("planned", "self-consumption"):
            return True
        prices_may_vary = tariff.follows_spot or bool(tariff.windows)
        return strategy == "planned" and (
            prices_may_vary or self._models.active() is not None or self._measured_s() >= DAY_S
        )

    def _measured_s(self) -> float:
        try:
            with open_reader(self._state_dir) as reader:
                query = "SELECT total(measured_s) FROM quarters WHERE site_id = ? AND time_s >= ?"
                since_s = self._clock.now_s() - HISTORY_S
                return float(reader.connection.execute(query, (reader.site_id, since_s)).fetchone()[0])
        except InputError:
            return 0.0

    def _make_plan(self, snapshot: CycleSnapshot, energy_kwh: float) -> None:
        now_s, model, state = self._clock.now_s(), self._models.active(), snapshot.decision.state
        request = PlanRequest(
            site=self._site,
            state_dir=str(self._state_dir),
            model_path=model.path if model else None,
            now_s=now_s,
            energy_kwh=energy_kwh,
            demand=roll_demand(self._site, state.demand, now_s),
            charge_allowed=state.charge_allowed,
            blocks=self._commitments.blocks(now_s),
        )
        try:
            reply, failure = self._ask_planner(request)
        except ChildError as error:
            self._note_failure(f"The planner {error}")
            return
        # A busy machine makes any plan slow, so a time-out does not count against a model.
        crash = f"the planner {failure}" if failure and not isinstance(failure, TimeLimitError) else None
        if model and (cause := reply.model_error or crash):
            self._models.planner_failed(model.sha256, cause)
        elif not failure:
            self._models.planner_succeeded()
        self._commitments.adopt(reply.plan.blocks, now_s)
        self._plans.plan, self.error, self._failures = reply.plan, None, 0
        self._recorder.add_plan(reply.plan)
        if self._on_plan:
            self._on_plan()
        if failure:
            self._note_failure(f"The plan was made without the model, because with it the planner {failure}")

    def _ask_planner(self, request: PlanRequest) -> tuple[PlanReply, ChildError | None]:
        """After a failure with a model, ask without it. If that fails too, the model is not at fault."""
        try:
            return self._child.call(_PLAN_JOB, request, PlanReply), None
        except ChildError as error:
            if request.model_path is None:
                raise
            return self._child.call(_PLAN_JOB, replace(request, model_path=None), PlanReply), error

    def _note_failure(self, message: str) -> None:
        self._failures += 1
        self.error, self._requested = message, True
        delay_s = min(_FIRST_RETRY_S * 2 ** min(self._failures - 1, 10), QUARTER_S)
        self._retry_s = self._clock.monotonic_s() + delay_s
