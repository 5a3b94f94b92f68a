"""For the installer: each point with its age, the health of every part, and the latest events."""

from collections.abc import Sequence

from msgspec.structs import asdict

from firmware_bridge._settings import OUTPUTS, quantity
from gateway._store.entries import Event
from gateway._ui.dashboard.wording import Wording
from gateway._ui.kit.blocks import Tone, badge, card, empty, hint, notes, table
from gateway._ui.kit.markup import Html, join, tag
from gateway._ui.status import FeedStatus, PointStatus, Status, seconds_of
from gateway._updates.slots import SELF_TRAINED_VERSION

_PLAN_TONES: dict[str, Tone] = {"fresh_plan": "good", "self_consumption": "quiet", "idle": "quiet"}
_EVENT_TONES: dict[str, Tone] = {"info": "quiet", "warning": "warn", "alarm": "bad"}
_Row = tuple[str, Html, str]


def points_card(say: Wording, status: Status) -> Html:
    rows = [_point(say, point) for point in status.points]
    learned = (
        say(name, time=say.amount(time_s, "s", 1))
        for name, time_s in asdict(status.timing).items()
        if time_s is not None and name in say
    )
    return card(
        say("points"),
        table([say(key) for key in ("point", "value", "age")], rows),
        *(
            tag("p", badge(f"{each.name}: {each.problem}", "bad"), class_="alarm")
            for each in status.points
            if each.problem
        ),
        hint(" ".join(learned)),
        lead=say("points_lead"),
        id_="points",
    )


def _point(say: Wording, point: PointStatus) -> list[str]:
    value = say.number(None) if point.value is None else f"{say.exact(point.value)} {point.unit}"
    if quantity(point.name) == "soc":
        value = say.percent(point.value, 1)
    age = say("written" if quantity(point.name) in OUTPUTS else "never")
    if point.age_s is not None:
        age = say.amount(point.age_s, "s", 1) if point.age_s < 10 else say.duration(point.age_s)
    return [join(point.name, " ", tag("span", point.link, class_="hint")), value, age]


def events_card(say: Wording, events: Sequence[Event]) -> Html:
    rows = [
        (
            say.time(event.time_s, say.zone, seconds=True),
            badge(event.name, _EVENT_TONES[event.level]),
            event.message,
        )
        for event in events
    ]
    header = [say(key) for key in ("time", "event", "detail")]
    return card(say("events"), table(header, rows, "lll") if rows else empty(say("no_events")), id_="events")


def health_card(say: Wording, status: Status) -> Html:
    rows = [
        (f"{say('link')} {link.name}", _state(say, link.connected, "connected", "down"), link.error or "")
        for link in status.links
    ]
    rows += [_feed(say, status, feed) for feed in status.feeds]
    rows += [_plan(say, status), _model(say, status), *_uplink(say, status), _store(say, status)]
    source = say("time_source", source=status.clock_trust) if status.clock_trust else ""
    rows.append((say("clock"), _state(say, bool(source), "trusted", "doubtful", "warn"), source))
    running = say("running_since", time=say.when(status.started)) if status.started else None
    return card(
        say("health"),
        table([say("part"), say("state"), say("detail")], rows, "lll"),
        notes(status.warnings),
        hint(_sentences(running, say("steps", count=say.number(status.steps, 0)))),
        id_="health",
    )


def _state(say: Wording, well: bool, good: str, otherwise: str, tone: Tone = "bad") -> Html:
    return badge(say(good), "good") if well else badge(say(otherwise), tone)


def _sentences(*parts: str | None) -> str:
    return " ".join(f"{part[0].upper()}{part[1:].rstrip('.')}." for part in parts if part)


def _feed(say: Wording, status: Status, feed: FeedStatus) -> _Row:
    if feed.age_s is None:
        state = badge(say("no_data"), "bad" if feed.error else "quiet")
    elif feed.covers_until and seconds_of(feed.covers_until) <= seconds_of(status.time):
        state = badge(say("run_out"), "bad")
    else:
        state = _state(say, not feed.error, "current", "cached", "warn")
    age = "" if feed.age_s is None else ", " + say("ago", duration=say.duration(feed.age_s))
    reach = say("reaches_to", time=say.when(feed.covers_until)) if feed.covers_until else None
    return say(feed.name), state, _sentences(say("from_source", source=feed.source) + age, reach, feed.error)


def _plan(say: Wording, status: Status) -> _Row:
    plan, level = status.plan, f"level_{status.degradation}"
    words = say(level) if level in say else status.degradation_words
    if plan is None:
        return say("plan"), badge(say("none"), "quiet"), _sentences(words)
    tone = _PLAN_TONES.get(status.degradation, "warn")
    made = say("made", time=say.when(plan.made))
    return say("plan"), badge(say(f"plan_{tone}"), tone), _sentences(words, made, *plan.notes)


def _model(say: Wording, status: Status) -> _Row:
    if (model := status.model) is None:
        return say("model"), badge(say("none"), "quiet"), ""
    detail = _sentences(
        say("self_trained") if model.version == SELF_TRAINED_VERSION else f"Version {model.version}",
        f"SHA-256 {model.sha256[:12]}",
        say("installed", time=say.when(model.installed)) if model.installed else None,
    )
    return say("model"), badge(say("active"), "good"), detail


def _uplink(say: Wording, status: Status) -> list[_Row]:
    if (uplink := status.uplink) is None:
        return []
    detail = _sentences(
        say("backlog", count=say.number(uplink.backlog_rows, 0))
        if uplink.backlog_rows
        else say("no_backlog"),
        say("last_delivery", time=say.when(uplink.last_delivery)) if uplink.last_delivery else None,
        uplink.error,
    )
    return [(say("uplink"), _state(say, uplink.connected, "connected", "down", "warn"), detail)]


def _store(say: Wording, status: Status) -> _Row:
    store = status.store
    lost = say("lost_rows", count=say.number(store.lost_rows, 0)) if store.lost_rows else None
    detail = _sentences(say.amount(store.size_bytes / 1e6, "MB", 1), lost, store.error)
    return say("storage"), _state(say, not store.error, "recording", "failing"), detail
