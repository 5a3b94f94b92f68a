"""Look over all services for the status. Nothing here waits or touches the disk."""

from math import isfinite

from msgspec.structs import replace

from firmware_bridge._settings import (
    GENERATION_LIMIT,
    OUTPUTS,
    SETPOINT,
    STANDBY,
    UNITS,
    point_name,
    quantity,
)
from gateway import __version__
from gateway._control.estimation.battery import BatteryEstimator
from gateway._control.peak_limit import import_limit_kw
from gateway._control.reason import IDLE_REASONS
from gateway._core.time import format_time
from gateway._daemon.diagnosis import alarms_by_battery, warnings_of
from gateway._daemon.savings import PeriodTotals
from gateway._daemon.services import Services
from gateway._store.entries import Condition, ReportedAlarm
from gateway._store.health import StoreHealth
from gateway._ui.headline import headline_of
from gateway._ui.status import (
    FALLBACK_WORDS,
    Alarm,
    BatteryStatus,
    FallbackLevel,
    FeedStatus,
    LinkStatus,
    ModelStatus,
    Peak,
    PlanStatus,
    PlantTiming,
    PointStatus,
    Savings,
    Status,
    StoreStatus,
    UplinkStatus,
)

_LONGEST_MESSAGE = 250  # Letters of an alarm that go to the host. Its event holds the whole text.


def fallback_level(services: Services) -> FallbackLevel:
    plan = services.plans.followed()
    if services.loop.snapshot.decision.reason in IDLE_REASONS:
        return "idle"
    if plan is None or services.clock.now_s() < plan.start_s:
        return "self_consumption"
    if services.planning.error or services.clock.now_s() >= plan.end_s:
        return "last_plan"
    if plan.basis in ("power-curve", "persistence"):
        return "fallback_forecast"
    is_cached = any(feed.name == "weather" and feed.stale for feed in services.feeds.health().feeds)
    return "cached_weather" if is_cached and plan.basis == "model" else "fresh_plan"


def take_status(
    services: Services, started_s: float, totals: PeriodTotals, alarms: tuple[Alarm, ...]
) -> Status:
    site, loop, at_s = services.site, services.loop, services.clock.monotonic_s()
    snapshot, level, store = loop.snapshot, fallback_level(services), services.recorder.health()
    measurement, decision, bridge = snapshot.measurement, snapshot.decision, loop.bridge.health()
    grid_kw, energy_kwh, age_s = measurement.grid_kw, measurement.energy_kwh, at_s - loop.estimator.sample_s
    battery_kw = decision.setpoint_kw if site.control.mode == "shadow" else loop.estimator.battery_kw(at_s)
    codes = alarms_by_battery(services)
    status = Status(
        site=site.name,
        timezone=site.place.timezone,
        version=__version__,
        time=format_time(services.clock.now_s()),
        started=format_time(started_s),
        mode=site.control.mode,
        paused=loop.paused,
        manual=services.operator.manual,
        holds_battery=loop.driver.holds_battery,
        reason=decision.reason.value,
        reason_words=decision.reason.words,
        degradation=level,
        degradation_words=FALLBACK_WORDS[level],
        clock_trust=services.clock.time_source,
        steps=loop.bookkeeper.rows,
        sample_age_s=round(age_s, 1) if isfinite(age_s) else None,
        grid_kw=_rounded(grid_kw),
        battery_kw=_rounded(battery_kw),
        residual_kw=None if grid_kw is None else _rounded(grid_kw + (measurement.battery_kw or 0.0)),
        setpoint_kw=round(decision.setpoint_kw, 3),
        soc=None if energy_kwh is None else round(energy_kwh / site.battery.capacity_kwh, 4),
        energy_kwh=_rounded(energy_kwh),
        frequency_hz=measurement.frequency_hz,
        fcr_kw=snapshot.corridor.fcr_kw,
        curtailed=decision.curtailed,
        export_limit_kw=measurement.export_limit_kw,
        import_limit_kw=measurement.import_limit_kw,
        generation_limit_kw=_rounded(snapshot.outputs.get(GENERATION_LIMIT)),
        pv_kw=_rounded(measurement.pv_kw),
        load_kw=_rounded(measurement.load_kw),
        batteries=tuple(
            _battery(services, each, codes[owner]) for owner, each in loop.estimator.batteries.items()
        ),
        timing=_timing(services),
        peak=_peak(services, totals, store),
        savings=totals.savings,
        plan=_plan(services),
        model=_model(services),
        links=tuple(
            LinkStatus(name=name, connected=link.connected, error=link.problem)
            for name, link in bridge.links.items()
        ),
        points=_points(services),
        feeds=_feeds(services),
        uplink=_uplink(services),
        store=StoreStatus(
            size_bytes=store.size_bytes,
            lost_rows=store.coarsened_rows + store.dropped_rows,
            error=store.error,
        ),
        alarms=alarms,
        warnings=warnings_of(services),
    )
    return replace(status, headline=headline_of(status).text)


def condition_of(services: Services, savings: Savings, alarms: tuple[Alarm, ...]) -> Condition:
    """What the host is told about how the site stands."""
    site, energy_kwh = services.site, services.loop.snapshot.measurement.energy_kwh
    return Condition(
        mode="paused"
        if services.loop.paused
        else "manual"
        if services.operator.manual
        else site.control.mode,
        alarms=tuple(
            ReportedAlarm(each.code, each.message[:_LONGEST_MESSAGE], each.since) for each in alarms
        ),
        soc=None if energy_kwh is None else round(energy_kwh / site.battery.capacity_kwh, 3),
        saving_today_eur=round(savings.today_eur, 2),
        saving_period_eur=round(savings.period_eur, 2),
        currency=site.tariff.currency,
        interval_s=site.uplink.interval_s,
    )


def _battery(services: Services, battery: BatteryEstimator, alarms: tuple[str, ...]) -> BatteryStatus:
    owner, loop = battery.owner, services.loop
    energy_kwh, setpoint_kw = loop.cycle.pool.energies_kwh[owner], loop.snapshot.shares_kw[owner]
    is_shadow = services.site.control.mode == "shadow"
    return BatteryStatus(
        name=owner,
        rated_kw=battery.battery.rated_kw,
        in_service=owner not in loop.cycle.pool.out_of_service,
        asleep=bool(loop.snapshot.outputs.get(point_name(owner, STANDBY))),
        setpoint_kw=round(setpoint_kw, 3),
        written_kw=round(loop.snapshot.outputs[point_name(owner, SETPOINT)], 3),
        battery_kw=_rounded(setpoint_kw if is_shadow else battery.reading_kw(services.clock.monotonic_s())),
        soc=None if energy_kwh is None else round(energy_kwh / battery.battery.capacity_kwh, 4),
        energy_kwh=_rounded(energy_kwh),
        charge_gain=round(battery.gain.charge, 3),
        discharge_gain=round(battery.gain.discharge, 3),
        wake_s=_rounded(battery.tracking.start_s),
        alarms=alarms,
    )


def _points(services: Services) -> tuple[PointStatus, ...]:
    """For an output, the value is the last one that its device accepted."""
    bridge, points = services.loop.bridge, []
    problems = bridge.health().problems
    for name, point in bridge.points.items():
        sample, problem = bridge.latest(name), problems.get(name)
        value = sample.value if sample else None
        if quantity(name) in OUTPUTS:
            output = bridge.health(name)
            value, problem = output.written_kw, output.write_problem
        points.append(
            PointStatus(
                name=name,
                link=point.link,
                unit=UNITS[quantity(name)],
                value=_rounded(value) if value is not None and isfinite(value) else None,
                age_s=round(bridge.age_s(name), 1) if sample else None,
                problem=problem,
            )
        )
    return tuple(points)


def _timing(services: Services) -> PlantTiming:
    timing = services.loop.estimator.timing
    return PlantTiming(
        meter_period_s=_rounded(timing.cadence.period_s),
        meter_delay_s=_rounded(timing.meter_delay_s),
        dead_time_s=_rounded(timing.dead_time_s),
    )


def _peak(services: Services, totals: PeriodTotals, store: StoreHealth) -> Peak:
    snapshot = services.loop.snapshot
    demand = snapshot.decision.state.demand
    limits_kw = (
        import_limit_kw(services.site, snapshot.corridor, demand),
        services.site.grid.import_limit_kw,
    )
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


def _plan(services: Services) -> PlanStatus | None:
    if (plan := services.plans.followed()) is None:
        return None
    return PlanStatus(
        made=format_time(plan.made_s), until=format_time(plan.end_s), basis=plan.basis, notes=plan.notes
    )


def _model(services: Services) -> ModelStatus | None:
    if (model := services.models.active()) is None:
        return None
    return ModelStatus(sha256=model.sha256, version=model.version, installed=format_time(model.installed_s))


def _feeds(services: Services) -> tuple[FeedStatus, ...]:
    return tuple(
        FeedStatus(
            name=feed.name,
            source=feed.source,
            age_s=_rounded(feed.age_s),
            covers_until=_formatted(feed.covers_until_s),
            error=feed.error,
        )
        for feed in services.feeds.health().feeds
    )


def _uplink(services: Services) -> UplinkStatus | None:
    if services.uplink is None:
        return None
    health = services.uplink.health()
    return UplinkStatus(
        connected=health.connected,
        backlog_rows=health.backlog_rows,
        last_delivery=_formatted(health.last_ack_s),
        error=health.error,
    )


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 3) + 0.0


def _formatted(time_s: float | None) -> str | None:
    return None if time_s is None else format_time(time_s)
