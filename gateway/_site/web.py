"""The [web] section."""

import re
from typing import Annotated, Literal

from msgspec import Meta

from gateway._site.section import Section


def split_address(listen: str) -> tuple[str, int]:
    """The host and port of "127.0.0.1:8080" or "[::1]:8080"; ValueError for anything else."""
    match = re.fullmatch(
        r"(?:\[([0-9a-fA-F:.]+)\]|([\w-]{1,63}(?:\.[\w-]{1,63})*)):(\d{1,5})", listen, re.ASCII
    )
    if match is None or int(match[3]) > 65535:
        raise ValueError(
            f'listen = {listen!r} is not a host and port. Write "127.0.0.1:8080" or "[::1]:8080"'
        )
    return match[1] or match[2], int(match[3])


class Web(Section, frozen=True, kw_only=True):
    listen: str = "127.0.0.1:8080"
    password_file: str | None = None
    language: Literal["en", "de"] = "en"
    actions: bool = False
    home_assistant_url: str | None = None
    home_assistant_actions: bool = False
    home_assistant_prefix: Annotated[str, Meta(pattern=r"^[\w-]+(/[\w-]+)*\Z")] = "homeassistant"

    def __post_init__(self) -> None:
        split_address(self.listen)
        if self.actions and not self.password_file:
            raise ValueError("actions = true lets the page steer the battery. Give it a password_file")
        if self.home_assistant_actions and not self.home_assistant_url:
            raise ValueError("home_assistant_actions needs home_assistant_url. Add it")
        url = self.home_assistant_url
        if url is not None and not url.startswith(("mqtt://", "mqtts://")):
            raise ValueError('home_assistant_url is its MQTT broker. Write it as "mqtt://192.168.1.5:1883"')
