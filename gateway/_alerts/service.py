"""Watch the standing alarms, and keep each channel's alerts until they are delivered."""

import logging
import threading
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import msgspec
from msgspec import Struct

from gateway._alerts.alert import Alert, DeliveryReceipt, DeliveryRequest
from gateway._alerts.debounce import Debouncer, ToldAlarm
from gateway._core.child import ChildError, LimitedChild, StoppedError
from gateway._core.clock import Clock
from gateway._core.durable import write_durably
from gateway._core.errors import InputError
from gateway._core.text import read_secret
from gateway._core.time import format_time
from gateway._site.alerts import Alerts

ALERTS_FORMAT = 1
_CHILD_LIMIT_S = 90
_FIRST_RETRY_S, _LONGEST_RETRY_S = 2.0, 60.0
_FAILURES_TO_REPORT = 5  # With the waits between them, about half a minute.
_log = logging.getLogger(__name__)


class _SavedAlerts(Struct, kw_only=True):
    format: int = ALERTS_FORMAT
    told: list[ToldAlarm] = []
    waiting: dict[str, list[Alert]] = {}  # By channel, oldest first.


class _SavedFormat(Struct):
    format: int


class AlertService:
    """One thread watches, and one for each channel delivers, so a dead mail server holds up no webhook.

    `standing` is asked once a second. Each channel keeps `most_waiting` alerts, and then drops the oldest.
    """

    def __init__(
        self,
        settings: Alerts,
        folder: Path,
        path: Path,
        clock: Clock,
        standing: Callable[[], Iterable[Alert]],
        most_waiting: int = 200,
    ) -> None:
        self._settings, self._folder, self._path, self._clock = settings, folder, path, clock
        self._standing, self._most_waiting = standing, most_waiting
        self._errors: dict[str, str] = {}
        self._may_save = True
        self._check_secrets()
        saved = self._load()
        self._debouncer = Debouncer(saved.told, clock.monotonic_s())
        self._waiting = {channel: saved.waiting.get(channel, []) for channel in settings.channels}
        self._changed = threading.Condition()  # It guards the two above.
        self._stopping = threading.Event()
        self._child = LimitedChild(_CHILD_LIMIT_S)
        self._threads = [threading.Thread(target=self._watch, name="alerts", daemon=True)]
        self._threads += [
            threading.Thread(target=self._deliver, args=(channel,), name=channel, daemon=True)
            for channel in settings.channels
        ]

    @property
    def error(self) -> str | None:
        return "; ".join(self._errors.copy().values()) or None

    @property
    def raised(self) -> set[tuple[str, str]]:
        """The site and code of each alarm that has been told and not yet cleared."""
        with self._changed:
            alerts = [told.alert for told in self._debouncer.told]
        return {(alert.site, alert.code) for alert in alerts if alert.state == "raised"}

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        """What is still waiting goes out after the next start."""
        self._stopping.set()
        self._child.stop()
        with self._changed:
            self._changed.notify_all()
        for thread in self._threads:
            if thread.is_alive():
                thread.join(2)

    def _watch(self) -> None:
        while not self._stopping.wait(max(1 / self._clock.speed, 0.02)):
            try:
                standing = list(self._standing())
            except Exception as error:  # Nothing is cleared on the strength of a failed look.
                self._note_error("watch", f"The alarms cannot be read: {error}")
                continue
            self._errors.pop("watch", None)
            with self._changed:
                at_s, now = self._clock.monotonic_s(), format_time(self._clock.now_s())
                if news := self._debouncer.update(standing, at_s, now):
                    self._enqueue(news)

    def _enqueue(self, news: list[Alert]) -> None:
        for channel, waiting in self._waiting.items():
            waiting += news
            if (excess := len(waiting) - self._most_waiting) > 0:
                _log.warning("Alerts: the oldest %d for the %s are dropped.", excess, channel)
                del waiting[:excess]
        self._save()
        self._changed.notify_all()

    def _deliver(self, channel: str) -> None:
        failures, waiting = 0, self._waiting[channel]
        while True:
            with self._changed:
                self._changed.wait_for(lambda: waiting or self._stopping.is_set())
                alerts = tuple(waiting)
            began_s = time.monotonic()
            request = DeliveryRequest(
                settings=self._settings, folder=str(self._folder), channel=channel, alerts=alerts
            )
            try:
                receipt = self._child.call("gateway._alerts.deliver:deliver", request, DeliveryReceipt)
            except StoppedError:
                return
            except ChildError as error:
                receipt = DeliveryReceipt(0, f"the sender {error}")
            if delivered := set(alerts[: receipt.delivered]):
                with self._changed:
                    waiting[:] = [alert for alert in waiting if alert not in delivered]
                    self._save()
            failures = failures + 1 if receipt.error else 0
            if failures >= _FAILURES_TO_REPORT:
                self._note_error(channel, f"The {channel} takes no alerts: {receipt.error}")
            elif not failures:
                self._errors.pop(channel, None)
            wait_s = min(_FIRST_RETRY_S * 2 ** min(max(failures - 1, 0), 10), _LONGEST_RETRY_S)
            self._stopping.wait(wait_s / self._clock.speed - (time.monotonic() - began_s))

    def _check_secrets(self) -> None:
        """A missing file must show now, and not on the day of the first alarm."""
        keys = {"webhook": "token_file", "ntfy": "ntfy_token_file", "mail": "mail_login_file"}
        for channel in self._settings.channels:
            try:
                if name := getattr(self._settings, keys[channel]):
                    read_secret(self._folder / name, f"[alerts] {keys[channel]}")
            except InputError as error:
                self._note_error(channel, str(error))

    def _note_error(self, subject: str, message: str) -> None:
        if self._errors.get(subject) != message:
            _log.warning("Alerts: %s", message)
        self._errors[subject] = message

    def _load(self) -> _SavedAlerts:
        try:
            text = self._path.read_bytes()
            if (found := msgspec.json.decode(text, type=_SavedFormat).format) <= ALERTS_FORMAT:
                return msgspec.json.decode(text, type=_SavedAlerts)
            self._may_save = False
            self._note_error(
                "file",
                f"{self._path} has format {found}, and this release reads {ALERTS_FORMAT}. Upgrade gridkeel",
            )
        except FileNotFoundError:
            pass
        except (OSError, msgspec.DecodeError, UnicodeError) as error:
            _log.warning("Alerts: %s cannot be read (%s). Standing alarms are sent again.", self._path, error)
        return _SavedAlerts()

    def _save(self) -> None:
        """A full disk is one of the things to tell, so delivery goes on without the file."""
        if not self._may_save:
            return
        saved = _SavedAlerts(told=self._debouncer.told, waiting=self._waiting)
        try:
            write_durably(self._path, msgspec.json.encode(saved))
        except OSError as error:
            _log.warning("Alerts: %s: %s. A restart may repeat or lose some.", self._path, error.strerror)
