"""Look over all parts, for the status and the alarms. Nothing here waits or touches the disk."""

from math import isfinite

from gateway import __version__
from gateway._control.follow import import_limit_kw
from gateway._core.time import format_time
from gateway._daemon.loop import IDLE_REASONS
from gateway._daemon.savings import PeriodTotals
from gateway._daemon.services import Parts
from gateway._store.health import StoreHealth
from gateway._ui.status import (
    DEGRADATION_WORDS,
    Alarm,
    Degradation,
    FeedStatus,
    LinkStatus,
    ModelStatus,
    Peak,
    PlanStatus,
    Status,
    StoreStatus,
    UplinkStatus,
)


def find_troubles(parts: Parts) -> dict[str, str]:
    """Alarm messages by code."""
    bridge, uplink = parts.loop.bridge.health(), parts.uplink.health() if parts.uplink else None
    down = (f"{name}: {link.problem}" for name, link in bridge.links.items() if link.problem)
    bad = (f"{name}: {problem}" for name, problem in bridge.problems.items() if name != "grid_kw")
    failed = (f"{feed.name}: {feed.error}" for feed in parts.feeds.health().feeds if feed.error)
    doubt = f"No plan is followed, because the clock is doubtful: {parts.clock.doubt}."
    messages = {
        "link": "; ".join(down),
        "point": "; ".join(bad),
        "setpoint_not_written": bridge.write_problem,
        "clock": None if parts.clock.voucher else doubt,
        "planner": parts.planning.error,
        "model": parts.models.health().error,
        "feed": "; ".join(failed),
        "store": parts.recorder.health().error,
        "uplink": f"The uplink to the host: {uplink.error}" if uplink and uplink.error else None,
        "blocks": parts.commitments.problem,
    }
    return parts.loop.troubles() | {code: message for code, message in messages.items() if message}


def degradation(parts: Parts) -> Degradation:
    plan = parts.planning.followed()
    if parts.loop.turn.decision.reason in IDLE_REASONS:
        return "idle"
    if plan is None or parts.clock.now_s() < plan.start_s:
        return "self_consumption"
    if parts.planning.error or parts.clock.now_s() >= plan.end_s:
        return "last_plan"
    if plan.basis in ("power-curve", "persistence"):
        return "fallback_forecast"
    is_cached = any(feed.name == "weather" and feed.stale for feed in parts.feeds.health().feeds)
    return "cached_weather" if is_cached and plan.basis == "model" else "fresh_plan"


def take_status(parts: Parts, started_s: float, totals: PeriodTotals, alarms: tuple[Alarm, ...]) -> Status:
    site, loop, at_s = parts.site, parts.loop, parts.clock.monotonic_s()
    turn, step, store = loop.turn, degradation(parts), parts.recorder.health()
    measurement, decision, bridge = turn.measurement, turn.decision, loop.bridge.health()
    grid_kw, energy_kwh, age_s = measurement.grid_kw, measurement.energy_kwh, at_s - loop.senses.sample_s
    battery_kw = decision.setpoint_kw if site.control.mode == "shadow" else loop.senses.battery_kw(at_s)
    return Status(
        site=site.name,
        timezone=site.place.timezone,
        version=__version__,
        time=format_time(parts.clock.now_s()),
        started=format_time(started_s),
        mode=site.control.mode,
        paused=loop.paused,
        holds_battery=loop.holds_battery,
        reason=decision.reason.value,
        reason_words=decision.reason.words,
        degradation=step,
        degradation_words=DEGRADATION_WORDS[step],
        clock_trust=parts.clock.voucher,
        steps=loop.steps,
        sample_age_s=round(age_s, 1) if isfinite(age_s) else None,
        grid_kw=_rounded(grid_kw),
        battery_kw=_rounded(battery_kw),
        residual_kw=None if grid_kw is None else _rounded(grid_kw + (measurement.battery_kw or 0.0)),
        setpoint_kw=round(decision.setpoint_kw, 3),
        soc=None if energy_kwh is None else round(energy_kwh / site.battery.capacity_kwh, 4),
        energy_kwh=_rounded(energy_kwh),
        frequency_hz=measurement.frequency_hz,
        fcr_kw=turn.corridor.fcr_kw,
        curtailed=decision.curtailed,
        export_limit_kw=measurement.export_limit_kw,
        peak=_peak(parts, totals, store),
        savings=totals.savings,
        plan=_plan(parts),
        model=_model(parts),
        links=tuple(
            LinkStatus(name=name, connected=link.connected, error=link.problem)
            for name, link in bridge.links.items()
        ),
        feeds=_feeds(parts),
        uplink=_uplink(parts),
        store=StoreStatus(
            size_bytes=store.size_bytes,
            lost_rows=store.coarsened_rows + store.dropped_rows,
            error=store.error,
        ),
        alarms=alarms,
    )


def _peak(parts: Parts, totals: PeriodTotals, store: StoreHealth) -> Peak:
    turn = parts.loop.turn
    demand = turn.decision.state.demand
    limits_kw = (import_limit_kw(turn.corridor, demand), parts.site.grid.import_limit_kw)
    return Peak(
        billed_kw=round(_billed_kw(totals, store, demand.peak_kw), 3),
        without_battery_kw=round(totals.peak_without_battery_kw, 3),
        quarter_kw=_rounded(demand.net_kws / demand.counted_s) if demand.counted_s else None,
        limit_kw=_rounded(min((kw for kw in limits_kw if kw is not None), default=None)),
    )


def _billed_kw(totals: PeriodTotals, store: StoreHealth, counted_kw: float) -> float:
    """The bill's figure. The controller's own count differs by up to one meter sample, and only fills in."""
    is_whole = totals.is_whole and not store.error and not store.dropped_rows
    return totals.peak_kw if is_whole else max(totals.peak_kw, counted_kw)


def _plan(parts: Parts) -> PlanStatus | None:
    if (plan := parts.planning.followed()) is None:
        return None
    return PlanStatus(
        made=format_time(plan.made_s), until=format_time(plan.end_s), basis=plan.basis, notes=plan.notes
    )


def _model(parts: Parts) -> ModelStatus | None:
    if (model := parts.models.active()) is None:
        return None
    return ModelStatus(sha256=model.sha256, version=model.version, installed=format_time(model.installed_s))


def _feeds(parts: Parts) -> tuple[FeedStatus, ...]:
    return tuple(
        FeedStatus(
            name=feed.name,
            source=feed.source,
            age_s=_rounded(feed.age_s),
            covers_until=_spelled(feed.covers_until_s),
            error=feed.error,
        )
        for feed in parts.feeds.health().feeds
    )


def _uplink(parts: Parts) -> UplinkStatus | None:
    if parts.uplink is None:
        return None
    health = parts.uplink.health()
    return UplinkStatus(
        connected=health.connected,
        backlog_rows=health.backlog_rows,
        last_delivery=_spelled(health.last_ack_s),
        error=health.error,
    )


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 3) + 0.0


def _spelled(time_s: float | None) -> str | None:
    return None if time_s is None else format_time(time_s)
