"""What the host is told about how the site stands."""

from gateway._daemon.services import Services
from gateway._store.entries import Condition, ReportedAlarm
from gateway._ui.status import Alarm, Savings

_LONGEST_MESSAGE = 250  # Letters of an alarm that go to the host. Its event holds the whole text.


def condition_of(services: Services, savings: Savings, alarms: tuple[Alarm, ...]) -> Condition:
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
