"""What the host alerts about: sites that fall silent, its own broker, and if asked, the sites' alarms."""

from collections.abc import Callable
from math import inf
from pathlib import Path

from gateway._alerts.alert import Alert
from gateway._alerts.service import AlertService
from gateway._core.clock import Clock
from gateway._core.time import format_time
from gateway._site.alerts import Alerts
from gateway._ui.alarms import alarm_remedy
from training._fleet.watch.settings import HostAlerts
from training._fleet.watch.standing import read_standings

_MOST_WAITING = 10_000  # A large fleet may fall silent and return several times while a channel is down.
_LOOK_EVERY_S = 5.0
_BROKER_PATIENCE_S = 60.0


class FleetWatch:
    """A host that was deaf itself blames no site, until each has had its full time to speak again."""

    def __init__(
        self,
        settings: HostAlerts,
        folder: Path,
        database: Path,
        clock: Clock,
        is_connected: Callable[[], bool],
    ) -> None:
        self._settings, self._database, self._clock = settings, database, clock
        self._is_connected = is_connected
        self._deaf_s = self._hearing_s = clock.monotonic_s()  # When it was last the one, and the other.
        self._looked_s = -inf
        self._alerts: list[Alert] = []
        channels = Alerts(**{key: getattr(settings, key) for key in Alerts.__struct_fields__})
        path = database.with_name(f"{database.name}.alerts.json")
        self.service = AlertService(channels, folder, path, clock, self._standing, _MOST_WAITING)

    def _standing(self) -> list[Alert]:
        at_s = self._clock.monotonic_s()
        if self._is_connected():
            self._hearing_s = at_s
        else:
            self._deaf_s = at_s
        if at_s - self._looked_s >= _LOOK_EVERY_S:
            self._alerts, self._looked_s = self._look(at_s), at_s
        return self._alerts

    def _look(self, at_s: float) -> list[Alert]:
        settings, now_s = self._settings, self._clock.now_s()
        may_blame, raised = at_s - self._deaf_s > 60 * settings.silent_min, self.service.raised
        alerts = [
            Alert(
                site=each.site, code=alarm.code, message=alarm.message, time=alarm.since, remedy=alarm.remedy
            )
            for each in read_standings(self._database, now_s, settings.silent_min)
            for alarm in each.alarms
            if (
                may_blame or (each.site, "silent") in raised
                if alarm.code == "silent"
                else settings.site_alarms
            )
        ]
        if at_s - self._hearing_s > _BROKER_PATIENCE_S:
            message, remedy = "The collector has no connection to its broker.", alarm_remedy("broker")
            alerts.append(
                Alert(site="host", code="broker", message=message, time=format_time(now_s), remedy=remedy)
            )
        return alerts
