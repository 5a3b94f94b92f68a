"""The picture of the flows: a single-line diagram, with every part of the plant on one busbar."""

from itertools import zip_longest
from typing import NamedTuple

from gateway._site.site import Site
from gateway._ui.alarms import has_fault
from gateway._ui.dashboard.wording import Wording
from gateway._ui.kit.blocks import Colour, Part, badge, bar, card, hint
from gateway._ui.kit.markup import Html, tag
from gateway._ui.status import BatteryStatus, Status

_STILL_SHARE = 0.002  # Of the battery's rated power: less than this has no direction.
# Outlines on a grid of 24 by 24.
_ICONS = {
    "grid": "M7 22 12 2l5 20M4 8h16M6 13h12M9 13l7 6M15 13l-7 6",
    "sun": "M8 12a4 4 0 1 0 8 0 4 4 0 1 0-8 0M12 2v3m0 14v3M2 12h3m14 0h3"
    "M5 5l2 2m10 10 2 2M5 19l2-2M17 7l2-2",
    "wind": "M12 10v12m-4 0h8M12 10V2m0 8 7 4m-7-4-7 4",
    "load": "M3 11l9-8 9 8M5 10v11h14V10M10 21v-6h4v6",
    "battery": "M2 7h17v10H2zM22 10v4M6 10v4m4-4v4",
}


class _Node(NamedTuple):
    name: str
    icon: str
    colour: Colour
    inflow_kw: float | None  # Toward the busbar.
    words: tuple[str, str, str]  # For a flow toward the busbar, away from it, and none.
    note: str | None = None
    is_simulated: bool = False


def flows(site: Site, say: Wording, status: Status) -> Html:
    is_reversed = any(alarm.code == "meter_reversed" for alarm in status.alarms)
    doubt = badge(say("not_trusted"), "bad") if is_reversed else None
    grid_kw = None if is_reversed else status.grid_kw
    # The site's own power is the meter plus the battery, so it is unknown if either is.
    residual_kw = None if grid_kw is None or status.battery_kw is None else status.residual_kw
    grid = _Node(say("grid"), "grid", "blue", grid_kw, ("importing", "exporting", "no_exchange"), doubt)
    generation, load = _own_nodes(site, say, status, residual_kw)
    batteries = [_battery(say, status, battery) for battery in status.batteries]
    left, right = [node for node in (generation, grid) if node], [*([load] if load else []), *batteries]
    while len(right) > len(left) + 1:
        left.append(right.pop())
    largest_kw = max(abs(node.inflow_kw or 0.0) for node in left + right)
    still_kw = _STILL_SHARE * site.battery.rated_kw
    cells = (
        _drawn(say, node, side, largest_kw, still_kw) if node else tag("div")
        for row in zip_longest(left, right)
        for node, side in zip(row, ("left", "right"), strict=True)
    )
    return card(say("flows"), tag("div", *cells, class_="plant"), id_="flows")


def _own_nodes(
    site: Site, say: Wording, status: Status, residual_kw: float | None
) -> tuple[_Node | None, _Node | None]:
    """Generation and load. With a meter on neither, only their balance is known, and is shown as that."""
    icon, made_kw, used_kw = "wind" if site.wind else "sun", status.pv_kw, status.load_kw
    if residual_kw is not None and used_kw is None and made_kw is not None and not site.wind:
        used_kw = max(residual_kw + made_kw, 0.0)
    if residual_kw is not None and used_kw is not None and (site.wind or (site.pv and made_kw is None)):
        made_kw = max(used_kw - residual_kw, 0.0)
    if made_kw is not None and (used_kw is not None or not site.wind):
        return (
            _Node(say("generation"), icon, "orange", made_kw, ("generating", "consuming", "not_generating")),
            _Node(say("load"), "load", "pink", _negated(used_kw), ("generating", "consuming", "no_load")),
        )
    balance = _Node(say("site"), "load", "pink", _negated(residual_kw), ("surplus", "consuming", "balanced"))
    if site.wind:
        return balance._replace(name=say("wind_farm"), icon=icon, colour="orange"), None
    if site.pv:
        balance = balance._replace(name=say("load_and_pv"), words=("surplus", "deficit", "balanced"))
    return None, balance


def _negated(power_kw: float | None) -> float | None:
    return None if power_kw is None else -power_kw


def _battery(say: Wording, status: Status, battery: BatteryStatus) -> _Node:
    is_simulated, is_faulty = status.mode == "shadow", has_fault(battery.alarms)
    soc = battery.soc if battery.in_service or not is_faulty else None  # It would be the last one heard.
    energy = tag("span", " · ", say.amount(battery.energy_kwh, "kWh"), class_="energy")
    note = tag(
        "div",
        None if soc is None else bar([Part(say("stored"), soc, "green")], 1),
        None if soc is None else tag("p", say.percent(soc), energy, class_="hint"),
        badge(say("faulty" if battery.in_service else "out_of_service"), "bad") if is_faulty else None,
        badge(say("simulated"), "quiet") if is_simulated else None,
    )
    name = say("named_battery", name=battery.name) if battery.name else say("battery")
    words = ("discharging", "charging", "asleep" if battery.asleep else "resting")
    return _Node(
        name, "battery", "red" if is_faulty else "green", battery.battery_kw, words, note, is_simulated
    )


def _drawn(say: Wording, node: _Node, side: str, largest_kw: float, still_kw: float) -> Html:
    """A box, and its line to the busbar. The line's width is the power, and its arrow the direction."""
    power_kw = node.inflow_kw
    wire = [tag("line", x1=0, x2="100%", y1="50%", y2="50%", class_="idle")]
    direction = say("no_measurement" if power_kw is None else node.words[2])
    if power_kw is not None and abs(power_kw) > still_kw:
        direction = say(node.words[0] if power_kw > 0 else node.words[1])
        width = f"{2 + 6 * abs(power_kw) / largest_kw:.1f}"
        arrow = tag(
            "path", d="M-8-11 10 0-8 11z" if (power_kw > 0) == (side == "left") else "M8-11-10 0 8 11z"
        )
        dashes = "simulated" if node.is_simulated else None
        wire = [
            tag("line", x1=0, x2="100%", y1="50%", y2="50%", stroke_width=width, class_=dashes),
            tag("svg", arrow, x="50%", y="50%"),
        ]
    icon = tag("svg", tag("path", d=_ICONS[node.icon]), viewBox="0 0 24 24", aria_hidden="true")
    box = tag(
        "div",
        tag("h3", icon, node.name),
        tag("p", say.kw(None if power_kw is None else abs(power_kw)), class_="value"),
        hint(direction),
        node.note,
        class_="box",
    )
    line = tag("svg", *wire, class_="wire", aria_hidden="true")
    return tag("div", box, line, class_=f"node {side} {node.colour}")
