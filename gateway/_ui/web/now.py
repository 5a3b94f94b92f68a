"""The part of the status page that shows the present."""

from gateway._site.site import Site
from gateway._ui.kit.blocks import Part, Tone, badge, bar, card, headline, hint, notes, table, tile, tiles
from gateway._ui.kit.markup import Html, join, tag
from gateway._ui.kit.words import amount, duration, local_date, local_time, number, percent
from gateway._ui.status import FeedStatus, Status, seconds_of

_IDLE_TONES: dict[str, Tone] = {
    "fault": "bad", "stale": "bad", "implausible": "bad",
    "curtailed": "warn", "paused": "warn", "starting": "quiet", "stopping": "quiet",
}  # fmt: skip
_PLAN_TONES: dict[str, Tone] = {"fresh_plan": "good", "self_consumption": "quiet", "idle": "quiet"}
_Row = tuple[str, Html, str]


def present(site: Site, status: Status, stuck_s: float | None) -> Html:
    """The pieces that are renewed every few seconds. `stuck_s` is the age of a snapshot that is too old."""
    return join(
        _doing(site, status, stuck_s), _flows(site, status), _bill(site, status), _health(site, status)
    )


def _doing(site: Site, status: Status, stuck_s: float | None) -> Html:
    tone = _IDLE_TONES.get(status.reason, "warn" if status.alarms else "good")
    words = status.reason_words or status.reason
    if stuck_s is not None:
        tone, words = "bad", f"Stale: the controller has not reported for {duration(stuck_s)}"
    active = status.mode == "active"
    states = tag(
        "p",
        badge("Active mode", "good") if active else badge("Shadow mode: battery simulated", "quiet"),
        badge(f"Curtailed to {amount(status.export_limit_kw, 'kW')}", "warn") if status.curtailed else None,
        badge(f"{amount(status.fcr_kw, 'kW')} of reserve sold", "good") if status.fcr_kw else None,
        tag("span", f"As of {local_time(seconds_of(status.time), site.zone, seconds=True)}", class_="hint"),
        class_="badges",
    )
    alarms = [
        f"{alarm.message.rstrip('.')} (since {local_time(seconds_of(alarm.since), site.zone)})"
        for alarm in status.alarms
    ]
    return headline(words, states, notes(alarms), tone=tone, id_="doing")


def _flows(site: Site, status: Status) -> Html:
    battery = site.battery
    stored = f"{number(status.energy_kwh)} of {amount(battery.capacity_kwh, 'kWh')}"
    return tiles(
        _flow("Grid", status.grid_kw, "Importing", "Exporting", "No exchange"),
        _flow("Battery", status.battery_kw, "Discharging", "Charging", "Resting"),
        _flow("Site", status.residual_kw, "More load than generation", "More generation than load", "Even"),
        tile(
            "State of charge",
            percent(status.soc),
            "No measurement" if status.soc is None else stored,
            bar([Part("Stored", status.soc or 0, "green")], 1),
        ),
        id_="flows",
    )


def _flow(label: str, power_kw: float | None, positive: str, negative: str, zero: str) -> Html:
    """A power without its sign, and the direction in words."""
    if power_kw is None:
        return tile(label, number(None), "No measurement")
    direction = zero if abs(power_kw) < 0.005 else positive if power_kw > 0 else negative
    return tile(label, amount(abs(power_kw), "kW"), direction)


def _bill(site: Site, status: Status) -> Html:
    peak, savings, period = status.peak, status.savings, site.tariff.demand_period
    drawn_kw = None if peak.quarter_kw is None else max(peak.quarter_kw, 0)
    limit, gauge = "Mean import; no limit", None
    if peak.limit_kw is not None:
        over = (drawn_kw or 0) > 1.01 * peak.limit_kw + 0.01
        limit = f"Import {'over' if over else 'within'} the limit of {amount(peak.limit_kw, 'kW')}"
        part = Part("Import", drawn_kw or 0, "red" if over else "blue")
        gauge = bar([part], 1.15 * max(peak.limit_kw, part.value), peak.limit_kw)
    since = f"Since {local_date(seconds_of(savings.period_start), site.zone)}" if savings.period_start else ""
    if site.tariff.demand_eur_per_kw_year:
        since = f"{amount(savings.period_demand_eur, 'EUR', 2)} of it on the demand charge"
    saved = "Saved" if status.mode == "active" else "Would save"
    return tiles(
        tile("This quarter-hour", amount(drawn_kw, "kW"), limit, gauge),
        tile(
            f"Peak this {period}",
            amount(peak.billed_kw, "kW"),
            f"{amount(peak.without_battery_kw, 'kW')} without the battery",
        ),
        tile(f"{saved} today", amount(savings.today_eur, "EUR", 2), "On energy, against no battery"),
        tile(f"{saved} this {period}", amount(savings.period_eur, "EUR", 2), since),
        id_="bill",
    )


def _health(site: Site, status: Status) -> Html:
    rows = [
        (f"Link {link.name}", _state(link.connected, "Connected", "Down"), link.error or "")
        for link in status.links
    ]
    rows += [_feed(site, status, feed) for feed in status.feeds]
    rows += [_plan(site, status), _model(site, status), _uplink(site, status), _store(status)]
    clock = status.clock_trust
    rows.append(
        (
            "Clock",
            _state(bool(clock), "Trusted", "Doubtful", "warn"),
            f"Time source: {clock}." if clock else "",
        )
    )
    since = f"Running since {local_time(seconds_of(status.started), site.zone)}. " if status.started else ""
    steps = hint(f"{since}{number(status.steps, 0)} control steps.")
    return card("Health", table(["Part", "State", "Detail"], rows, "lll"), steps, id_="health")


def _state(well: bool, good: str, otherwise: str, tone: Tone = "bad") -> Html:
    return badge(good, "good") if well else badge(otherwise, tone)


def _sentences(*parts: str | None) -> str:
    return " ".join(f"{part[0].upper()}{part[1:].rstrip('.')}." for part in parts if part)


def _feed(site: Site, status: Status, feed: FeedStatus) -> _Row:
    until_s = seconds_of(feed.covers_until) if feed.covers_until else None
    if feed.age_s is None:
        state = badge("No data", "bad" if feed.error else "quiet")
    elif until_s is not None and until_s <= seconds_of(status.time):
        state = badge("Run out", "bad")
    else:
        state = _state(not feed.error, "Current", "Cached", "warn")
    detail = _sentences(
        f"From {feed.source}" + ("" if feed.age_s is None else f", {duration(feed.age_s)} ago"),
        None if until_s is None else f"Reaches to {local_time(until_s, site.zone)}",
        feed.error,
    )
    return feed.name.capitalize(), state, detail


def _plan(site: Site, status: Status) -> _Row:
    plan = status.plan
    if plan is None:
        return "Plan", badge("None", "quiet"), _sentences(status.degradation_words)
    tone = _PLAN_TONES.get(status.degradation, "warn")
    word = {"good": "Fresh", "quiet": "Not in use", "warn": "Fallback"}[tone]
    made = f"Made {local_time(seconds_of(plan.made), site.zone)}"
    return "Plan", badge(word, tone), _sentences(status.degradation_words, made, *plan.notes)


def _model(site: Site, status: Status) -> _Row:
    model = status.model
    if model is None:
        return "Model", badge("None", "quiet"), "Train one and send it with gridkeel push."
    detail = _sentences(
        None if model.version is None else f"Version {model.version}",
        f"SHA-256 {model.sha256[:12]}",
        f"Installed {local_time(seconds_of(model.installed), site.zone)}" if model.installed else None,
    )
    return "Model", badge("Active", "good"), detail


def _uplink(site: Site, status: Status) -> _Row:
    uplink = status.uplink
    if uplink is None:
        return "Uplink", badge("Not set up", "quiet"), "Records stay on this gateway."
    last = uplink.last_delivery
    detail = _sentences(
        f"Backlog: {number(uplink.backlog_rows, 0)} rows" if uplink.backlog_rows else "No backlog",
        f"Last delivery {local_time(seconds_of(last), site.zone)}" if last else None,
        uplink.error,
    )
    return "Uplink", _state(uplink.connected, "Connected", "Down", "warn"), detail


def _store(status: Status) -> _Row:
    store = status.store
    state = _state(not store.error, "Recording", "Failing")
    lost = (
        f"{number(store.lost_rows, 0)} rows dropped or coarsened before delivery" if store.lost_rows else None
    )
    return "Storage", state, _sentences(amount(store.size_bytes / 1e6, "MB", 1), lost, store.error)
