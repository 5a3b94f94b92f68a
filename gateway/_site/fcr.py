"""The [fcr] section."""

from typing import Literal

from gateway._site.section import NonNegative, Positive, Section


class Fcr(Section, frozen=True, kw_only=True):
    power_kw: Positive
    blocks: Literal["all", "forecast"] = "forecast"
    eur_per_mw_block: NonNegative = 0.0
