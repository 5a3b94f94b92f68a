"""An alert, and the request that hands some to the delivering child."""

from typing import Literal

from msgspec import Struct

from gateway._site.alerts import Alerts


class Alert(Struct, frozen=True, kw_only=True):
    """The webhook's JSON. `site`, `code`, `state` and `time` together tell a repeated delivery."""

    site: str
    code: str
    message: str
    state: Literal["raised", "cleared"] = "raised"
    time: str  # When it was raised or cleared, which may be long before it is delivered.
    remedy: str = ""


class DeliveryRequest(Struct, frozen=True, kw_only=True):
    settings: Alerts
    folder: str  # Where the files with secrets are looked for.
    channel: str
    alerts: tuple[Alert, ...]


class DeliveryReceipt(Struct, frozen=True):
    delivered: int  # Counted from the first alert.
    error: str | None = None
