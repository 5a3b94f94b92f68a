"""The planner's side of a replay: models as they would have been trained, and plans from the past alone."""

from collections.abc import Iterator
from math import inf

import numpy as np

from gateway._control.corridor import Plan
from gateway._control.decide import ControlState
from gateway._core.table import Table
from gateway._core.time import DAY_S, QUARTER_S, quarter_start
from gateway._forecast.forecast import Forecast
from gateway._forecast.model import Model
from gateway._planning.export_limits import read_announcements, standing_signal
from gateway._planning.inputs import PlanningInputs
from gateway._planning.planner import make_plan, plan_end_s
from gateway._site.site import Site
from training._model.fit.training_set import standing_export_limit_kw, without_curtailment
from training._studies.replay.history import History, price_publication
from training._studies.replay.stretches import Stretch

_RECENT_S = 28 * DAY_S


class ReplayPlanner:
    """Makes each plan of one replay. `models` yields each stretch with its model, or nothing."""

    def __init__(
        self,
        site: Site,
        history: History,
        models: Iterator[tuple[Stretch, Model | None]],
        perfect_forecast: bool,
    ) -> None:
        self._site, self._history, self._models = site, history, models
        self._perfect_forecast = perfect_forecast
        self._uncurtailed = without_curtailment(site, history.power)
        self._announced, power = read_announcements(site), history.power
        self._signals = Table(
            power.time_s, power.duration_s, {"export_limit_kw": standing_export_limit_kw(power)}
        )
        self._model: Model | None = None
        self._retrain_s: float = -inf
        self._plan: Plan | None = None
        self.next_input_s: float = -inf  # When a model or prices next arrive, which calls for a new plan.
        self.plans_made = self.models_trained = 0
        self.untrained: list[Stretch] = []

    def plan(self, now_s: int, energy_kwh: float, state: ControlState, brief: bool) -> Plan:
        site, history = self._site, self._history
        while now_s >= self._retrain_s:
            self._begin_stretch()
        self.next_input_s = self._retrain_s
        prices = history.prices
        if prices is not None and not self._perfect_forecast:
            known_until_s, next_prices_s = price_publication(site, now_s)
            prices = prices.between(now_s - _RECENT_S, known_until_s)
            self.next_input_s = min(self.next_input_s, next_prices_s)
        signals = self._signals.between(now_s - _RECENT_S, now_s)
        inputs = PlanningInputs(
            now_s=now_s,
            energy_kwh=energy_kwh,
            demand=state.demand,
            charge_allowed=state.charge_allowed,
            power=self._uncurtailed.between(now_s - _RECENT_S, now_s).before(now_s),
            weather=history.weather,
            prices=prices,
            blocks=self._plan.blocks if self._plan else (),
            export_limits=self._announced + standing_signal(site, signals, now_s),
        )
        forecast = self._measured_as_forecast(now_s) if self._perfect_forecast else None
        self._plan = make_plan(site, self._model, inputs, forecast, brief)
        self.plans_made += 1
        return self._plan

    def _begin_stretch(self) -> None:
        stretch, self._model = next(self._models, (None, None))
        self._retrain_s = stretch.until_s if stretch else inf
        if self._model:
            self.models_trained += 1
        elif stretch:
            self.untrained.append(stretch)

    def _measured_as_forecast(self, now_s: int) -> Forecast:
        edges_s = np.arange(quarter_start(now_s), plan_end_s(self._site, now_s) + 1, QUARTER_S)
        return Forecast.certain(
            edges_s[:-1], np.nan_to_num(self._history.power.means("residual_kw", edges_s, 0))
        )
