"""The plan in words: "Charging from the grid 02:00 to 05:00 at 12.0 ct"."""

from collections.abc import Sequence
from datetime import datetime

from msgspec import Struct

from gateway._control.corridor import Plan, PlanStep
from gateway._control.reason import IDLE_REASONS, Reason
from gateway._core.time import DAY_S, HOUR_S, QUARTER_S
from gateway._site.plant import Battery
from gateway._site.site import Site
from gateway._ui.alarms import has_fault
from gateway._ui.dashboard.wording import Wording
from gateway._ui.kit.blocks import card, hint
from gateway._ui.kit.markup import Html, tag
from gateway._ui.status import Status, seconds_of

_AHEAD_S = 1.5 * DAY_S  # As far as spot prices are ever known.
_MOST_SPELLS = 6
_BRIDGED_S = HOUR_S / 2  # A rest this short does not split a spell.
_LEAST_SHARE = 0.02  # Of the capacity: a spell that moves less is not worth a line.
_COLOURS = {
    "buy": "blue",
    "store": "orange",
    "cover": "green",
    "shave": "red",
    "ready": "grey",
    "sell": "sky",
    "reserve": "pink",
}


class Spell(Struct):
    """Successive quarter-hours in which the battery does the same."""

    kind: str
    from_s: float
    until_s: float
    energy_kwh: float = 0.0
    worth_eur: float = 0.0  # That energy at the prices of its quarter-hours.
    power_kw: float = 0.0  # The import limit that is held, or the reserve that is sold.


def spells_of(site: Site, plan: Plan, now_s: float) -> list[Spell]:
    spells: list[Spell] = []
    blocks: list[Spell] = []
    for index, step in enumerate(plan.steps):
        start_s = plan.start_s + index * QUARTER_S
        if not now_s - QUARTER_S < start_s < now_s + _AHEAD_S:
            continue
        if step.corridor.fcr_kw:
            _extend(blocks, "reserve", start_s).power_kw = step.corridor.fcr_kw
        if kind := _kind(site.battery, step):
            spell, energy_kwh = _extend(spells, kind, start_s), abs(step.battery_kw) * QUARTER_S / HOUR_S
            spell.energy_kwh += energy_kwh
            spell.worth_eur += energy_kwh * (
                step.export_eur_per_kwh if kind == "sell" else step.import_eur_per_kwh
            )
            spell.power_kw = max(spell.power_kw, step.corridor.import_limit_kw or 0.0)
    least_kwh = _LEAST_SHARE * site.battery.capacity_kwh
    worth_telling = [
        spell
        for spell in spells
        if spell.energy_kwh >= least_kwh
        or spell.kind == "shave"
        or (spell.kind == "ready" and spell.until_s - spell.from_s >= HOUR_S)
    ]
    return sorted(worth_telling + blocks, key=lambda spell: spell.from_s)


def _extend(spells: list[Spell], kind: str, start_s: float) -> Spell:
    if not (spells and spells[-1].kind == kind and start_s - spells[-1].until_s <= _BRIDGED_S):
        spells.append(Spell(kind, start_s, start_s))
    spells[-1].until_s = start_s + QUARTER_S
    return spells[-1]


def _kind(battery: Battery, step: PlanStep) -> str | None:
    """By where most of the battery's power goes to or comes from."""
    battery_kw, limit_kw = step.battery_kw, step.corridor.import_limit_kw
    if abs(battery_kw) < 0.01:
        # A wind farm's mean forecast is hardly ever import. Its lulls show only at the edge of the band.
        return "ready" if step.mean_kw <= 0 < step.p90_kw and step.energy_kwh > battery.min_kwh else None
    if battery_kw < 0:
        return "store" if step.mean_kw <= battery_kw / 2 else "buy"
    if step.mean_kw < battery_kw / 2:
        return "sell"
    is_at_limit = limit_kw and step.mean_kw > limit_kw and step.mean_kw - battery_kw > 0.9 * limit_kw
    return "shave" if is_at_limit else "cover"


def plan_card(site: Site, say: Wording, status: Status, plan: Plan | None) -> Html:
    now_s = seconds_of(status.time)
    spells = spells_of(site, plan, now_s)[:_MOST_SPELLS] if plan else []
    varies = plan is not None and prices_vary(plan.steps)
    lines = (_line(say, spell, now_s, varies) for spell in spells)
    is_learning = status.model is None and site.planning.strategy == "planned"
    has_forecast = plan is not None and now_s < plan.end_s and any(step.mean_kw for step in plan.steps)
    step = plan.step_at(now_s) if plan else None
    prices = step and say(
        "prices_now", buy=say.price(step.import_eur_per_kwh), sell=say.price(step.export_eur_per_kwh)
    )
    return card(
        say("plan"),
        tag("p", say("plan_waits"), class_="remedy") if _is_set_aside(status) else None,
        tag("ul", *lines, class_="spells")
        if spells
        else tag("p", say("nothing_planned" if has_forecast else "no_plan")),
        hint(say("no_model")) if is_learning else None,
        hint(prices) if prices else None,
        id_="plan",
    )


def _is_set_aside(status: Status) -> bool:
    faulty = [has_fault(each.alarms) for each in status.batteries]
    is_locked = status.reason in IDLE_REASONS or status.reason == Reason.CURTAILED
    return is_locked or status.manual is not None or (bool(faulty) and all(faulty))


def prices_vary(steps: Sequence[PlanStep]) -> bool:
    return len({(step.import_eur_per_kwh, step.export_eur_per_kwh) for step in steps}) > 1


def _line(say: Wording, spell: Spell, now_s: float, names_price: bool) -> Html:
    start_s = max(spell.from_s, now_s)
    today, first, last = (
        datetime.fromtimestamp(s, say.zone).date() for s in (now_s, start_s, spell.until_s - 1)
    )
    days = {0: say("today"), 1: say("tomorrow")}
    until = say.clock(spell.until_s)
    if last != first:
        until = f"{until} ({days.get((last - today).days) or say.date(spell.until_s - 1, say.zone)})"
    what = say(f"spell_{spell.kind}", kw=say.kw(spell.power_kw))
    text = say("from_to", what=what, start=say.clock(start_s), until=until)
    if spell.from_s <= now_s:
        text = say("until", what=what, until=until)
    if names_price and spell.kind in ("buy", "sell", "cover"):
        text = say("at_price", text=text, price=say.price(spell.worth_eur / spell.energy_kwh))
    day = (
        say("now") if spell.from_s <= now_s else days.get((first - today).days) or say.date(start_s, say.zone)
    )
    energy = say.amount(spell.energy_kwh, "kWh") if spell.kind not in ("ready", "reserve") else None
    return tag(
        "li",
        tag("span", day, class_="hint"),
        tag("span", tag("i", class_=f"swatch dots {_COLOURS[spell.kind]}"), text),
        tag("span", energy, class_="hint"),
    )
