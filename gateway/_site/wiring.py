"""The sections that say where measurements come from and where setpoints go."""

from typing import Any

from gateway._site.section import Section


class Wiring(Section, frozen=True, kw_only=True):
    links: dict[str, Any] = {}  # noqa: RUF012
    points: dict[str, Any] = {}  # noqa: RUF012

    def __post_init__(self) -> None:
        pass
