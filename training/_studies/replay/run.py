"""A whole replay: train, plan, control, and price the outcome."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np
from msgspec.structs import asdict, replace

from gateway._core.time import HOUR_S, calendar_years, format_time
from gateway._planning.fcr.book import FcrBook
from gateway._site.site import Site
from gateway._store.replay import replay_store
from gateway._tariff.bill import Bill, price_grid
from gateway._tariff.traps import concession_fee_lost, support_lost
from training._progress import progress_bar
from training._studies.replay.foresight import foresight_bill
from training._studies.replay.history import History, control_steps
from training._studies.replay.loop import ReplayLoop
from training._studies.replay.models import Fitting, stretch_models
from training._studies.replay.notes import (
    CROSS_FIT_NOTE,
    UNUSED_PRICES_NOTE,
    borrowed_prices_note,
    days_of,
    no_model_note,
)
from training._studies.replay.planning import ReplayPlanner
from training._studies.replay.stretches import Stretch
from training._studies.replay.trace import Trace
from training._studies.replay.wear import BatteryBill, Fade, price_trace


@dataclass(frozen=True)
class Replay:
    """The outcome, beside no battery and, if they were asked for, the plain rule and perfect foresight."""

    site: Site
    trace: Trace
    bill: BatteryBill
    without_battery: Bill
    plain_rule: BatteryBill | None
    foresight: BatteryBill | None
    reserve: FcrBook | None
    plans_made: int
    models_trained: int
    cross_fit: bool = False
    untrained: tuple[Stretch, ...] = ()  # The stretches that wanted a model and had none.
    prices_borrowed_s: tuple[int, int] | None = None
    has_unused_prices: bool = False

    def saving_eur(self, bill: Bill | None = None) -> float:
        """Against no battery; by default the replay's own."""
        return self.without_battery.total_eur - (bill or self.bill).total_eur

    def net_saving_eur(self, bill: Bill | None = None) -> float:
        """The saving less the wear that the site file prices. Yardsticks are compared by this."""
        bill = bill or self.bill
        return self.saving_eur(bill) - (bill.wear_eur if isinstance(bill, BatteryBill) else 0.0)

    @property
    def years(self) -> float:
        """The length of the range, in calendar years."""
        return calendar_years(int(self.trace.time_s[0]), self.trace.end_s, self.site.zone)

    def saving_percent(self, bill: Bill | None = None) -> float | None:
        """Of what imports and the demand charge cost without a battery."""
        supply_eur = self.without_battery.purchase_eur + self.without_battery.demand_eur
        return 100 * self.saving_eur(bill) / supply_eur if supply_eur else None

    @property
    def discharged_kwh(self) -> float:
        return float(np.maximum(self.trace.battery_kw, 0) @ self.trace.duration_s) / HOUR_S

    @property
    def grid_charge_kwh(self) -> float:
        trace = self.trace
        return float(np.minimum(trace.grid_kw, -trace.battery_kw).clip(0) @ trace.duration_s) / HOUR_S

    @property
    def cycles(self) -> float:
        """Full cycles of the rated capacity."""
        battery = self.site.battery
        return self.discharged_kwh / battery.discharge_efficiency / battery.capacity_kwh

    @property
    def wear_eur(self) -> float:
        return self.bill.wear_eur

    @property
    def reserve_eur(self) -> float:
        """What frequency reserve earned. It is no part of the bill."""
        return self.reserve.totals().fcr_revenue_eur if self.reserve else 0.0

    @property
    def notes(self) -> list[str]:
        """What qualifies the result, in words."""
        notes = [CROSS_FIT_NOTE] if self.cross_fit else []
        if self.has_unused_prices:
            notes.append(UNUSED_PRICES_NOTE)
        if self.prices_borrowed_s:
            notes.append(borrowed_prices_note(*self.prices_borrowed_s))
        if self.untrained:
            notes.append(
                no_model_note(
                    self.trace,
                    self.untrained,
                    peak_is_billed=self.without_battery.demand_eur > 0,
                    at_most_eur=self.net_saving_eur(self.foresight) - self.net_saving_eur()
                    if self.foresight
                    else None,
                    cross_fit=self.cross_fit,
                )
            )
        traps = (
            concession_fee_lost(self.site, self.without_battery, self.bill, self.years),
            support_lost(self.site, self.bill, self.grid_charge_kwh),
        )
        return notes + [trap for trap in traps if trap]

    def summary(self) -> dict[str, object]:
        """The JSON of `gridkeel replay`."""
        trace, percent = self.trace, self.saving_percent()
        bills = {
            "replay": self.bill,
            "without_battery": self.without_battery,
            "self_consumption": self.plain_rule,
            "perfect_foresight": self.foresight,
        }
        return {
            "site": self.site.name,
            "strategy": self.site.planning.strategy,
            "from": format_time(trace.time_s[0]),
            "until": format_time(trace.end_s),
            "saving_eur": round(self.saving_eur(), 2),
            "net_saving_eur": round(self.net_saving_eur(), 2),
            "saving_eur_per_year": round(self.saving_eur() / self.years, 2),
            "saving_percent": None if percent is None else round(percent, 2),
            "peak_kw": round(self.bill.peak_kw, 2),
            "peak_without_battery_kw": round(self.without_battery.peak_kw, 2),
            "cycles": round(self.cycles, 1),
            "wear_eur": round(self.wear_eur, 2),
            **({"ageing": _ageing_summary(self.bill.fade)} if self.bill.fade else {}),
            **(msgspec.to_builtins(self.reserve.totals()) if self.reserve else {}),
            "bills": {name: self._bill_summary(bill) for name, bill in bills.items() if bill},
            "plans_made": self.plans_made,
            "models_trained": self.models_trained,
            "cross_fit": self.cross_fit,
            "prices_borrowed": self.prices_borrowed_s is not None,
            "days_without_model": round(days_of(self.untrained), 2),
            "notes": self.notes,
        }

    def _bill_summary(self, bill: Bill) -> dict[str, float]:
        names = ("purchase_eur", "feed_in_eur", "demand_eur", "peak_kw", "standing_eur")
        parts = {name: getattr(bill, name) for name in names} | {
            "total_eur": bill.total_eur,
            "saving_eur": self.saving_eur(bill),
            "wear_eur": self.saving_eur(bill) - self.net_saving_eur(bill),
            "net_saving_eur": self.net_saving_eur(bill),
        }
        if isinstance(bill, BatteryBill) and bill.fade:
            parts["ageing_eur"] = bill.fade.cost_eur
        return {name: round(value, 2) + 0.0 for name, value in parts.items()}


def _ageing_summary(fade: Fade) -> dict[str, float]:
    return {name: round(value, 2 if name == "cost_eur" else 5) for name, value in asdict(fade).items()}


def needs_model(site: Site) -> bool:
    return site.planning.strategy == "planned" or (site.fcr is not None and site.fcr.blocks == "forecast")


def replay(
    site: Site,
    history: History,
    from_s: float,
    until_s: float | None = None,
    *,
    perfect_forecast: bool = False,
    fitting: Fitting | None = None,
    yardsticks: bool = True,
    state_dir: Path | None = None,
    progress: bool = False,
) -> Replay:
    """Run the site's strategy over [from, until), from half charge and with no peak billed yet."""
    steps = control_steps(site, history, from_s, until_s)
    from_s, end_s = int(steps.time_s[0]), int(steps.time_s[-1] + steps.duration_s[-1])
    if perfect_forecast:
        site = replace(site, planning=replace(site.planning, method="point"))
    strategy = site.planning.strategy
    fitting = fitting or Fitting()
    stretches = (
        fitting.stretches(history, from_s, end_s) if needs_model(site) and not perfect_forecast else []
    )
    planner = None
    if strategy != "self-consumption" or site.fcr:
        planner = ReplayPlanner(
            site, history, stretch_models(site, history, stretches, fitting), perfect_forecast
        )
    book = FcrBook(site) if site.fcr else None

    with ExitStack() as stack:
        sink = stack.enter_context(replay_store(site, state_dir)) if state_dir else None
        bar = stack.enter_context(progress_bar("Replaying", len(steps.time_s), progress))
        trace = ReplayLoop(site, planner, book, sink).run(steps, bar.update)
    plain_rule = foresight = None
    if yardsticks:
        plain = trace if planner is None else ReplayLoop(replace(site, fcr=None)).run(steps)
        plain_rule, foresight = price_trace(site, plain), foresight_bill(site, trace)
    return Replay(
        site=site,
        trace=trace,
        bill=price_trace(site, trace),
        without_battery=price_grid(site, trace, trace.grid_without_battery_kw),
        plain_rule=plain_rule,
        foresight=foresight,
        reserve=book,
        plans_made=planner.plans_made if planner else 0,
        models_trained=planner.models_trained if planner else 0,
        cross_fit=fitting.cross_fit and bool(stretches),
        untrained=tuple(planner.untrained) if planner else (),
        prices_borrowed_s=history.prices_borrowed_s,
        has_unused_prices=history.prices is not None and not site.tariff.follows_spot,
    )
