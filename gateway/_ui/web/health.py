"""What the web service says about itself."""

from msgspec import Struct


class WebHealth(Struct, frozen=True, kw_only=True):
    url: str | None = None  # None while it is not serving.
    home_assistant_connected: bool | None = None  # None if that is not configured.
