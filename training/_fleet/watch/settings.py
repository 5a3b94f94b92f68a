"""The host's settings file, for `gridkeel collect --settings`."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from gateway._site.alerts import Alerts
from gateway._site.load import load_settings
from gateway._site.section import Section
from gateway._site.web import split_address
from training._fleet.watch.standing import SILENT_MIN

HOST_FORMAT = 1


class HostAlerts(Alerts, frozen=True, kw_only=True):
    silent_min: Annotated[float, Meta(gt=0, le=100_000)] = SILENT_MIN
    site_alarms: bool = False  # For gateways that can reach nothing but the host.


class HostWeb(Section, frozen=True, kw_only=True):
    password_file: str
    listen: str = "127.0.0.1:8080"
    language: Literal["en", "de"] = "en"

    def __post_init__(self) -> None:
        split_address(self.listen)


class HostSettings(Section, frozen=True, kw_only=True):
    version: int = HOST_FORMAT
    alerts: HostAlerts = HostAlerts()
    web: HostWeb | None = None


def load_host_settings(path: Path) -> HostSettings:
    return load_settings(path, HostSettings, HOST_FORMAT)
