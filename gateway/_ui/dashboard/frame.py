"""The page's frame, which never changes. The browser fills it from /part/."""

from pathlib import Path

from gateway._site.site import Site
from gateway._ui.dashboard.history import SPANS
from gateway._ui.dashboard.wording import Wording
from gateway._ui.kit.blocks import card, columns, empty, hint
from gateway._ui.kit.chart import zoom_buttons
from gateway._ui.kit.markup import Html, tag
from gateway._ui.kit.page import Page, build_page

_HERE = Path(__file__).parent
_DURATIONS_MIN = (15, 30, 60, 120, 240, 480, 1440)


def dashboard_frame(site: Site, say: Wording, charts_every_s: float) -> Page:
    tabs = {"now": _now(site, say, charts_every_s)}
    tabs |= {str(span): _history(say, span) for span in SPANS}
    tabs["installer"] = _installer(say)
    return build_page(
        "gateway",
        site.name,
        say("times_in", zone=site.place.timezone),
        tag("div", empty(say("loading")), id="doing"),
        tag("nav", *(tag("a", say(f"tab_{name}"), href=f"#{name}") for name in tabs), class_="tabs"),
        *(tag("div", *parts, class_="rows", data_tab=name, hidden=True) for name, parts in tabs.items()),
        _poll("part/now", 1),
        live=True,
        language=say.language,
        scripts=[_HERE / "dashboard.js"],
        styles=[_HERE / "dashboard.css"],
    )


def _poll(part: str, every_s: float) -> Html:
    return tag("div", hidden=True, data_poll=part, data_every_s=every_s)


def _now(site: Site, say: Wording, charts_every_s: float) -> list[Html | None]:
    figures = (tag("figure", id=name, hidden=True) for name in ("power", "import", "prices", "soc"))
    return [
        columns(tag("div", id="flows"), tag("div", id="plan")),
        tag("div", id="bill"),
        _actions(site, say) if site.web and site.web.actions else None,
        card(say("charts"), zoom_buttons(say.language), *figures, lead=say("charts_lead")),
        _poll("part/charts", charts_every_s),
    ]


def _actions(site: Site, say: Wording) -> Html:
    def button(action: str) -> Html:
        return tag("button", say(f"do_{action}"), type="button", data_action=action)

    power = tag("input", name="power_kw", type="number", min=0.001, step="any", placeholder=say("full_power"))
    durations = (
        tag(
            "option",
            say.amount(minutes, "min", 0) if minutes < 60 else say.amount(minutes / 60, "h", 0),
            value=minutes,
            selected=minutes == 60,
        )
        for minutes in _DURATIONS_MIN
    )
    manual = tag(
        "div",
        tag("label", say("power_field"), power),
        tag("label", say("duration_field"), tag("select", *durations, name="duration_min")),
        *map(button, ("charge", "hold", "discharge")),
    )
    form = tag(
        "form",
        manual if site.control.mode == "active" else None,
        tag("div", button("pause"), button("resume")),
        tag("p", role="status", data_done=say("done"), data_failed=say("not_done")),
        id="actions",
    )
    return card(say("actions"), form, lead=say("actions_lead"))


def _history(say: Wording, span: str) -> list[Html | None]:
    parts = tag("figure", empty(say("loading")), id=f"{span}-chart"), tag("div", id=f"{span}-table")
    return [
        card(say(f"bill_by_{span}"), *parts, lead=say("history_lead")),
        _poll(f"part/history?by={span}", 60),
    ]


def _installer(say: Wording) -> list[Html | None]:
    links = (
        tag("a", say(f"csv_{kind}"), href=f"download/{kind}.csv", class_="link")
        for kind in ("bills", "quarters", "steps", "events")
    )
    return [
        *(tag("div", id=name) for name in ("points", "health", "events")),
        card(say("downloads"), tag("p", *links, class_="badges"), hint(say("downloads_lead"))),
        _poll("part/installer", 1),
        _poll("part/events", 5),
    ]
